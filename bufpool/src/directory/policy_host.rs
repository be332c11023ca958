//! Calls the replacement policy. The pool checks its answers, and survives its panic (rule 2).

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::layout::Numbering;
use super::{Directory, PartitionState};
use crate::frame::{Frame, Header};
use crate::id::{FrameId, PageId};
use crate::os::contain;
use crate::policy::{FrameView, Frames, Policy, Replacer};
use crate::sys::prefetch::prefetch_line;
use crate::{Error, ErrorKind};

pub(super) struct PolicyHost {
    /// `None` if the partition has no frames, or only spare ones, or if the policy has panicked.
    policy: Option<Box<dyn Replacer>>,
    has_panicked: bool,
    /// The message of the policy's panic, until the user has been told.
    panic: Option<String>,
}

impl PolicyHost {
    pub(super) fn new(policy: Option<Box<dyn Replacer>>) -> Self {
        Self { policy, has_panicked: false, panic: None }
    }

    /// Replaces the instance with a new one for `frames`, which may be 0.
    pub(super) fn rebuild(&mut self, policy: &Policy, frames: usize) {
        let old = self.policy.take();
        let is_needed = frames > 0 && !self.has_panicked;
        let built = contain(|| drop(old))
            .and_then(|()| contain(|| is_needed.then(|| policy.build(frames))));
        match built {
            Ok(new) => self.policy = new,
            Err(panic) => self.disable(panic),
        }
    }

    /// Returns `None` if the policy has panicked. It is then never called again, and victims are
    /// chosen round-robin.
    #[inline(always)]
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
        (self.has_panicked, self.panic) = (true, Some(panic));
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

/// A partition's frames, as its policy sees them.
pub(super) struct PolicyView<'a> {
    directory: &'a Directory,
    partition: usize,
    numbering: Numbering,
    count: usize,
    allowed_writes: AllowedWrites<'a>,
    /// The time of the hit that is being replayed.
    pub(super) time: Cell<Option<Duration>>,
}

impl Directory {
    #[inline]
    pub(super) fn view<'a>(
        &'a self,
        locked: &PartitionState,
        allowed_writes: AllowedWrites<'a>,
    ) -> PolicyView<'a> {
        PolicyView {
            directory: self,
            partition: locked.index,
            numbering: locked.numbering,
            count: locked.count,
            allowed_writes,
            time: Cell::new(None),
        }
    }

    /// Calls a partition's policy outside a miss. Returns `None` if it has none.
    pub(super) fn ask_policy<T>(
        &self,
        locked: &mut PartitionState,
        call: impl FnOnce(&mut dyn Replacer, Frames<'_>) -> T,
    ) -> Option<T> {
        let view = self.view(locked, AllowedWrites::AllExcept(&[]));
        locked.policy.call(&view, call)
    }

    /// Reports that the policy has panicked, once for each partition in which it has.
    pub(crate) fn take_policy_error(&self) -> Option<Error> {
        let panic = self.partitions.iter().find_map(|it| it.state.lock().policy.panic.take())?;
        let message =
            format!("the policy panicked, so victims are now chosen round-robin: {panic}");
        Some(Error::new(ErrorKind::Policy, message))
    }
}

impl PolicyView<'_> {
    #[inline(always)]
    fn frame(&self, local: FrameId) -> Frame<'_> {
        assert!(local < self.count, "the frame does not exist");
        self.directory.frames.at(self.numbering.frame(local))
    }
}

impl FrameView for PolicyView<'_> {
    fn count(&self) -> usize {
        self.count
    }

    fn page(&self, frame: FrameId) -> Option<PageId> {
        let frame = self.frame(frame);
        frame.state().is_resident().then(|| frame.page())
    }

    fn is_evictable(&self, frame: FrameId) -> bool {
        let frame = self.frame(frame);
        let would_clean = || match self.allowed_writes {
            AllowedWrites::None => false,
            AllowedWrites::AllExcept(files) => !files.contains(&frame.page().file),
        };
        frame.is_evictable() && (would_clean() || !frame.state().is_unwritten())
    }

    fn is_dirty(&self, frame: FrameId) -> bool {
        self.frame(frame).state().is_unwritten()
    }

    fn mark(&self, frame: FrameId) -> u32 {
        self.frame(frame).mark.load(Relaxed)
    }

    fn set_mark(&self, frame: FrameId, mark: u32) {
        self.frame(frame).mark.store(mark, Relaxed);
    }

    fn set_tick(&self, tick: u32) {
        self.directory.ticks[self.partition].store(tick, Relaxed);
    }

    fn now(&self) -> Duration {
        self.time.get().unwrap_or_else(|| self.directory.clock.now())
    }

    fn write_lookahead(&self) -> usize {
        self.directory.write_lookahead.load(Relaxed).min(self.count.div_ceil(4))
    }

    fn prepare_evictions(&self, next: FrameId, after_next: FrameId) {
        let next = self.frame(next);
        self.directory.table.prefetch(next.page());
        prefetch_line(next.lsns());
        prefetch_line::<Header>(&self.frame(after_next));
    }
}
