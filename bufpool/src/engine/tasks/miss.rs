//! A task's miss, from the side of its future.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::Result;
use crate::attachment::Attachment;
use crate::directory::DetachedVictim;
use crate::engine::miss::FrameSearch;
use crate::engine::{Engine, RingSlots};
use crate::frame::{Frame, FrameArray, Residency};
use crate::policy::Source;
use crate::sys::oneshot::{self, Receiver, Sender};
use crate::sys::wake::yield_now;

/// The page that has been read, or `None` if another request has loaded it or cancelled its load.
type Loaded = Result<Option<Residency>>;

/// A miss that does not depend on its future, and can pass from thread to thread.
pub(super) struct Miss {
    pub(super) engine: Arc<Engine>,
    pub(super) file: Arc<Attachment>,
    pub(super) number: u64,
    pub(super) source: Source,
    /// How long the page is kept for the task.
    pub(super) lease: Duration,
    pub(super) search: FrameSearch,
    /// When it began, or last wrote a victim.
    pub(super) since: Instant,
    /// The victim that it has reserved, and waits to write.
    pub(super) victim: Option<DetachedVictim>,
    /// Whether it counts among its file's `task_loads`.
    pub(super) has_permit: bool,
    reply: Sender<Loaded>,
}

impl Miss {
    pub(super) fn is_cancelled(&self) -> bool {
        self.reply.is_closed()
    }

    pub(super) fn release_permit(&mut self) {
        if std::mem::take(&mut self.has_permit) {
            self.file.task_loads.release();
        }
    }

    pub(super) fn reply(&mut self, loaded: Loaded) {
        self.finish();
        end_reservation(self.engine.frames(), self.reply.send(loaded));
    }

    fn finish(&mut self) {
        self.release_permit();
        drop(self.victim.take().map(|victim| victim.attach(self.engine.frames())));
        if let Some(error) = self.search.write_error.take() {
            self.engine.note_background_error(error);
        }
    }
}

impl Drop for Miss {
    fn drop(&mut self) {
        self.finish();
    }
}

fn end_reservation(frames: &FrameArray, unclaimed: Option<Loaded>) {
    if let Some(Ok(Some(page))) = unclaimed {
        frames.end_reservation(page);
    }
}

/// The task's end of a [`Miss`], and then its reservation of the page.
pub(super) struct Reservation<'a> {
    frames: &'a FrameArray,
    reply: Receiver<Loaded>,
    page: Option<Residency>,
}

impl Reservation<'_> {
    pub(super) fn is_of(&self, frame: Frame<'_>) -> bool {
        self.page == Some(frame.residency())
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        let page = self.page.map(|page| Ok(Some(page)));
        end_reservation(self.frames, page.or_else(|| self.reply.close()));
    }
}

impl Engine {
    /// Loads a page. Returns `None` if another request has begun to load it, or has cancelled the
    /// load.
    pub(super) async fn miss_async(
        self: &Arc<Self>,
        file: &Attachment,
        number: u64,
        mut ring: Option<&mut RingSlots>,
        lease: Duration,
    ) -> Result<Option<Reservation<'_>>> {
        // Check first, so that a request for a page that does not exist evicts nothing.
        file.require_allocated(number)?;
        self.start_timer()?;
        let (sender, reply) = oneshot::channel();
        let mut reservation = Reservation { frames: self.frames(), reply, page: None };
        let miss = Miss {
            engine: Arc::clone(self),
            file: file.to_arc(),
            number,
            source: if ring.is_some() { Source::Ring } else { Source::Request },
            lease,
            search: FrameSearch::default(),
            since: Instant::now(),
            victim: None,
            has_permit: false,
            reply: sender,
        };
        let has_frame = self.begin_miss(miss, ring.as_deref_mut());
        // Even if the store has the page in memory, a task that keeps missing must let others run.
        if reservation.reply.is_ready() {
            yield_now().await;
        }
        let loaded = (&mut reservation.reply).await;
        reservation.page = loaded.unwrap_or_else(|| Err(self.no_reply()))?;
        // An I/O thread has found the frame, and the ring buffer stayed here.
        if !has_frame && let Some((ring, page)) = ring.zip(reservation.page) {
            ring.advance(page);
        }
        Ok(reservation.page.is_some().then_some(reservation))
    }
}
