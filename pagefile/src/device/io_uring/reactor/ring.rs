//! Lends the buffers of asynchronous reads to the kernel, and ends each read when it comes back.
#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use io_uring::{IoUring, opcode, types::Fd};

use super::request::{Request, Source};
use crate::PendingRead;
use crate::device::StoredPage;
use crate::device::io_uring::DEPTH;
use crate::device::io_uring::queue::PAUSE;
use crate::os::{avoiding_standard_descriptors, contain};

/// The size of both queues if the limit on locked memory refuses the usual sizes.
const SMALL_DEPTH: u32 = 64;

/// The tag of the doorbell's read. Every other tag is the index of a slot.
const DOORBELL: u64 = u64::MAX;

/// `IORING_ENTER_GETEVENTS`, without which deferred completions are not posted.
const GET_EVENTS: u32 = 1;

/// A request whose buffer may belong to the kernel. The read is held as a pointer, because moving a
/// box would invalidate the borrow of a buffer inside it. Dropping a loan leaks the read.
struct Loan {
    source: Arc<Source>,
    page: StoredPage,
    read: *mut dyn PendingRead,
    bytes: *mut [u8],
}

impl Loan {
    /// Borrows the buffer of `request`, or declines the request if it has none of the right size.
    fn new(Request { source, page, read }: Request) -> Option<Self> {
        let read = Box::into_raw(read);
        // SAFETY: rule 2. The pointer comes from the box above. It is not used again until `end`,
        // so the borrow of the buffer lasts until then.
        let bytes = contain(|| ptr::from_mut(unsafe { (*read).bytes() }));
        let loan = Self { source, page, read, bytes: bytes.unwrap_or(&mut []) };
        if loan.bytes.len() == page.len {
            return Some(loan);
        }
        // SAFETY: rule 2. The kernel has not seen the buffer.
        unsafe { loan.end(false) };
        None
    }

    /// Completes the read if the buffer has been filled with an intact page, or else declines it.
    ///
    /// # Safety
    /// The kernel must have finished with the buffer, or must never get it.
    unsafe fn end(self, is_filled: bool) {
        let Self { source, page, read, bytes } = self;
        // SAFETY: rule 2. The buffer is still borrowed from `read`, and the kernel has let it go.
        let lsn = is_filled.then(|| (page.lsn_if_intact)(&page, unsafe { &*bytes })).flatten();
        // SAFETY: rule 2. The pointer comes from a box, and the borrow of its buffer has ended.
        Request { source, page, read: unsafe { Box::from_raw(read) } }.finish(lsn);
    }
}

/// An io_uring instance and the reads in it. Dropping it waits for those that the kernel has taken.
pub(super) struct Ring<'a> {
    uring: IoUring,
    slots: Vec<Option<Loan>>,
    free_slots: Vec<usize>,
    doorbell: BorrowedFd<'a>,
    /// How many reads were pushed after the doorbell's read, if that one is pending.
    behind_doorbell: Option<usize>,
}

impl<'a> Ring<'a> {
    pub(super) fn new(doorbell: BorrowedFd<'a>, completions_max: u32) -> io::Result<Self> {
        let build = |completions: u32| {
            let (mut builder, depth) = (IoUring::builder(), DEPTH.min(completions));
            builder.dontfork().setup_cqsize(completions);
            // From Linux 6.1, completions can wait for the next call instead of interrupting.
            let deferring =
                builder.clone().setup_single_issuer().setup_defer_taskrun().build(depth);
            deferring.or_else(|_| builder.build(depth))
        };
        let uring = avoiding_standard_descriptors(|| {
            build(completions_max).or_else(|_| build(SMALL_DEPTH))
        })?;
        Ok(Self { uring, slots: vec![], free_slots: vec![], doorbell, behind_doorbell: None })
    }

    /// How many reads have been pushed and have not ended.
    fn pending(&self) -> usize {
        self.slots.len() - self.free_slots.len()
    }

    pub(super) fn is_idle(&self) -> bool {
        self.pending() == 0
    }

