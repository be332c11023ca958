//! Lends buffers to the kernel, and does not return until the kernel has finished with all of them.
#![allow(unsafe_code)]

use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::RawFd;
use std::time::Duration;

use io_uring::{IoUring, opcode, types::Fd};
use rustix::io::Errno;

use crate::device::run::Run;
use crate::os::avoiding_standard_descriptors;

/// How long to wait before a retry, when the kernel is out of resources.
pub(super) const PAUSE: Duration = Duration::from_micros(100);

/// The number of consecutive retries after which an instance is discarded. Their pauses add up to a
/// tenth of a second.
pub(super) const RETRIES_MAX: u32 = 1000;

/// The buffers of a whole batch, or of one run.
pub(super) enum Buffers<'a, 'b> {
    Read(&'a mut [IoSliceMut<'b>]),
    Write(&'a [IoSlice<'b>]),
}

pub(super) struct Request {
    pub(super) descriptor: RawFd,
    pub(super) is_write: bool,
    pub(super) offset: u64,
    /// The first of `count` values of `IoSlice` or `IoSliceMut`, which are `iovec`s.
    pub(super) vectors: *const (),
    pub(super) count: usize,
    pub(super) tag: usize,
}

/// A pair of a submission queue and a completion queue. Tests substitute a fake for the kernel's.
pub(super) trait Queue {
    /// The maximum number of requests that may have been pushed and not yet popped.
    fn depth(&self) -> usize;

    /// # Safety
    /// The request's memory must stay valid and otherwise unused until its completion is popped,
    /// or until the queue is dropped with the request still [`unsubmitted`](Self::unsubmitted).
    unsafe fn push(&mut self, request: Request);

    /// Submits some or all of what was pushed, and may wait for `completions`.
    fn enter(&mut self, completions: usize) -> io::Result<()>;

    /// How many pushed requests the kernel has not taken.
    fn unsubmitted(&mut self) -> usize;

    /// Returns the tag of a completed request, with its byte count or its negated error number.
    fn pop(&mut self) -> Option<(usize, i32)>;
}

/// Submits each run once, and marks the runs that completed in full. Returns the queue if it can be
/// used again.
pub(super) fn transfer<Q: Queue>(
    mut queue: Q,
    descriptor: RawFd,
    buffers: Buffers<'_, '_>,
    runs: &mut [Run],
) -> Option<Q> {
    let (is_write, first, total): (_, *const IoSlice<'_>, _) = match buffers {
        Buffers::Read(buffers) => (false, buffers.as_mut_ptr().cast_const().cast(), buffers.len()),
        Buffers::Write(buffers) => (true, buffers.as_ptr(), buffers.len()),
    };
    let mut in_flight = InFlight { queue: &mut queue, runs, pushed: 0, popped: 0 };
    let mut retries = 0;
    while in_flight.popped < in_flight.runs.len() {
        while in_flight.pushed < in_flight.runs.len()
            && in_flight.pending() < in_flight.queue.depth()
        {
            let (tag, run) = (in_flight.pushed, &in_flight.runs[in_flight.pushed]);
            assert!(run.buffers().end <= total, "a run lies within its batch");
            let (offset, count) = (run.offset, run.buffers.len());
            let vectors = first.wrapping_add(run.buffers().start).cast();
            let request = Request { descriptor, is_write, offset, vectors, count, tag };
            // SAFETY: rules 2 and 11. The buffers are borrowed for this whole call, and no two runs
            // share one. `in_flight` pops every submitted request before the call returns or
            // unwinds, and the queue outlives the call only once all its requests have been popped.
            unsafe { in_flight.queue.push(request) };
            in_flight.pushed += 1;
        }
        match in_flight.advance() {
            Ok(()) => retries = 0,
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) if is_transient(&cause) && retries < RETRIES_MAX => {
                retries += 1;
                std::thread::sleep(PAUSE);
            }
            Err(_) => return None,
        }
    }
    drop(in_flight);
    Some(queue)
}

pub(super) fn is_transient(cause: &io::Error) -> bool {
    matches!(Errno::from_io_error(cause), Some(Errno::AGAIN | Errno::BUSY))
}

/// The requests of one batch. Dropping this waits for every request that the kernel has accepted.
struct InFlight<'a, Q: Queue> {
    queue: &'a mut Q,
    runs: &'a mut [Run],
    pushed: usize,
    popped: usize,
}

impl<Q: Queue> InFlight<'_, Q> {
    fn pending(&self) -> usize {
        self.pushed - self.popped
    }

    fn advance(&mut self) -> io::Result<()> {
        // While runs are waiting, refill at half depth so that the disk never idles.
        let is_last = self.pushed == self.runs.len();
        let wanted = if is_last { self.pending() } else { self.pending().div_ceil(2) };
        let entered = self.queue.enter(wanted);
        self.reap();
        entered
    }

    fn reap(&mut self) {
        while let Some((tag, result)) = self.queue.pop() {
            self.popped += 1;
            let run = &mut self.runs[tag];
            run.is_done = u32::try_from(result) == Ok(run.len);
        }
    }
}

impl<Q: Queue> Drop for InFlight<'_, Q> {
    fn drop(&mut self) {
        // Closing an io_uring instance does not stop its requests, so poll until they complete.
        // `enter` has failed if this loop runs, but completions arrive without it. None is lost,
        // because the completion queue has space for all of them.
        while self.pending() > self.queue.unsubmitted() {
            std::thread::sleep(PAUSE);
            self.reap();
        }
    }
}

pub(super) struct KernelQueue(IoUring);

impl KernelQueue {
    pub(super) fn new(depth: u32) -> io::Result<Self> {
        avoiding_standard_descriptors(|| IoUring::builder().dontfork().build(depth)).map(Self)
    }
}

impl Queue for KernelQueue {
    fn depth(&self) -> usize {
        self.0.params().sq_entries() as usize
    }

    unsafe fn push(&mut self, request: Request) {
        let Request { descriptor, is_write, offset, vectors, count, tag } = request;
        let entry = if is_write {
            opcode::Writev::new(Fd(descriptor), vectors.cast(), count as u32).offset(offset).build()
        } else {
            opcode::Readv::new(Fd(descriptor), vectors.cast(), count as u32).offset(offset).build()
        };
        // SAFETY: rule 2. The caller keeps the memory valid for as long as the kernel may use it.
        let pushed = unsafe { self.0.submission().push(&entry.user_data(tag as u64)) };
        pushed.expect("no more requests are pending than the queue is deep");
    }

    fn enter(&mut self, completions: usize) -> io::Result<()> {
        self.0.submit_and_wait(completions).map(drop)
    }

    fn unsubmitted(&mut self) -> usize {
        self.0.submission().len()
    }

    fn pop(&mut self) -> Option<(usize, i32)> {
        self.0.completion().next().map(|entry| (entry.user_data() as usize, entry.result()))
    }
}
