//! Tests the io_uring driver against a fake queue that follows a script, and against the kernel's
//! queue.
#![allow(unsafe_code)]

use std::cell::RefCell;
use std::collections::VecDeque;
use std::os::unix::fs::OpenOptionsExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use super::queue::{Request, transfer};
use super::*;
use crate::buffer::AlignedBytes;

const SIZE: usize = 4096;

/// What one call of `enter` does.
#[derive(Clone, Copy)]
enum Action {
    Refuse(Errno),
    Take(usize),
    Panic,
}

/// The kernel's side, which outlives the queue.
#[derive(Default)]
struct Kernel {
    script: VecDeque<Action>,
    queued: VecDeque<usize>,
    taken: Vec<usize>,
    completed: Vec<usize>,
    /// The results of the requests that do not complete in full, by tag.
    results: Vec<(usize, i32)>,
    most_in_flight: usize,
    is_ready: bool,
}

/// Completes the latest request first, and only one each time that it is drained.
struct Fake<'a> {
    depth: usize,
    kernel: &'a RefCell<Kernel>,
}

impl Queue for Fake<'_> {
    fn depth(&self) -> usize {
        self.depth
    }

    unsafe fn push(&mut self, request: Request) {
        let mut kernel = self.kernel.borrow_mut();
        kernel.queued.push_back(request.tag);
        assert!(kernel.queued.len() + kernel.taken.len() <= self.depth, "the queue overflows");
    }

    fn enter(&mut self, _: usize) -> io::Result<()> {
        let kernel = &mut *self.kernel.borrow_mut();
        let count = match kernel.script.pop_front() {
            Some(Action::Refuse(errno)) => return Err(errno.into()),
            Some(Action::Panic) => panic!("as scripted"),
            Some(Action::Take(count)) => count,
            None => kernel.queued.len(),
        };
        kernel.taken.extend(kernel.queued.drain(..count));
        kernel.most_in_flight = kernel.most_in_flight.max(kernel.taken.len());
        Ok(())
    }

    fn unsubmitted(&mut self) -> usize {
        self.kernel.borrow().queued.len()
    }

    fn pop(&mut self) -> Option<(usize, i32)> {
        let mut kernel = self.kernel.borrow_mut();
        kernel.is_ready ^= true;
        let tag = kernel.is_ready.then(|| kernel.taken.pop())??;
        kernel.completed.push(tag);
        let planned = kernel.results.iter().find(|result| result.0 == tag);
        Some((tag, planned.map_or(SIZE as i32, |result| result.1)))
    }
}

/// Every second page of a file.
fn scattered(count: usize) -> Vec<Run> {
    let offset = |index| 2 * u64::from(index) * SIZE as u64;
    let run = |i| Run { offset: offset(i), len: SIZE as u32, buffers: i..i + 1, is_done: false };
    (0..count as u16).map(run).collect()
}

/// Writes `count` runs. Returns those left undone, and whether the queue may be used again.
fn drive(kernel: &RefCell<Kernel>, depth: usize, count: usize) -> (Vec<usize>, bool) {
    let (mut runs, buffers) = (scattered(count), vec![IoSlice::new(&[0; SIZE]); count]);
    let queue = transfer(Fake { depth, kernel }, -1, Buffers::Write(&buffers), &mut runs);
    ((0..count).filter(|&index| !runs[index].is_done).collect(), queue.is_some())
}

fn with_script(script: impl IntoIterator<Item = Action>) -> RefCell<Kernel> {
    RefCell::new(Kernel { script: script.into_iter().collect(), ..Kernel::default() })
}

fn assert_each_completed_once(kernel: RefCell<Kernel>, count: usize) {
    let mut completed = kernel.into_inner().completed;
    completed.sort_unstable();
    assert_eq!(completed, Vec::from_iter(0..count));
}

#[test]
fn a_batch_is_in_flight_together() {
    let kernel = with_script([]);
    assert_eq!(drive(&kernel, DEPTH as usize, 200), (vec![], true));
    assert_eq!(kernel.borrow().most_in_flight, 200);
}

#[test]
fn ten_thousand_runs_pass_through_a_depth_of_two() {
    let kernel = with_script([]);
    assert_eq!(drive(&kernel, 2, 10_000), (vec![], true));
    assert_each_completed_once(kernel, 10_000);
}