    /// Makes the doorbell end a wait in [`enter`](Self::enter). Returns false if the submission
    /// queue has no space for that.
    pub(super) fn watch_doorbell(&mut self) -> bool {
        static IGNORED: AtomicU64 = AtomicU64::new(0);
        if self.behind_doorbell.is_none() {
            let read = opcode::Read::new(Fd(self.doorbell.as_raw_fd()), IGNORED.as_ptr().cast(), 8);
            // SAFETY: rule 2. The buffer is a static that only the kernel uses, so this read may
            // outlive the ring.
            let pushed = unsafe { self.uring.submission().push(&read.build().user_data(DOORBELL)) };
            self.behind_doorbell = pushed.ok().map(|()| 0);
        }
        self.behind_doorbell.is_some()
    }

    /// Takes requests from `batch` until the submission queue is full. Declines those for which the
    /// completion queue might have no space, since that also has to hold the doorbell's.
    pub(super) fn push_from(&mut self, batch: &mut VecDeque<Request>) {
        while !self.uring.submission().is_full()
            && let Some(request) = batch.pop_front()
        {
            if self.pending() + 1 >= self.uring.params().cq_entries() as usize {
                request.decline();
            } else if let Some(loan) = Loan::new(request) {
                self.push(loan);
            }
        }
    }

    fn push(&mut self, loan: Loan) {
        let slot = self.free_slots.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        let Loan { source, page, bytes, .. } = self.slots[slot].insert(loan);
        let read = opcode::Read::new(Fd(source.descriptor), bytes.cast(), page.len as u32);
        let entry = read.offset(page.offset).build().user_data(slot as u64);
        // SAFETY: rules 2 and 11. The loan keeps the buffer valid and the descriptor open. It stays
        // in its slot until its completion is popped, or until nothing more can be submitted.
        let pushed = unsafe { self.uring.submission().push(&entry) };
        pushed.expect("the submission queue has space");
        self.behind_doorbell = self.behind_doorbell.map(|count| count.saturating_add(1));
    }

    /// Submits some or all of what was pushed, and collects completions. If `waits` is set, this
    /// may sleep until there is one.
    pub(super) fn enter(&mut self, waits: bool) -> io::Result<()> {
        let unsubmitted = self.uring.submission().len();
        self.submit(unsubmitted, waits)
    }

    fn submit(&self, count: usize, waits: bool) -> io::Result<()> {
        let submitter = self.uring.submitter();
        // SAFETY: rule 2. The call passes no pointer, and each entry was valid when it was pushed.
        unsafe { submitter.enter::<()>(count as u32, waits.into(), GET_EVENTS, None) }.map(drop)
    }

    /// Ends the reads that have come back. Fails if the doorbell does not work.
    pub(super) fn reap(&mut self) -> io::Result<()> {
        for completion in self.uring.completion() {
            let (tag, result) = (completion.user_data(), completion.result());
            if tag == DOORBELL {
                self.behind_doorbell = None;
                if result < 0 && result != -libc::EINTR {
                    return Err(io::Error::from_raw_os_error(-result));
                }
            } else if let Some(loan) = self.slots[tag as usize].take() {
                self.free_slots.push(tag as usize);
                let is_filled = usize::try_from(result) == Ok(loan.page.len);
                // SAFETY: rule 2. This is the completion of the loan's only request.
                unsafe { loan.end(is_filled) };
            }
        }
        Ok(())
    }

    /// How many pushed reads the kernel has not taken. It takes entries in order.
    fn unsubmitted_reads(&mut self) -> usize {
        let entries = self.uring.submission().len();
        entries - usize::from(self.behind_doorbell.is_some_and(|behind| behind < entries))
    }
}

impl Drop for Ring<'_> {
    fn drop(&mut self) {
        // Closing a ring does not stop its requests. This loop runs only after a failure, so it
        // polls rather than rely on a wait.
        while self.pending() > self.unsubmitted_reads() {
            std::thread::sleep(PAUSE);
            _ = self.submit(0, false);
            _ = self.reap();
        }
        for loan in self.slots.drain(..).flatten() {
            // SAFETY: rule 2. The kernel has not taken this read, and nothing more is submitted.
            unsafe { loan.end(false) };
        }
    }
}
