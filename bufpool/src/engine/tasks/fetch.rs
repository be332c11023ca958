//! A task's request for a page. It takes the same steps as `Engine::fetch`, but awaits them.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use super::miss::Reservation;
use super::workers::JobKind;
use crate::Result;
use crate::attachment::Attachment;
use crate::engine::fetch::Granted;
use crate::engine::{Caller, Engine, Request, RingSlots, latch_error};
use crate::frame::{Access, Frame, LEASE, LatchConflict, TaskWaiter, longer_lease};
use crate::id::PageId;
use crate::stats::Counter;
use crate::sys::thread_slot::ThreadSlot;
use crate::sys::wake::yield_now;

/// What a task must do before it asks for a frame again.
enum Remedy {
    /// Nothing, as the frame has another page.
    None,
    TakeOver,
    CleanSpares,
}

impl Engine {
    /// Latches or pins a page with the waiter that `request_frame` makes, after loading the page if
    /// need be.
    pub(crate) async fn fetch_async<'a, T>(
        self: &'a Arc<Self>,
        request: Request<'_>,
        mut ring: Option<&mut RingSlots>,
        request_frame: impl Fn(Frame<'a>, PageId, Access) -> TaskWaiter<'a, T>,
    ) -> Result<T> {
        let Request { file, number, is_write, .. } = request;
        let page = file.page(number);
        let access = if ring.is_some() { Access::Ring } else { Access::Ordinary };
        let mut may_read_ahead = ring.is_none();
        let (mut loaded, mut lease, mut needs_clean_spares) = (None, LEASE, is_write);
        loop {
            file.require_same_process()?;
            let Some(frame) = self.directory.find(page) else {
                if loaded.take().is_some() {
                    lease = longer_lease(lease);
                }
                loaded = self.miss_async(file, number, ring.as_deref_mut(), lease).await?;
                continue;
            };
            if frame.state().is_prefetched()
                && std::mem::take(&mut may_read_ahead)
                && self.note_first_use(Request { caller: Caller::Task, ..request })
            {
                // A task that read-ahead keeps supplied would otherwise never wait.
                yield_now().await;
            }
            // The miss has counted as the request.
            let has_missed = loaded.as_ref().is_some_and(|it: &Reservation<'_>| it.is_of(frame));
            let waiter =
                request_frame(frame, page, if has_missed { Access::Silent } else { access });
            let remedy = match self.acquire_async(file, waiter).await? {
                Ok(_) if needs_clean_spares && !self.is_modifiable(frame) => Remedy::CleanSpares,
                Ok((held, _)) if has_missed => {
                    self.report_to_listeners(frame.id(), ring.as_deref());
                    return Ok(held);
                }
                Ok(granted) => {
                    let thread_slot = ThreadSlot::current();
                    return Ok(self.hit(file, frame, ring.as_deref(), granted, thread_slot));
                }
                Err(LatchConflict::WrongPage) => Remedy::None,
                Err(LatchConflict::Queued) => Remedy::TakeOver,
                Err(conflict) => return Err(latch_error(file, number, conflict)),
            };
            match remedy {
                Remedy::None => {}
                Remedy::TakeOver => self.take_over_async(file, number).await?,
                Remedy::CleanSpares => {
                    self.clean_spares_async(file, frame).await?;
                    needs_clean_spares = false;
                }
            }
        }
    }

    /// Latches a page that the caller has pinned. The pin counted as the request, so this does not.
    pub(crate) async fn latch_pinned_async<'a, T>(
        self: &'a Arc<Self>,
        Request { file, number, is_write, .. }: Request<'_>,
        frame: Frame<'a>,
        request_frame: impl Fn(Frame<'a>, PageId, Access) -> TaskWaiter<'a, T>,
    ) -> Result<T> {
        if is_write && !self.is_modifiable(frame) {
            self.clean_spares_async(file, frame).await?;
        }
        let waiter = request_frame(frame, file.page(number), Access::Silent);
        let outcome = self.acquire_async(file, waiter).await?;
        file.require_same_process()?;
        outcome.map(|(held, _)| held).map_err(|conflict| latch_error(file, number, conflict))
    }

    /// Fails only if the timer's thread can't be started.
    #[inline]
    fn acquire_async<'a, T>(
        self: &Arc<Self>,
        file: &Attachment,
        mut waiter: TaskWaiter<'a, T>,
    ) -> impl Future<Output = Result<Granted<T>>> {
        let mut has_waited = false;
        poll_fn(move |context| {
            if let Poll::Ready(outcome) = waiter.poll(context.waker()) {
                return Poll::Ready(Ok(outcome));
            }
            if !std::mem::replace(&mut has_waited, true) {
                file.counters.add(Counter::PageWaits, 1);
            }
            self.start_timer()?;
            self.tasks.timer.run_by(waiter.due());
            Poll::Pending
        })
    }

    async fn take_over_async(self: &Arc<Self>, file: &Attachment, number: u64) -> Result<()> {
        let owner = file.to_arc();
        let take_over = move |engine: &Engine| {
            engine.take_over_for(Request::plain(&owner, number));
            Ok(())
        };
        self.call(JobKind::Read, file.id, take_over).await
    }

    async fn clean_spares_async(self: &Arc<Self>, file: &Attachment, own: Frame<'_>) -> Result<()> {
        let own = own.id();
        let clean = move |engine: &Engine| engine.ensure_modifiable(engine.frames().at(own));
        self.call(JobKind::Write, file.id, clean).await
    }
}
