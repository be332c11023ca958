//! A request for a page. A hit ends here, and a miss continues in `miss`.

use std::hint::cold_path;
use std::mem::ManuallyDrop;

use super::{Engine, RingSlots, latch_error};
use crate::Result;
use crate::attachment::Attachment;
use crate::frame::{
    Access, Claim, Exclusive, Frame, LatchConflict, Pinned, Shared, State, WaitMode,
    WriteConditions,
};
use crate::id::PageId;
use crate::stats::Counter;
use crate::sys::thread_slot::ThreadSlot;

/// What a miss puts in the frame.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Contents {
    Stored,
    /// Zeros, in place of what the page held.
    Replaced,
    /// Zeros, for a page that has just been allocated.
    New,
}

/// Who has made a request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Caller {
    Thread,
    Task,
}

/// A latch or a pin, and the frame's state before it was taken.
pub(super) type Granted<T> = Result<(T, State), LatchConflict>;

/// The fast path. It is inlined into the caller, so anything that may wait is kept out of it, and
/// so is the first use of a page that was read ahead.
impl Engine {
    #[inline(always)]
    pub(crate) fn read(&self, file: &Attachment, number: u64) -> Result<Shared<'_>> {
        if let Some(latch) = self.read_at_once(file, number, false) {
            return Ok(latch);
        }
        cold_path();
        Ok(while_holding(self.fetch_shared(file, number, None)?, || {}))
    }

    /// Tries a reader slot, and then the state word.
    #[inline(always)]
    pub(crate) fn read_at_once(
        &self,
        file: &Attachment,
        number: u64,
        will_detach: bool,
    ) -> Option<Shared<'_>> {
        let page = file.page(number);
        let (frame, thread_slot) = (self.directory.find(page)?, ThreadSlot::assigned()?);
        if let Some(latch) = Shared::try_via_slot(frame, page, thread_slot, will_detach) {
            return Some(self.plain_hit(file, frame, latch, thread_slot));
        }
        let latch = Shared::try_counted(frame, page)?;
        Some(self.plain_hit(file, frame, latch, thread_slot))
    }

    #[inline(always)]
    pub(crate) fn write(&self, file: &Attachment, number: u64) -> Result<Exclusive<'_>> {
        if let Some(latch) = self.write_at_once(file, number) {
            return Ok(latch);
        }
        Ok(while_holding(
            self.fetch_exclusive(Request::plain(file, number), WriteConditions::PLAIN, None)?,
            || {},
        ))
    }

    #[inline(always)]
    pub(crate) fn write_at_once(&self, file: &Attachment, number: u64) -> Option<Exclusive<'_>> {
        let page = file.page(number);
        if !file.is_read_only
            && let Some(frame) = self.directory.find(page)
            && !frame.is_spare()
            && let Some(thread_slot) = ThreadSlot::assigned()
            && let Some(latch) = Exclusive::try_acquire(frame, page)
        {
            return Some(self.plain_hit(file, frame, latch, thread_slot));
        }
        None
    }

    #[inline(always)]
    pub(crate) fn pin_at_once(&self, file: &Attachment, number: u64) -> Option<Pinned<'_>> {
        let page = file.page(number);
        let (frame, thread_slot) = (self.directory.find(page)?, ThreadSlot::assigned()?);
        Some(self.plain_hit(file, frame, Pinned::try_acquire(frame, page)?, thread_slot))
    }

    /// Latches a page that the caller has pinned. The pin counted as the request, so this does not.
    #[inline]
    pub(crate) fn read_pinned<'a>(
        &self,
        file: &Attachment,
        frame: Frame<'a>,
    ) -> Result<Shared<'a>> {
        file.require_same_process()?;
        let page = frame.page();
        if let Some(latch) = ThreadSlot::current()
            .and_then(|thread_slot| Shared::try_via_slot(frame, page, thread_slot, false))
        {
            return Ok(latch);
        }
        match Shared::acquire(frame, page, Access::Silent, WaitMode::Unlimited) {
            Ok((latch, _)) => Ok(latch),
            Err(conflict) => Err(latch_error(file, page.number, conflict)),
        }
    }

    /// Like [`hit`](Self::hit), for an ordinary access that is not the first use of its page.
    #[inline(always)]
    fn plain_hit<T>(&self, file: &Attachment, frame: Frame<'_>, held: T, slot: ThreadSlot) -> T {
        while_holding(held, || {
            file.counters.count_hit(Some(slot));
            self.directory.report_hit(frame, Some(slot));
            self.report_to_listeners(frame.id(), None);
        })
    }

    /// Counts a hit, and reports it to the policy and to the listeners.
    #[inline(always)]
    pub(super) fn hit<T>(
        &self,
        file: &Attachment,
        frame: Frame<'_>,
        ring: Option<&RingSlots>,
        (held, before): (T, State),
        thread_slot: Option<ThreadSlot>,
    ) -> T {
        let access = if ring.is_some() { Access::Ring } else { Access::Ordinary };
        while_holding(held, || {
            file.counters.count_hit(thread_slot);
            if before.is_prefetched() {
                cold_path();
                file.counters.add(Counter::ReadAheadUsed, 1);
            }
            self.directory.report(frame, access, before, thread_slot);
            self.report_to_listeners(frame.id(), ring);
        })
    }
}

