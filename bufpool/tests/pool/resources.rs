//! Rules 3, 10 and 11, as the operating system sees them.
//!
//! Each test runs itself again in a process of its own, so that other tests don't count.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, thread};

use bufpool::{BufferPool, Device, ErrorKind, PageFile, Policy, PoolFile};

use crate::support::*;

const CHILD: &str = "BUFPOOL_TEST_CHILD";

/// True in the child. The parent runs that, through the command `wrapper`, and checks that it passes.
fn is_alone(wrapper: &[&str]) -> bool {
    if env::var_os(CHILD).is_some() {
        return true;
    }
    let mut child = Command::new("env");
    child.args(wrapper).arg(env::current_exe().unwrap()).env(CHILD, "");
    let output = child.args(["--exact", thread::current().name().unwrap()]).output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && printed.contains("1 passed"), "{printed}\n{output:?}");
    false
}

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

/// What the descriptors refer to: the io_uring instances, which belong to the process, and the rest.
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
fn a_frame_takes_at_most_96_bytes_beyond_its_page() {
    if is_alone(&[]) {
        let reserved = |frames| {
            let before = bytes("VmData");
            let _pool = gclock(frames).build().unwrap();
            bytes("VmData") - before - frames * PAGE_SIZE
        };
        // Leaves the threads' stacks in the C library's cache.
        reserved(1);
        // Just past a power of two, the page table is at its largest.
        let per_frame = (reserved((2 << 20) + 1) - reserved((1 << 20) + 1)) >> 20;
        assert!((64..=96).contains(&per_frame), "{per_frame}");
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
fn the_threads_of_an_idle_pool_sleep() {
    if is_alone(&[]) {
        let others = listing("/proc/self/task");
        let (file, _) = open(gclock(64), 256);
        put(&file, 0..256, 2);
        file.prefetch(0..16);
        let mut threads = listing("/proc/self/task");
        threads.retain(|thread| !others.contains(thread));
        assert_eq!(threads.len(), 5);

        let switches = |task| {
            status(task, "voluntary_ctxt_switches") + status(task, "nonvoluntary_ctxt_switches")
        };
        let is_asleep = |task: &PathBuf| {
            fs::read_to_string(task.join("status")).unwrap().contains("S (sleeping)")
        };
        eventually(|| {
            let before: Vec<_> = threads.iter().map(switches).collect();
            thread::sleep(10 * A_MOMENT);
            threads.iter().map(switches).eq(before) && threads.iter().all(is_asleep)
        });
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
    // The standard library follows its first failed `statx` with another, to see if the call exists.
    let is_excused = |line: &str| line.contains("statx") && !line.contains("hit");
    let next = calls.find(|line| thread(line) == ours && !is_excused(line)).unwrap();
    assert!(next.contains("last hit"), "{next}");
}

#[test]
fn the_deepest_calls_fit_in_the_stack_that_the_docs_ask_for() {
    let work = || {
        let directory = tempfile::tempdir().unwrap();
        let pool = BufferPool::builder().frames(64).background_writer(false).io_threads(0);
        let store = PageFile::create(directory.path().join("pages")).unwrap();
        let file = pool.build().unwrap().attach(store).unwrap();
        let mut ring = file.ring(bufpool::Strategy::BulkWrite);
        (0..128).for_each(|_| ring.allocate().unwrap()[0] = 1);
        file.checkpoint().unwrap();
        // These evictions overwrite durable pages, and so go by way of torn-write protection.
        (0..128).for_each(|page| file.write(page).unwrap()[0] = 2);
        assert_eq!(file.read_many(&[0, 2, 4]).unwrap()[2][0], 2);
        assert!(file.scan(..).all(|page| page.unwrap()[0] == 2));
        assert!(file.stats().eviction_writes > 0);
        file.close().unwrap();
    };
    if is_alone(&[]) {
        thread::Builder::new().stack_size(768 << 10).spawn(work).unwrap().join().unwrap();
    }
}
