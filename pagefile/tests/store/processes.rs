//! Real child processes: killed, limited in file size, and traced.
//!
//! Each test runs itself again in a child, which finds its task in the environment.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs, thread};

use pagefile::{Device, ErrorKind, PageFile, PageStore, RawFile};
use rustix::process::{Resource, Rlimit, setrlimit};

use crate::support::{NAME, Setup, fill, kind, read, scratch, write};

const TASK: &str = "PAGEFILE_TEST_CHILD";

/// The device that this process is to use, if it is a child.
pub(crate) fn task() -> Option<Setup> {
    let task = env::var(TASK).ok()?;
    let (device, direct) = task.split_once(' ')?;
    Some(Setup { device: device.parse().unwrap(), direct: direct.parse().unwrap() })
}

/// The running test as a child that works in `directory`, started through `wrapper`.
pub(crate) fn child(wrapper: &[&str], directory: &Path, setup: Setup) -> Command {
    let mut command = Command::new("env");
    command.args(wrapper).arg(env::current_exe().unwrap());
    command.args(["--exact", "--nocapture", thread::current().name().unwrap()]);
    command.current_dir(directory).env(TASK, format!("{} {}", setup.device, setup.direct));
    command
}

#[track_caller]
pub(crate) fn assert_succeeds(mut command: Command) {
    let output = command.output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && printed.contains("1 passed"), "{output:?}");
}

/// Round `n` leaves 8 × `n` pages, all at version `n`.
fn write_rounds(setup: Setup) {
    let file = setup.paged().create(NAME).unwrap();
    for round in 1..1000 {
        file.allocate_at(8 * round - 1).unwrap();
        (0..7).try_for_each(|_| file.allocate().map(drop)).unwrap();
        write(&file, &Vec::from_iter(0..file.page_count()), round).unwrap();
        file.sync().unwrap();
        println!("\nsynced {round}");
    }
}

#[test]
fn a_killed_writer_loses_nothing_that_it_synced() {
    if let Some(setup) = task() {
        return write_rounds(setup);
    }
    let mut rng = fastrand::Rng::with_seed(5);
    for setup in Setup::all().into_iter().flat_map(|setup| [setup; 3]) {
        let (directory, path) = scratch();
        let mut writer =
            child(&[], directory.path(), setup).stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(writer.stdout.take().unwrap()).lines();
        let mut rounds = lines.filter_map(|line| line.ok()?.strip_prefix("synced ")?.parse().ok());
        let seen: u64 = rounds.nth(rng.usize(1..6)).expect("the child works");
        assert_eq!(kind(PageFile::open(&path)), ErrorKind::Locked);
        thread::sleep(std::time::Duration::from_micros(rng.u64(..3000)));
        writer.kill().and_then(|()| writer.wait()).unwrap();
        let synced = rounds.last().unwrap_or(seen);

        // The kernel keeps the lock of a dead process until its last io_uring request has
        // completed.
        let waiter = fs::File::open(&path).unwrap();
        waiter.lock().and_then(|()| waiter.unlock()).unwrap();
        let file = setup.paged().open(&path).unwrap();
        let versions = read(&file, &Vec::from_iter(0..file.page_count())).unwrap();
        assert!([8 * synced, 8 * synced + 8].contains(&file.page_count()), "{setup:?}");
        assert!(versions.iter().all(|&version| version >= synced), "{setup:?}");
        drop(file);
        assert!(PageFile::verify(&path).unwrap().is_sound());
    }
}

fn grow_to_the_limit(store: &dyn PageStore) {
    let mut pages = fill(store, 4);
    let error = loop {
        match store.allocate() {
            Ok(page) => pages.push(page),
            Err(error) => break error,
        }
    };
    assert_eq!((error.kind(), store.page_count()), (ErrorKind::Full, pages.len() as u64));
    write(store, &pages[4..], 1).and_then(|()| store.sync()).unwrap();

    // A limit within the last page makes for a real short write, and then an error.
    let len = store.path().unwrap().metadata().unwrap().len();
    assert!(len > 1000 << 10, "all the space is used");
    limit_file_size(len - 2048);
    let last = [pages[5], pages[pages.len() - 1]];
    assert_eq!(kind(write(store, &last, 2)), ErrorKind::Full);
    assert_eq!(read(store, &pages[..4]).unwrap(), [1; 4]);
    limit_file_size(1 << 20);
    write(store, &last, 3).and_then(|()| store.sync()).unwrap();
    assert_eq!(read(store, &last).unwrap(), [3, 3]);
}

fn limit_file_size(bytes: u64) {
    setrlimit(Resource::Fsize, Rlimit { current: Some(bytes), maximum: Some(1 << 20) }).unwrap();
}

