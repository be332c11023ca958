//! Rules 3, 10 and 11, as the operating system sees them.
//!
//! Each test runs itself again in a process of its own, so that other tests don't count.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, thread};

use bufpool::{BufferPool, ByteFile, Device, ErrorKind, FileOptions, PageFile, Policy};
use bufpool::{PoolFile, RawFile};

use crate::support::*;

fn status(task: impl AsRef<Path>, field: &str) -> usize {
    let text = fs::read_to_string(task.as_ref().join("status")).unwrap();
    let line = text.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse().unwrap()
}

fn bytes(field: &str) -> usize {
    1024 * status("/proc/self", field)
}

fn listing(directory: &str) -> Vec<PathBuf> {
    fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()).collect()
}

/// What the descriptors refer to: the io_uring instances, which belong to the process, and the
/// rest.
fn rings_and_files() -> (Vec<PathBuf>, Vec<PathBuf>) {
    let targets = listing("/proc/self/fd").into_iter().filter_map(|link| fs::read_link(link).ok());
    targets.partition(|target| target.to_string_lossy().contains("io_uring"))
}

fn open_files() -> Vec<PathBuf> {
    rings_and_files().1
}

fn gclock(frames: usize) -> bufpool::PoolBuilder {
    BufferPool::builder().frames(frames).page_size(PAGE_SIZE).policy(Policy::gclock())
}

#[test]
fn a_frame_takes_at_most_100_bytes_beyond_its_page() {
    if is_alone(&[]) {
        let reserved = |frames| {
            let before = bytes("VmData");
            let _pool = gclock(frames).partitions(32).build().unwrap();
            bytes("VmData") - before - frames * PAGE_SIZE
        };
        // Leaves the threads' stacks in the C library's cache.
        reserved(1);
        // Just past a power of two, the page table is at its largest.
        let per_frame = (reserved((2 << 20) + 1) - reserved((1 << 20) + 1)) >> 20;
        assert!((64..=100).contains(&per_frame), "{per_frame}");
    }
}

#[test]
fn shrinking_gives_the_memory_back_and_growing_takes_none() {
    if is_alone(&[]) {
        const MIB: usize = 1 << 20;
        let before = bytes("RssAnon");
        let pool = gclock(1024).max_memory(64 << 30).build().unwrap();
        let file = pool.attach(Blank).unwrap();
        for _ in 0..2 {
            pool.resize(256 * MIB / PAGE_SIZE).unwrap();
            assert!(bytes("RssAnon") < before + 100 * MIB);
            (0..pool.frame_count() as u64).for_each(|page| file.write(page).unwrap()[0] = 1);
            let full = bytes("RssAnon");
            pool.resize(16 * MIB / PAGE_SIZE).unwrap();
            assert!(bytes("RssAnon") < full - 220 * MIB, "{full} and {}", bytes("RssAnon"));
            assert!(pool.frames().all(|frame| file.read(frame.page.number).unwrap()[0] == 1));
        }
    }
}

#[test]
fn a_huge_pool_is_built_without_touching_its_pages() {
    if is_alone(&[]) {
        let before = bytes("VmRSS");
        let pool = gclock(1).page_size(4096).memory(2 << 30).build().unwrap();
        assert_eq!(pool.frame_count(), 1 << 19);
        assert!(bytes("VmData") > 2 << 30 && bytes("VmRSS") < before + (16 << 20));
    }
}