/// Runs `work`, which must not panic, and returns `held`. Without this, the compiler would keep
/// `held` in memory in case it had to drop it, and copying it back from there stalls the processor.
/// The slow path passes an empty `work`, so that its result is returned in the same way.
#[inline(always)]
fn while_holding<T>(held: T, work: impl FnOnce()) -> T {
    let held = ManuallyDrop::new(held);
    work();
    ManuallyDrop::into_inner(held)
}

/// The general path, which may wait and may miss.
impl Engine {
    #[inline(never)]
    pub(crate) fn fetch_shared(
        &self,
        file: &Attachment,
        number: u64,
        ring: Option<&mut RingSlots>,
    ) -> Result<Shared<'_>> {
        self.fetch(Request::plain(file, number), ring, Shared::acquire, Claim::into_shared)
    }

    #[inline(never)]
    pub(crate) fn fetch_exclusive(
        &self,
        request: Request<'_>,
        conditions: WriteConditions,
        ring: Option<&mut RingSlots>,
    ) -> Result<Exclusive<'_>> {
        request.file.require_writable()?;
        let acquire = |frame, page, access, wait_mode| {
            Exclusive::acquire(frame, page, access, conditions, wait_mode)
        };
        self.fetch(Request { is_write: true, ..request }, ring, acquire, Claim::into_exclusive)
    }

    pub(crate) fn pin(
        &self,
        file: &Attachment,
        number: u64,
        ring: Option<&mut RingSlots>,
    ) -> Result<Pinned<'_>> {
        self.fetch(Request::plain(file, number), ring, Pinned::acquire, Claim::into_pinned)
    }

    /// Serves a hit without waiting. Returns `None` if the page is not resident or is busy.
    #[inline]
    pub(crate) fn try_hit<'a, T>(
        &'a self,
        file: &Attachment,
        number: u64,
        acquire: impl FnOnce(Frame<'a>, PageId) -> Granted<T>,
    ) -> Result<Option<T>> {
        let page = file.page(number);
        let Some(frame) = self.directory.find(page) else {
            return file.require_open().map(|()| None);
        };
        match acquire(frame, page) {
            Ok(granted) => Ok(Some(self.hit(file, frame, None, granted, ThreadSlot::current()))),
            Err(LatchConflict::Poisoned) => Err(latch_error(file, number, LatchConflict::Poisoned)),
            Err(_) => Ok(None),
        }
    }

    /// Latches or pins a resident page with `acquire`, or else loads the page and converts its
    /// claim with `from_claim`. Repeats if the frame gets another page, if another thread loads it
    /// first, or after taking over its queued load.
    #[inline(always)]
    fn fetch<'a, T>(
        &'a self,
        request: Request<'_>,
        mut ring: Option<&mut RingSlots>,
        acquire: impl Fn(Frame<'a>, PageId, Access, WaitMode) -> Granted<T>,
        from_claim: impl FnOnce(Claim<'a>) -> T,
    ) -> Result<T> {
        let Request { file, number, wait_mode, is_write, .. } = request;
        file.require_same_process()?;
        let (page, thread_slot) = (file.page(number), ThreadSlot::current());
        let access = if ring.is_some() { Access::Ring } else { Access::Ordinary };
        let mut may_read_ahead = ring.is_none();
        loop {
            if let Some(frame) = self.directory.find(page) {
                // This comes first, so that the next window's read overlaps with any wait for this
                // page, and so that no latch is held meanwhile.
                if frame.state().is_prefetched() && std::mem::take(&mut may_read_ahead) {
                    self.note_first_use(request);
                }
                let outcome = acquire(frame, page, access, WaitMode::NoWait).or_else(|conflict| {
                    if conflict == LatchConflict::Queued {
                        return Err(conflict);
                    }
                    file.counters.add(Counter::PageWaits, 1);
                    acquire(frame, page, access, wait_mode)
                });
                match outcome {
                    Ok(granted) => {
                        if is_write {
                            self.ensure_modifiable(frame)?;
                        }
                        return Ok(self.hit(file, frame, ring.as_deref(), granted, thread_slot));
                    }
                    Err(LatchConflict::WrongPage) => {}
                    Err(LatchConflict::Queued) => {
                        self.take_over_for(request);
                        continue;
                    }
                    Err(conflict) => return Err(latch_error(file, number, conflict)),
                }
            }
            if let Some(claim) = self.miss(request, ring.as_deref_mut())? {
                let (frame, held) = (claim.frame(), from_claim(claim));
                self.report_to_listeners(frame.id(), ring.as_deref());
                return Ok(held);
            }
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub(crate) file: &'a Attachment,
    pub(crate) number: u64,
    pub(crate) contents: Contents,
    pub(crate) wait_mode: WaitMode,
    pub(crate) is_write: bool,
    pub(crate) caller: Caller,
}

impl<'a> Request<'a> {
    #[inline]
    pub(crate) fn plain(file: &'a Attachment, number: u64) -> Self {
        Self {
            file,
            number,
            contents: Contents::Stored,
            wait_mode: WaitMode::Unlimited,
            is_write: false,
            caller: Caller::Thread,
        }
    }
}
