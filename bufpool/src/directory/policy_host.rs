//! Calls the replacement policy. The pool checks its answers, and survives its panic (rule 2).

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::{Directory, DirectoryState};
use crate::id::{FrameId, PageId};
use crate::policy::{FrameView, Frames, Replacer};
use crate::sys::unwind::contain;
use crate::{Error, ErrorKind};

pub(super) struct PolicyHost {
    policy: Option<Box<dyn Replacer>>,
    /// The message of the policy's panic, until the user has been told.
    panic: Option<String>,
}

impl PolicyHost {
    pub(super) fn new(policy: Box<dyn Replacer>) -> Self {
        Self { policy: Some(policy), panic: None }
    }

    /// Returns `None` if the policy has panicked. It is then never called again, and victims are
    /// chosen round-robin.
    #[inline]
    pub(super) fn call<T>(
        &mut self,
        view: &PolicyView<'_>,
        call: impl FnOnce(&mut dyn Replacer, Frames<'_>) -> T,
    ) -> Option<T> {
        let policy = self.policy.as_deref_mut()?;
        contain(|| call(policy, Frames(view))).map_err(|panic| self.disable(panic)).ok()
    }

    #[cold]
    fn disable(&mut self, panic: String) {
        self.panic = Some(panic);
        let policy = self.policy.take();
        _ = contain(|| drop(policy));
    }
}

/// Which dirty pages a miss is willing to write back in order to get a frame.
#[derive(Clone, Copy)]
pub(crate) enum AllowedWrites<'a> {
    None,
    /// Any dirty page, except those of the listed files, on which a write has just failed.
    AllExcept(&'a [u32]),
}

/// The pool's frames, as the policy sees them.
pub(super) struct PolicyView<'a> {
    directory: &'a Directory,
    pub(super) allowed_writes: AllowedWrites<'a>,
    /// The time of the hit that is being replayed.
    pub(super) time: Cell<Option<Duration>>,
}

impl Directory {
    pub(super) fn view(&self) -> PolicyView<'_> {
        PolicyView {
            directory: self,
            allowed_writes: AllowedWrites::AllExcept(&[]),
            time: Cell::new(None),
        }
    }

    /// Notifies the policy of an event on `frame`, unless that is a spare frame.
    #[inline]
    pub(super) fn notify_policy(
        &self,
        locked: &mut DirectoryState,
        frame: FrameId,
        notification: impl FnOnce(&mut dyn Replacer, Frames<'_>),
    ) {
        if frame < self.frames.count() {
            locked.policy.call(&self.view(), notification);
        }
    }

    /// Reports, once, that the policy has panicked.
    pub(crate) fn take_policy_error(&self) -> Option<Error> {
        let panic = self.state.lock().policy.panic.take()?;
        let message =
            format!("the policy panicked, so victims are now chosen round-robin: {panic}");
        Some(Error::new(ErrorKind::Policy, message))
    }
}

impl FrameView for PolicyView<'_> {
    fn count(&self) -> usize {
        self.directory.frames.count()
    }

    fn page(&self, frame: FrameId) -> Option<PageId> {
        let header = self.directory.frames.header(frame);
        header.state().is_resident().then(|| header.page())
    }

    fn is_evictable(&self, frame: FrameId) -> bool {
        let frames = &self.directory.frames;
        let would_clean = || match self.allowed_writes {
            AllowedWrites::None => false,
            AllowedWrites::AllExcept(files) => !files.contains(&frames.header(frame).page().file),
        };
        frames.at(frame).is_evictable() && (would_clean() || !self.is_dirty(frame))
    }

    fn is_dirty(&self, frame: FrameId) -> bool {
        self.directory.frames.header(frame).state().is_unwritten()
    }

    fn mark(&self, frame: FrameId) -> u32 {
        self.directory.frames.header(frame).mark.load(Relaxed)
    }

    fn set_mark(&self, frame: FrameId, mark: u32) {
        self.directory.frames.header(frame).mark.store(mark, Relaxed);
    }

    fn set_tick(&self, tick: u32) {
        self.directory.tick.store(tick, Relaxed);
    }

    fn now(&self) -> Duration {
        self.time.get().unwrap_or_else(|| self.directory.clock.now())
    }
}