#[test]
fn a_size_that_cannot_be_had_is_an_error_however_narrowly() {
    if is_alone(&["sh", "-c", r#"ulimit -d 262144; exec "$@""#, "sh"]) {
        let error = fails(gclock(1 << 30).page_size(1 << 20).build(), ErrorKind::OutOfResources);
        assert_says(&error, "cannot build a pool of 1073741824 frames of 1048576 bytes");
        for policy in [Policy::gclock(), Policy::adaptive(), Policy::lirs()] {
            // Down from sizes whose pages don't fit, through those whose policy would not.
            let mut sizes = (1..=60).rev().map(|step| gclock(step * 10_000).policy(policy.clone()));
            let refusals = sizes.position(|builder| builder.build().is_ok());
            assert!(refusals.is_some_and(|refusals| refusals > 8), "{policy}");
        }
    }
}

#[test]
fn no_thread_descriptor_lock_or_mapping_is_left() {
    if !is_alone(&[]) {
        return;
    }
    let endings: [fn(PoolFile) -> Option<PoolFile>; 3] = [
        |file| file.close().map(|()| Some(file)).unwrap(),
        |file| file.abandon().map(|()| Some(file)).unwrap(),
        |_| None,
    ];
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("table");
    let (threads, descriptors) = (listing("/proc/self/task"), open_files());
    for (device, end) in
        [Device::Auto, Device::Positional].into_iter().flat_map(|d| endings.map(|e| (d, e)))
    {
        // The kernel's io_uring workers last as long as the thread that they worked for.
        elsewhere(|| {
            let pool = BufferPool::builder().memory(256 << 20).build().unwrap();
            let store = PageFile::options().device(device).open_or_create(&path).unwrap();
            let file = pool.attach(store).unwrap();
            (0..100).for_each(|_| file.allocate().unwrap().put(2));
            file.checkpoint().and_then(|()| file.discard_range(..)).unwrap();
            assert!(listing("/proc/self/task").len() > threads.len() + 5);
            assert_eq!(open_files().len(), descriptors.len() + 1);

            file.prefetch((0..100).step_by(2));
            let handle = end(file);
            assert_eq!(open_files(), descriptors);
            fs::File::open(&path).unwrap().try_lock().unwrap();
            let reserved = bytes("VmData");
            drop((pool, handle));
            assert!(bytes("VmData") + (256 << 20) <= reserved);
        });
        eventually(|| listing("/proc/self/task") == threads);
    }
}

#[test]
fn the_threads_that_work_for_tasks_are_few_go_to_sleep_and_end_with_the_pool() {
    if is_alone(&[]) {
        let others = listing("/proc/self/task");
        let (file, _) = open(pool(8), 256);
        touch(&file, [0]);
        drop(at_once(file.write_async(0)));
        assert_eq!(listing("/proc/self/task"), others, "a hit needs no thread");
        Executor::Futures.run(256, &file, |file, page| async move {
            file.write_async(page).await.unwrap().put(2);
            file.checkpoint_async().await.unwrap();
        });
        let mut threads = listing("/proc/self/task");
        threads.retain(|thread| !others.contains(thread));
        // The timer, and one each for reads, writes, checkpoints and the wait for a frame.
        assert!((2..=5).contains(&threads.len()), "{threads:?}");
        assert_fall_asleep(&threads);
        (0..100).for_each(|page| std::mem::forget(Task::pending(file.pin_async(page + 50))));
        drop(file);
        eventually(|| listing("/proc/self/task") == others);
    }
}

#[test]
#[allow(unsafe_code)]
fn when_the_system_refuses_threads_tasks_get_an_error_and_none_hangs() {
    if !is_alone(&[]) {
        return;
    }
    let pool = pool(4).io_threads(2).build().unwrap();
    let ((file, store), _other) = (attach(&pool, 40), attach(&pool, 1));
    drop(block_on(file.read_async(0)).unwrap());
    // SAFETY: neither call touches memory of ours but the limit, which it only reads (rule 2).
    unsafe {
        // The limit does not bind root.
        libc::setuid(65534);
        libc::setrlimit(libc::RLIMIT_NPROC, &libc::rlimit { rlim_cur: 1, rlim_max: 1 });
    }
    if thread::Builder::new().spawn(|| ()).is_ok() {
        return eprintln!("skipped: threads can't be limited here");
    }
    let stall = store.calls.stall_background(Op::Read);
    let file = &file;
    let read = |page| async move { file.read_async(page).await.map(drop).map_err(|it| it.kind()) };
    let mut tasks = Vec::from_iter((1..40).map(|page| Task::new(read(page))));
    let first_polls = Vec::from_iter(tasks.iter_mut().map(Task::poll));
    drop(stall);
    let outcomes = tasks.into_iter().zip(first_polls);
    let outcomes =
        Vec::from_iter(outcomes.map(|(task, first)| first.unwrap_or_else(|| task.finish())));
    assert!(outcomes.iter().all(|it| matches!(it, Ok(()) | Err(ErrorKind::OutOfResources))));
    assert!(outcomes.contains(&Err(ErrorKind::OutOfResources)), "{outcomes:?}");
    assert_no_frame_is_lost(file);
    file.close().unwrap();
}

#[test]
fn on_io_uring_the_reads_of_tasks_take_no_io_thread_and_leave_nothing_behind() {
    if !is_alone(&[]) {
        return;
    }
    let (threads, descriptors) = (listing("/proc/self/task"), open_files());
    // The kernel's io_uring workers last as long as the thread that they worked for.
    elsewhere(|| {
        let directory = tempfile::tempdir().unwrap();
        let options = PageFile::options().device(Device::IoUring).direct(true);
        let Ok(store) = options.create(directory.path().join("table")) else {
            return eprintln!("skipped: there is no io_uring or no direct I/O here");
        };
        let pool = pool(256).page_size(4096).build().unwrap();
        let file = pool.attach_with(store, FileOptions::new().read_ahead(false)).unwrap();
        (0..128).for_each(|_| file.allocate().unwrap().put(2));
        file.checkpoint().and_then(|()| file.discard_range(..)).unwrap();
        let tasks = Vec::from_iter((0..128).map(|page| Task::pending(file.read_async(page))));
        assert!(tasks.into_iter().all(|task| task.finish().unwrap().version() == 2));
        let is_io_thread = |task: &PathBuf| {
            fs::read_to_string(task.join("comm")).is_ok_and(|name| name.trim() == "bufpool-io")
        };
        assert!(!listing("/proc/self/task").iter().any(is_io_thread));
    });
    eventually(|| listing("/proc/self/task") == threads && open_files() == descriptors);
}

fn assert_fall_asleep(threads: &[PathBuf]) {
    let switches =
        |task| status(task, "voluntary_ctxt_switches") + status(task, "nonvoluntary_ctxt_switches");
    let is_asleep =
        |task: &PathBuf| fs::read_to_string(task.join("status")).unwrap().contains("S (sleeping)");
    eventually(|| {
        let before: Vec<_> = threads.iter().map(switches).collect();
        thread::sleep(10 * A_MOMENT);
        threads.iter().map(switches).eq(before) && threads.iter().all(is_asleep)
    });
}

#[test]
fn the_threads_of_an_idle_pool_sleep() {
    if is_alone(&[]) {
        let others = listing("/proc/self/task");
        let (file, _) = open(gclock(64), 256);
        put(&file, 0..256, 2);
        file.prefetch(0..16);
        let mut threads = listing("/proc/self/task");
        threads.retain(|thread| !others.contains(thread));
        // Four I/O threads, the background writer, and the helpers that it has needed.
        assert!((5..=8).contains(&threads.len()), "{threads:?}");
        assert_fall_asleep(&threads);
    }
}

#[test]
fn a_hit_makes_no_system_call() {
    let is_child = env::var_os(CHILD).is_some();
    let traces = || Command::new("strace").arg("true").output().is_ok_and(|o| o.status.success());
    if !is_child && !traces() {
        return eprintln!("skipped: strace does not work here");
    }
    let trace = tempfile::NamedTempFile::new().unwrap();
    if is_alone(&["strace", "-f", "-qq", "-o", trace.path().to_str().unwrap()]) {
        let files: Vec<_> =
            every_policy().map(|policy| open(pool(4).policy(policy), 4).0).collect();
        files.iter().for_each(|file| touch(file, 0..4));
        _ = fs::metadata("first hit");
        for file in files.iter().cycle().take(5000) {
            put(file, [0], 2);
            touch(file, 0..4);
        }
        return drop(fs::metadata("last hit"));
    }
    let trace = fs::read_to_string(trace.path()).unwrap();
    let thread = |line: &str| line.split(' ').next().unwrap().to_owned();
    let mut calls = trace.lines().skip_while(|line| !line.contains("first hit"));
    let ours = thread(calls.next().unwrap());
    // The standard library follows its first failed `statx` with another, to see if the call
    // exists.
    let is_excused = |line: &str| line.contains("statx") && !line.contains("hit");
    let next = calls.find(|line| thread(line) == ours && !is_excused(line)).unwrap();
    assert!(next.contains("last hit"), "{next}");
}

/// Goes down every path that keeps a batch on the stack.
fn make_the_deepest_calls(pool: bufpool::PoolBuilder) {
    let (directory, pool) = (tempfile::tempdir().unwrap(), pool.frames(600).build().unwrap());
    let path = |name| directory.path().join(name);
    for direct in [false, true] {
        let options = PageFile::options().direct(direct);
        let Ok(store) = options.create(path("pages")) else { continue };
        let file = pool.attach(store).unwrap();
        let mut ring = file.ring(bufpool::Strategy::BulkWrite);
        (0..1200).for_each(|_| ring.allocate().unwrap()[0] = 1);
        file.checkpoint().unwrap();
        // These evictions overwrite durable pages, and so go by way of torn-write protection.
        (0..1200).for_each(|page| file.write(page * 7 % 1200).unwrap()[0] = 2);
        (0..1200).for_each(|page| file.write(page).unwrap()[1] = 1);
        assert_eq!(file.read_many(&Vec::from_iter((0..1200).step_by(4))).unwrap()[2][0], 2);
        assert!(
            file.scan(..).all(|page| page.unwrap()[0] == 2) && file.stats().pages_written() > 1200
        );
        block_on(async {
            for page in (0..1200).map(|page| page * 7 % 1200).chain(0..1200) {
                file.write_async(page).await.unwrap()[1] = 2;
            }
            let mut scan = file.scan_async(..);
            while let Some(page) = scan.next().await {
                assert_eq!(page.unwrap()[1], 2);
            }
            file.checkpoint_async().await.unwrap();
        });
        file.backup(path("copy"))
            .and_then(|()| pool.save_hot_pages(path("hot")).map(drop))
            .unwrap();
        file.truncate(100).and_then(|()| file.close()).unwrap();
        pool.attach(options.open(path("pages")).unwrap()).unwrap().abandon().unwrap();
        fs::OpenOptions::new()
            .write(true)
            .open(path("copy"))
            .unwrap()
            .write_all(&[0; 8192])
            .unwrap();
        assert_eq!(PageFile::salvage(path("copy"), path("new")).unwrap().written_pages, 1200);
        assert!(PageFile::verify(path("new")).unwrap().is_sound() && pool.stats().misses > 0);

        let raw = RawFile::options().direct(direct).create(path("raw")).unwrap();
        let (bytes, mut buffer) = (ByteFile::attach(&pool, raw).unwrap(), vec![1; (3 << 20) + 1]);
        bytes
            .write_at(&buffer, 0)
            .and(bytes.read_exact_at(&mut buffer, 0))
            .and(bytes.close())
            .unwrap();
        ["pages", "copy", "new", "raw"]
            .iter()
            .for_each(|name| fs::remove_file(path(name)).unwrap());
    }
}

#[test]
fn every_call_fits_in_64_kib_of_stack_and_the_pools_threads_size_their_own() {
    if is_alone(&["RUST_MIN_STACK=32768"]) {
        let work = || {
            every_policy().for_each(|policy| drop(pool(64).policy(policy).build().unwrap()));
            make_the_deepest_calls(BufferPool::builder().background_writer(false).io_threads(0));
            make_the_deepest_calls(BufferPool::builder());
        };
        thread::Builder::new().stack_size(64 << 10).spawn(work).unwrap().join().unwrap();
    }
}

#[test]
fn write_buffers_are_in_proportion_to_the_pool() {
    if is_alone(&[]) {
        for mib in [16, 64] {
            let before = bytes("VmData");
            let _pool = pool(1).page_size(4096).memory(mib << 20).build().unwrap();
            // The spare frames, the tables and the hit queues are rounded up to huge pages.
            assert!(bytes("VmData") - before < (mib + mib * 3 / 16 + 5) << 20, "{mib} MiB");
        }
    }
}

#[test]
fn a_file_takes_one_descriptor_and_all_share_a_few_rings() {
    if is_alone(&[]) {
        let (directory, before) = (tempfile::tempdir().unwrap(), open_files().len());
        let pool = pool(4096).page_size(4096).build().unwrap();
        let create = |index: u32| {
            let (path, options) = (directory.path().join(index.to_string()), PageFile::options());
            let store =
                options.clone().direct(true).create(&path).or_else(|_| options.create(&path));
            let file = pool.attach(store.unwrap()).unwrap();
            (0..32).for_each(|_| file.allocate().unwrap().put(2));
            file.flush().and_then(|()| file.discard_range(..)).map(|()| file).unwrap()
        };
        let files = Vec::from_iter((0..40).map(create));
        thread::scope(|scope| {
            for file in &files {
                scope.spawn(|| drop(file.read_many(&Vec::from_iter((0..32).step_by(2))).unwrap()));
            }
        });
        let (rings, others) = rings_and_files();
        assert!(rings.len() <= 8 && others.len() == before + 40, "{rings:?} {others:?}");
        // Closing an io_uring instance would interrupt a system call of each thread that has used
        // it.
        drop((files, pool));
        assert_eq!(rings_and_files().0, rings);
    }
}
