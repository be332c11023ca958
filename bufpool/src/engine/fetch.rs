//! A request for a page: the hit, and the way on to the miss.

use super::{Engine, RingSlots};
use crate::Result;
use crate::attachment::Attachment;
use crate::directory::Placed;
use crate::frame::{
    Access, Claim, Exclusive, Obstacle, Patience, Pinned, Shared, State, WriteTerms,
};
use crate::lane::Lane;
use crate::policy::{FrameId, PageId};
use crate::stats::Counter;

/// What a miss puts in the frame.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Contents {
    Stored,
    /// Zeros, in place of what the page held.
    Replaced,
    /// Zeros, for a page that has just been allocated.
    New,
}

/// A latch or a pin, and the frame's state before it.
type Granted<T> = Result<(T, State), Obstacle>;

impl Engine {
    /// The fastest path there is: a read of a read-hot page.
    #[inline(always)]
    pub(crate) fn read(&self, file: &Attachment, number: u64) -> Result<Shared<'_>> {
        let page = file.page(number);
        let found = self.directory.find(page);
        if let Some(frame) = found
            && let Some(lane) = Lane::current()
            && let Some(latch) = Shared::publish(self.frames(), frame, page, lane)
        {
            file.counters.count_hit(Some(lane));
            self.directory.report_hit(frame, Some(lane));
            self.observe(frame, None);
            return Ok(latch);
        }
        self.read_counted(file, number, found, None)
    }

    #[inline(never)]
    pub(crate) fn read_counted(
        &self,
        file: &Attachment,
        number: u64,
        found: Option<FrameId>,
        ring: Option<&mut RingSlots>,
    ) -> Result<Shared<'_>> {
        let request =
            Request { file, number, contents: Contents::Stored, patience: Patience::Unlimited };
        let acquire = |frame, page, access, patience| {
            Shared::acquire(self.frames(), frame, page, access, patience)
        };
        self.fetch(request, found, ring, acquire, Claim::into_shared)
    }

    #[inline(always)]
    pub(crate) fn write(
        &self,
        request: Request<'_>,
        terms: WriteTerms,
        ring: Option<&mut RingSlots>,
    ) -> Result<Exclusive<'_>> {
        request.file.require_writable()?;
        let found = self.directory.find(request.file.page(request.number));
        let acquire = |frame, page, access, patience| {
            Exclusive::acquire(self.frames(), frame, page, access, terms, patience)
        };
        self.fetch(request, found, ring, acquire, Claim::into_exclusive)
    }

    pub(crate) fn pin(
        &self,
        file: &Attachment,
        number: u64,
        ring: Option<&mut RingSlots>,
    ) -> Result<Pinned<'_>> {
        let request =
            Request { file, number, contents: Contents::Stored, patience: Patience::Unlimited };
        let found = self.directory.find(file.page(number));
        let acquire = |frame, page, access, patience| {
            Pinned::acquire(self.frames(), frame, page, access, patience)
        };
        self.fetch(request, found, ring, acquire, Claim::into_pinned)
    }

    /// Latches a page that the caller has pinned. That was the request, so this counts as none.
    #[inline]
    pub(crate) fn read_pinned(
        &self,
        file: &Attachment,
        (number, frame): Placed,
    ) -> Result<Shared<'_>> {
        let page = file.page(number);
        if let Some(latch) =
            Lane::current().and_then(|lane| Shared::publish(self.frames(), frame, page, lane))
        {
            return Ok(latch);
        }
        match Shared::acquire(self.frames(), frame, page, Access::Silent, Patience::Unlimited) {
            Ok((latch, _)) => Ok(latch),
            Err(obstacle) => Err(file.obstructed(number, obstacle)),
        }
    }

    /// A hit if that takes no waiting. `None` if the page is absent or busy.
    #[inline]
    pub(crate) fn try_hit<T>(
        &self,
        file: &Attachment,
        number: u64,
        acquire: impl FnOnce(FrameId, PageId) -> Granted<T>,
    ) -> Result<Option<T>> {
        let page = file.page(number);
        let Some(frame) = self.directory.find(page) else {
            return file.require_open().map(|()| None);
        };
        match acquire(frame, page) {
            Ok(granted) => Ok(Some(self.hit(file, frame, None, granted))),
            Err(Obstacle::Poisoned) => Err(file.obstructed(number, Obstacle::Poisoned)),
            Err(_) => Ok(None),
        }
    }

    #[inline(always)]
    fn fetch<'a, T>(
        &'a self,
        request: Request<'_>,
        found: Option<FrameId>,
        ring: Option<&mut RingSlots>,
        acquire: impl Fn(FrameId, PageId, Access, Patience) -> Granted<T>,
        from_claim: impl FnOnce(Claim<'a>) -> T,
    ) -> Result<T> {
        let Request { file, number, .. } = request;
        let access = if ring.is_some() { Access::Ring } else { Access::Ordinary };
        if let Some(frame) = found
            && let Ok(granted) = acquire(frame, file.page(number), access, Patience::None)
        {
            return Ok(self.hit(file, frame, ring.as_deref(), granted));
        }
        self.wait_or_miss(request, found, access, ring, acquire, from_claim)
    }

    #[inline(never)]
    fn wait_or_miss<'a, T>(
        &'a self,
        request: Request<'_>,
        mut found: Option<FrameId>,
        access: Access,
        mut ring: Option<&mut RingSlots>,
        acquire: impl Fn(FrameId, PageId, Access, Patience) -> Granted<T>,
        from_claim: impl FnOnce(Claim<'a>) -> T,
    ) -> Result<T> {
        let Request { file, number, contents, patience } = request;
        let page = file.page(number);
        loop {
            if let Some(frame) = found {
                file.counters.add(Counter::PageWaits, 1);
                match acquire(frame, page, access, patience) {
                    Ok(granted) => return Ok(self.hit(file, frame, ring.as_deref(), granted)),
                    Err(Obstacle::Gone) => {}
                    Err(obstacle) => return Err(file.obstructed(number, obstacle)),
                }
            }
            if let Some(claim) = self.miss(file, number, contents, ring.as_deref_mut())? {
                let (frame, held) = (claim.frame(), from_claim(claim));
                self.observe(frame, ring.as_deref());
                return Ok(held);
            }
            found = self.directory.find(page);
        }
    }

    #[inline(always)]
    fn hit<T>(
        &self,
        file: &Attachment,
        frame: FrameId,
        ring: Option<&RingSlots>,
        (held, before): (T, State),
    ) -> T {
        let access = if ring.is_some() { Access::Ring } else { Access::Ordinary };
        let lane = Lane::current();
        file.counters.count_hit(lane);
        if before.is_unused() {
            file.counters.add(Counter::ReadAheadUsed, 1);
        }
        self.directory.report(frame, access, before, lane);
        self.observe(frame, ring);
        held
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub(crate) file: &'a Attachment,
    pub(crate) number: u64,
    pub(crate) contents: Contents,
    pub(crate) patience: Patience,
}