/// The caller finishes undone runs before it returns, so no sync can overtake them.
#[test]
fn short_and_failed_runs_stay_undone() {
    let kernel = with_script([]);
    kernel.borrow_mut().results = vec![(1, 512), (4, -Errno::CANCELED.raw_os_error()), (6, 0)];
    assert_eq!(drive(&kernel, 4, 8), (vec![1, 4, 6], true));
    assert_each_completed_once(kernel, 8);
}

#[test]
fn a_refused_submission_is_repeated_without_being_pushed_again() {
    let [again, busy, interrupted] = [Errno::AGAIN, Errno::BUSY, Errno::INTR].map(Action::Refuse);
    let kernel = with_script([again, Action::Take(1), busy, interrupted, Action::Take(0), again]);
    assert_eq!(drive(&kernel, 4, 9), (vec![], true));
    assert_each_completed_once(kernel, 9);
}

#[test]
fn a_broken_queue_is_drained_and_discarded() {
    let fatal = vec![Action::Refuse(Errno::BADR)];
    for refusals in [fatal, vec![Action::Refuse(Errno::AGAIN); 2000]] {
        let kernel = with_script([Action::Take(5)].into_iter().chain(refusals));
        assert_eq!(drive(&kernel, 8, 8), (vec![5, 6, 7], false));
        assert_each_completed_once(kernel, 5);
    }
}

#[test]
fn unwinding_waits_for_every_request() {
    let kernel = with_script([Action::Take(32), Action::Panic]);
    assert!(catch_unwind(AssertUnwindSafe(|| drive(&kernel, 32, 32))).is_err());
    assert_each_completed_once(kernel, 32);
}

#[test]
fn unavailable_io_uring_is_explained_or_falls_back() {
    let causes = [(Errno::PERM, "seccomp"), (Errno::NOSYS, "lacks"), (Errno::NOMEM, "ulimit -l")];
    for (errno, hint) in causes {
        let choose = |device| {
            IoUringDriver::choose_with(
                -1,
                &AccessOptions { device, ..AccessOptions::default() },
                || Err(errno.into()),
            )
        };
        assert!(choose(Device::Auto).unwrap().is_none());
        let error = choose(Device::IoUring).err().expect("an explicit choice is not replaced");
        assert_eq!(error.kind(), ErrorKind::Unsupported);
        assert!(error.to_string().contains(hint), "{error}");
    }
}

/// The kernel's queue, except that it panics as soon as the requests have been submitted.
struct Panicking(KernelQueue);

impl Queue for Panicking {
    fn depth(&self) -> usize {
        self.0.depth()
    }

    unsafe fn push(&mut self, request: Request) {
        // SAFETY: the caller's promise is passed on.
        unsafe { self.0.push(request) }
    }

    fn enter(&mut self, _: usize) -> io::Result<()> {
        self.0.enter(0)?;
        // Skips the panic message, which would take longer than the reads.
        std::panic::resume_unwind(Box::new(()))
    }

    fn unsubmitted(&mut self) -> usize {
        self.0.unsubmitted()
    }

    fn pop(&mut self) -> Option<(usize, i32)> {
        self.0.pop()
    }
}

fn open_uncached(path: &Path) -> File {
    let flags = rustix::fs::OFlags::DIRECT.bits().cast_signed();
    File::options().read(true).custom_flags(flags).open(path).or_else(|_| File::open(path)).unwrap()
}

#[test]
fn real_reads_have_completed_once_unwinding_ends() {
    let Ok(queue) = KernelQueue::new(32) else { return eprintln!("skipped: no io_uring") };
    let named = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&named, vec![7; 64 * SIZE]).unwrap();
    let (file, mut frames) = (open_uncached(named.path()), AlignedBytes::zeroed(32 * SIZE));
    let mut runs = scattered(32);
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        let mut buffers: Vec<_> = frames.chunks_mut(SIZE).map(IoSliceMut::new).collect();
        transfer(Panicking(queue), file.as_raw_fd(), Buffers::Read(&mut buffers), &mut runs);
    }));
    assert!(outcome.is_err() && runs.iter().all(|run| run.is_done));
    assert!(frames.iter().all(|&byte| byte == 7));
}