#[test]
fn growing_past_a_size_limit_is_an_error_and_no_signal() {
    if let Some(setup) = task() {
        limit_file_size(1 << 20);
        grow_to_the_limit(&setup.paged().create("paged").unwrap());
        return grow_to_the_limit(&setup.raw().create("raw").unwrap());
    }
    for setup in Setup::all() {
        let (directory, _) = scratch();
        let ignore_signal = ["sh", "-c", r#"trap '' XFSZ; exec "$@""#, "sh"];
        assert_succeeds(child(&ignore_signal, directory.path(), setup));
    }
}

/// The lines of the child's system call trace, or `None` if tracing is not available.
fn trace(expressions: &[&str], setup: Setup) -> Option<Vec<String>> {
    if !Command::new("strace").arg("true").output().is_ok_and(|output| output.status.success()) {
        eprintln!("skipped: strace does not work here");
        return None;
    }
    let (directory, _) = scratch();
    let mut strace = vec!["strace", "-f", "-qq", "-y", "-s0", "-o", "trace"];
    strace.extend(expressions.iter().flat_map(|expression| ["-e", expression]));
    assert_succeeds(child(&strace, directory.path(), setup));
    let text = fs::read_to_string(directory.path().join("trace")).unwrap();
    let directory = directory.path().canonicalize().unwrap();
    let without_process = |line: &str| line.split_once(' ').unwrap().1.trim().to_owned();
    Some(text.replace(directory.to_str().unwrap(), "DIR").lines().map(without_process).collect())
}

#[test]
fn creating_syncs_the_file_and_then_its_directory_and_a_sync_is_never_skipped() {
    if task().is_some() {
        PageFile::create(NAME).unwrap().sync().unwrap();
        return RawFile::create("raw").unwrap().sync().unwrap();
    }
    let setup = Setup { device: Device::Auto, direct: false };
    let Some(lines) = trace(&["fsync,fdatasync,renameat2"], setup) else { return };
    let steps = |name| {
        let temporary = ("fdatasync(", "<DIR/.pagefile-");
        [temporary, ("renameat2(", "NOREPLACE"), ("fsync(", "<DIR>"), ("fdatasync(", name)]
    };
    let expected = [steps("<DIR/store>"), steps("<DIR/raw>")].concat();
    assert_eq!(lines.len(), expected.len(), "{lines:#?}");
    for (line, (call, subject)) in lines.iter().zip(expected) {
        assert!(line.starts_with(call) && line.contains(subject), "{lines:#?}");
    }
}

#[test]
fn a_real_failed_sync_is_final_and_evicts_the_os_page_cache_at_once_and_on_closing() {
    if let Some(setup) = task() {
        let file = setup.paged().create(NAME).unwrap();
        return assert_eq!([kind(file.sync()), kind(file.sync())], [ErrorKind::SyncFailed; 2]);
    }
    let expressions = ["fdatasync,/fadvise", "inject=fdatasync:error=ENOSPC:when=2"];
    for setup in Setup::all().into_iter().filter(|setup| setup.device != Device::Auto) {
        let Some(lines) = trace(&expressions, setup) else { return };
        let [_creating, failed, later @ ..] = &lines[..] else { panic!("{lines:#?}") };
        let calls = Vec::from_iter(later.iter().map(|line| line.contains("DONTNEED")));
        assert!(failed.contains("ENOSPC") && calls == [false, true, false, true], "{lines:#?}");
    }
}

#[test]
fn an_io_uring_that_cannot_be_entered_is_not_chosen() {
    if let Some(setup) = task() {
        assert_eq!(
            kind(setup.paged().device(Device::IoUring).create(NAME)),
            ErrorKind::Unsupported
        );
        return assert_eq!(setup.paged().create(NAME).unwrap().device(), Device::Positional);
    }
    let expressions = ["io_uring_enter", "inject=io_uring_enter:error=EPERM"];
    trace(&expressions, Setup { device: Device::Auto, direct: false });
}

#[test]
fn one_page_is_one_pread_and_a_scattered_batch_is_one_submission() {
    if let Some(setup) = task() {
        let file = setup.paged().create(NAME).unwrap();
        fill(&file, 64);
        read(&file, &[7]).unwrap();
        read(&file, &[1, 2, 3]).unwrap();
        return drop(read(&file, &Vec::from_iter((0..64).step_by(2))).unwrap());
    }
    for setup in Setup::all().into_iter().filter(|setup| setup.device == Device::IoUring) {
        let Some(lines) = trace(&["pread64,preadv,preadv2,io_uring_enter"], setup) else { return };
        let [.., single, run, batch] = &lines[..] else { panic!("{lines:#?}") };
        assert!(single.starts_with("pread64(") && single.contains("DIR/store"), "{lines:#?}");
        assert!(run.starts_with("preadv") && run.ends_with("= 12288"), "{lines:#?}");
        assert!(batch.starts_with("io_uring_enter(") && batch.ends_with("= 32"), "{lines:#?}");
    }
}

#[test]
fn a_mapping_is_advised_to_be_read_at_random() {
    if let Some(setup) = task() {
        return drop(setup.paged().create(NAME).map(|file| fill(&file, 4)).unwrap());
    }
    let Some(lines) = trace(&["madvise"], Setup { device: Device::Mmap, direct: false }) else {
        return;
    };
    assert!(lines.iter().any(|line| line.contains("MADV_RANDOM")), "{lines:#?}");
}

#[test]
fn recovery_bypasses_the_os_page_cache() {
    if let Some(setup) = task() {
        fill(&setup.paged().create(NAME).unwrap(), 4);
        return drop(setup.paged().open(NAME).unwrap());
    }
    if !Setup::all().iter().any(|setup| setup.direct) {
        return;
    }
    let setup = Setup { device: Device::Positional, direct: false };
    let Some(lines) = trace(&["pread64,fcntl"], setup) else { return };
    let (mut is_direct, mut reads) = (false, Vec::new());
    for line in lines.iter().filter(|line| line.contains("DIR/store")) {
        if line.contains("F_SETFL") {
            is_direct = line.contains("O_DIRECT");
        } else if line.starts_with("pread64") {
            reads.push(is_direct);
        }
    }
    assert_eq!((reads, is_direct), (vec![true; 3], false), "the header, the map and the slots");
}
