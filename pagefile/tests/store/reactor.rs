//! The life of the thread behind asynchronous reads. Each test has a process to itself.
#![allow(unsafe_code)]

use std::fs::{self, File};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::channel;
use std::thread;
use std::time::{Duration, Instant};

use pagefile::{Device, PageFile, PageStore};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::async_reads::{fetch, start_with};
use crate::processes::{assert_succeeds, child, task};
use crate::support::{NAME, Setup, fill, scratch};

fn setups() -> impl Iterator<Item = Setup> {
    Setup::all().into_iter().filter(|setup| setup.device == Device::IoUring)
}

fn in_a_child(test: impl Fn(Setup)) {
    match task() {
        Some(setup) => test(setup),
        None => setups().for_each(|setup| assert_succeeds(child(&[], scratch().0.path(), setup))),
    }
}

fn table(setup: Setup, name: &str) -> PageFile {
    let file = setup.paged().create(name).unwrap();
    fill(&file, 2);
    file
}

fn descriptors() -> usize {
    fs::read_dir("/proc/self/fd").unwrap().count()
}

/// Waits for the number of reactors to be `count`. A thread is listed for a moment after its join.
#[track_caller]
fn assert_reactors(count: usize) {
    let name = |task: fs::DirEntry| fs::read_to_string(task.path().join("comm")).ok();
    let names = || fs::read_dir("/proc/self/task").unwrap().flatten().filter_map(name);
    let start = Instant::now();
    while names().filter(|name| name == "bufpool-uring\n").count() != count {
        assert!(start.elapsed() < Duration::from_secs(30), "there are not {count} reactors");
        thread::yield_now();
    }
}

#[test]
fn files_share_one_thread_which_ends_with_the_last_of_them() {
    in_a_child(|setup| {
        // The instance for batches stays open.
        drop(table(setup, NAME));
        let before = descriptors();
        for names in [["a", "b"], ["c", "d"]] {
            let [first, second] = names.map(|name| table(setup, name));
            assert_reactors(0);
            assert!(fetch(&first, 0).is_some() && fetch(&second, 0).is_some());
            assert_reactors(1);
            assert_eq!(descriptors(), before + 4, "two files, the ring and its doorbell");
            drop(first);
            assert!(fetch(&second, 1).is_some());
            drop(second);
            assert_eq!(descriptors(), before);
        }
    });
}

#[test]
fn a_completion_can_drop_the_last_store_which_unlocks_its_file() {
    in_a_child(|setup| {
        let (file, (give, take)) = (table(setup, NAME), channel::<PageFile>());
        let outcome = start_with(&file, 0, 4096, move |method| {
            if method == "complete" {
                drop(take.recv());
                File::open(NAME).unwrap().try_lock().unwrap();
            }
        });
        give.send(file).unwrap();
        assert!(outcome.recv().is_ok());
        assert_reactors(0);
    });
}

#[test]
fn a_failed_set_up_declines_reads_and_is_not_repeated() {
    in_a_child(|setup| {
        let (file, limit) = (table(setup, NAME), getrlimit(Resource::Nofile));
        setrlimit(Resource::Nofile, Rlimit { current: Some(0), ..limit }).unwrap();
        assert_eq!(fetch(&file, 0), None);
        setrlimit(Resource::Nofile, limit).unwrap();
        assert_eq!(fetch(&file, 0), None);
        assert_reactors(0);
    });
}

#[test]
fn a_child_of_fork_declines_inherited_reads_and_starts_its_own_thread() {
    in_a_child(|setup| {
        let file = table(setup, NAME);
        let blank = file.allocate().unwrap();
        assert!(fetch(&file, 0).is_some());
        // SAFETY: rule 12. The child never returns from this closure.
        let id = unsafe { libc::fork() };
        if id == 0 {
            // SAFETY: it only sets a timer, which ends a child that hangs.
            unsafe { libc::alarm(30) };
            let outcome = catch_unwind(AssertUnwindSafe(|| {
                assert_eq!([fetch(&file, 0), fetch(&file, blank)], [None; 2]);
                assert!(fetch(&table(setup, "own"), 0).is_some());
                drop(file);
            }));
            // SAFETY: it ends the process.
            unsafe { libc::_exit(outcome.is_err().into()) }
        }
        let mut status = 0;
        // SAFETY: the child is ours, and the pointer is to an integer.
        unsafe { libc::waitpid(id, &raw mut status, 0) };
        assert!(status == 0 && fetch(&file, 1).is_some());
    });
}
