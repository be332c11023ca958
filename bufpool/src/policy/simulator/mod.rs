//! A pool without pages, threads or I/O.

mod results;
mod ring;
mod table;

use std::fmt;
use std::time::Duration;

pub use results::{Outcome, Resident, SimulatorError, SimulatorStats};
pub use ring::SimulatorRing;
use table::{Frame, Table};

use crate::policy::config::Policy;
use crate::policy::frames::FrameView;
use crate::policy::replacer::{FrameId, Frames, Hits, Load, PageId, Replacer, Section, Source};

type Result<T, E = SimulatorError> = std::result::Result<T, E>;

/// About what an engine spends on a page: 100,000 requests a second.
const DEFAULT_REQUEST_NANOSECONDS: u64 = 10_000;

/// Runs a policy as a pool on one thread would, miss for miss, but holds only the pages' names.
///
/// ```
/// use bufpool::policy::{PageId, Policy, Simulator};
///
/// let mut simulator = Simulator::new(&Policy::lru(), 2)?;
/// let [a, b, c] = [1, 2, 3].map(|number| PageId::new(0, number));
/// simulator.read(a)?;
/// simulator.write(b)?;
/// assert!(simulator.read(a)?.is_hit);
/// let outcome = simulator.read(c)?;
/// assert_eq!((outcome.evicted, outcome.wrote_back), (Some(b), true));
/// assert_eq!(simulator.stats().misses, 3);
/// # Ok::<(), bufpool::policy::SimulatorError>(())
/// ```
pub struct Simulator {
    replacer: Box<dyn Replacer>,
    hits: Hits,
    table: Table,
    /// The frames from here on have never held a page.
    first_unused: FrameId,
    /// Frames emptied by a discard; the last is reused first.
    free_list: Vec<u32>,
    /// Where to look next if the policy names no victim. A pool too takes the frames in turn.
    fallback_hand: FrameId,
    /// Until a ring or a read-ahead has loaded a page, a hit need not look at its frame.
    has_speculative_loads: bool,
    request_nanoseconds: u64,
    stats: SimulatorStats,
    keeps_reasons: bool,
    reason: Option<String>,
}

impl Simulator {
    /// The most frames that a simulator takes: those of 256 GiB of 4 KiB pages.
    pub const MAX_FRAMES: usize = 1 << 26;

    /// A simulator of so many empty `frames`.
    ///
    /// # Errors
    /// If `frames` is 0 or above [`MAX_FRAMES`](Self::MAX_FRAMES).
    pub fn new(policy: &Policy, frames: usize) -> Result<Self> {
        if !(1..=Self::MAX_FRAMES).contains(&frames) {
            return Err(SimulatorError::FrameCount(frames));
        }
        let replacer = policy.build(frames);
        Ok(Self {
            hits: replacer.hits(),
            replacer,
            table: Table::new(frames),
            first_unused: 0,
            fallback_hand: 0,
            has_speculative_loads: false,
            free_list: Vec::with_capacity(frames),
            request_nanoseconds: DEFAULT_REQUEST_NANOSECONDS,
            stats: SimulatorStats::default(),
            keeps_reasons: false,
            reason: None,
        })
    }

    /// Sets how far the clock moves before each request. The default is 10 µs.
    pub fn set_request_time(&mut self, time: Duration) {
        self.request_nanoseconds = u64::try_from(time.as_nanos()).unwrap_or(u64::MAX);
    }

    /// Sets whether to keep each victim's [`reason`](Self::reason), which slows misses down.
    pub fn set_keep_reasons(&mut self, keep: bool) {
        self.keeps_reasons = keep;
        self.reason = None;
    }

    /// Requests `page`.
    ///
    /// # Errors
    /// If it is not resident and every frame is pinned.
    #[inline]
    pub fn read(&mut self, page: PageId) -> Result<Outcome> {
        self.start_request();
        if let Some(frame) = self.frame_of(page) {
            self.report_hit(frame);
            return Ok(Outcome::hit(frame));
        }
        self.load(page, Source::Request).inspect(|_| self.stats.misses += 1)
    }

    /// Requests `page`, and leaves it dirty.
    ///
    /// # Errors
    /// If it is not resident and every frame is pinned.
    #[inline]
    pub fn write(&mut self, page: PageId) -> Result<Outcome> {
        self.request(page, true)
    }

    /// [`write`](Self::write) or [`read`](Self::read), without a branch for the processor to guess.
    ///
    /// # Errors
    /// If the page is not resident and every frame is pinned.
    #[inline]
    pub fn request(&mut self, page: PageId, writes: bool) -> Result<Outcome> {
        self.read(page).inspect(|outcome| self.table.frames[outcome.frame].dirty |= writes)
    }

    /// Loads `page` unless it is resident. That is no request, and takes no time.
    ///
    /// # Errors
    /// If it is not resident and every frame is pinned.
    pub fn read_ahead(&mut self, page: PageId) -> Result<Outcome> {
        if let Some(frame) = self.frame_of(page) {
            return Ok(Outcome::hit(frame));
        }
        self.load(page, Source::ReadAhead).inspect(|_| self.stats.read_ahead += 1)
    }

    /// Adds a pin to a resident page. That is no request: a pool's `pin` is a
    /// [`read`](Self::read) and then this.
    ///
    /// # Errors
    /// If it is not resident.
    pub fn pin(&mut self, page: PageId) -> Result<()> {
        let frame = self.frame_of(page).ok_or(SimulatorError::NotResident(page))?;
        let pins = &mut self.table.frames[frame].pins;
        *pins = pins.saturating_add(1);
        Ok(())
    }

    /// Takes one pin off `page`.
    ///
    /// # Errors
    /// If it has none.
    pub fn unpin(&mut self, page: PageId) -> Result<()> {
        let frame = self.frame_of(page).ok_or(SimulatorError::NotPinned(page))?;
        let pins = &mut self.table.frames[frame].pins;
        *pins = pins.checked_sub(1).ok_or(SimulatorError::NotPinned(page))?;
        Ok(())
    }

    /// Drops `page` without writing it, and says whether it was resident.
    ///
    /// # Errors
    /// If it is pinned.
    pub fn discard(&mut self, page: PageId) -> Result<bool> {
        let Some(frame) = self.frame_of(page) else { return Ok(false) };
        if !self.table.frames[frame].is_evictable() {
            return Err(SimulatorError::Pinned(page));
        }
        self.replacer.on_remove(Frames(&self.table), frame);
        self.table.index.remove(frame);
        self.table.frames[frame].source = None;
        self.table.frames[frame].dirty = false;
        self.free_list.push(frame as u32);
        Ok(true)
    }

    /// The counts so far.
    #[inline]
    pub fn stats(&self) -> SimulatorStats {
        SimulatorStats { frames_examined: self.table.examined.get(), ..self.stats }
    }

    /// Sets the counts to 0, as after a warm-up.
    pub fn reset_stats(&mut self) {
        self.stats = SimulatorStats::default();
        self.table.examined.set(0);
    }

    /// The number of frames, full or empty.
    pub fn frame_count(&self) -> usize {
        self.table.count()
    }

    /// The frame that holds `page`, if it is resident.
    #[inline]
    pub fn frame_of(&self, page: PageId) -> Option<FrameId> {
        self.table.index.find(page)
    }

    /// What each frame holds, from frame 0.
    pub fn frames(&self) -> impl ExactSizeIterator<Item = Option<Resident>> + '_ {
        self.table.frames.iter().enumerate().map(|(id, frame)| {
            Some(Resident { page: self.table.page(id)?, pins: frame.pins, is_dirty: frame.dirty })
        })
    }

    /// The policy's own state; see [`Replacer::describe`].
    pub fn describe(&self) -> Vec<Section> {
        self.replacer.describe(Frames(&self.table))
    }

    /// Why the last victim was chosen, if [`set_keep_reasons`](Self::set_keep_reasons) was on by then.
    pub fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }

    /// The first `limit` of the policy's [likely next victims](Replacer::next_victims).
    pub fn next_victims(&self, limit: usize) -> Vec<FrameId> {
        let mut victims = Vec::new();
        self.replacer.next_victims(Frames(&self.table), &mut |frame| {
            victims.extend((victims.len() < limit).then_some(frame));
            victims.len() < limit
        });
        victims
    }

    /// Has the policy recount its books; see [`Replacer::validate`].
    ///
    /// # Errors
    /// Says which invariant is broken.
    pub fn validate(&self) -> Result<(), String> {
        self.replacer.validate(Frames(&self.table))
    }

    /// The policy and what it sees, for the conformance kit to question directly.
    pub(super) fn policy(&mut self) -> (&mut dyn Replacer, Frames<'_>) {
        (&mut *self.replacer, Frames(&self.table))
    }

    #[inline]
    fn start_request(&mut self) {
        self.table.nanoseconds = self.table.nanoseconds.wrapping_add(self.request_nanoseconds);
    }

    #[inline]
    fn report_hit(&mut self, frame: FrameId) {
        self.stats.hits += 1;
        if self.has_speculative_loads
            && self.table.frames[frame].source.replace(Source::Request) == Some(Source::ReadAhead)
        {
            return self.replacer.on_first_use(Frames(&self.table), frame);
        }
        match self.hits {
            Hits::Counted { max, .. } => self.count_hit(frame, max),
            Hits::Due if !Hits::is_due(self.table.mark(frame), self.table.tick.get()) => {}
            _ => self.replacer.on_hit(Frames(&self.table), frame),
        }
    }

    #[inline]
    fn count_hit(&self, frame: FrameId, max: u32) {
        let mark = &self.table.frames[frame].mark;
        mark.set(mark.get() + u32::from(mark.get() < max));
    }

    /// A [`Load`] is built afresh for each call: copying one that was just written stalls the CPU.
    #[inline]
    fn load(&mut self, page: PageId, source: Source) -> Result<Outcome> {
        if let Some(frame) = self.take_empty_frame() {
            self.fill(frame, page, source);
            return Ok(Outcome { is_hit: false, frame, evicted: None, wrote_back: false });
        }
        let frame = self.propose(page, source).ok_or(SimulatorError::AllPinned(page))?;
        Ok(self.replace(frame, page, source))
    }

    #[inline]
    fn take_empty_frame(&mut self) -> Option<FrameId> {
        if let Some(frame) = self.free_list.pop() {
            return Some(frame as usize);
        }
        let frame = self.first_unused;
        (frame < self.table.frames.len()).then(|| {
            self.first_unused += 1;
            frame
        })
    }

    /// An evictable frame of a full pool: the policy's choice, if that is one.
    #[inline]
    fn propose(&mut self, page: PageId, source: Source) -> Option<FrameId> {
        match self.replacer.victim(Frames(&self.table), Load { page, source }) {
            Some(frame) if self.table.frames.get(frame).is_some_and(Frame::is_evictable) => {
                self.explain(|this| this.replacer.reason(Frames(&this.table), frame));
                Some(frame)
            }
            _ => self.fallback_victim(),
        }
    }

    #[cold]
    fn fallback_victim(&mut self) -> Option<FrameId> {
        let mut in_order = (self.fallback_hand..self.frame_count()).chain(0..self.fallback_hand);
        let frame = in_order.find(|&frame| self.table.frames[frame].is_evictable())?;
        self.fallback_hand = frame + 1;
        self.stats.bad_proposals += 1;
        self.explain(|_| "the policy named no page that could leave".to_owned());
        Some(frame)
    }

    #[inline]
    fn explain(&mut self, reason: impl FnOnce(&Self) -> String) {
        if self.keeps_reasons {
            self.reason = Some(reason(self));
        }
    }

    /// Puts an absent page in the place of that in the evictable `frame`.
    #[inline]
    pub(super) fn replace(&mut self, frame: FrameId, page: PageId, source: Source) -> Outcome {
        let evicted = Some(self.table.index.page(frame));
        let wrote_back = self.table.frames[frame].dirty;
        if self.table.frames[frame].source == Some(Source::Request) {
            self.replacer.on_evict(Frames(&self.table), frame, Load { page, source });
        } else {
            self.replacer.on_remove(Frames(&self.table), frame);
        }
        self.table.index.remove(frame);
        self.stats.evictions += 1;
        self.stats.write_backs += u64::from(wrote_back);
        self.fill(frame, page, source);
        Outcome { is_hit: false, frame, evicted, wrote_back }
    }

    #[inline]
    fn fill(&mut self, id: FrameId, page: PageId, source: Source) {
        let frame = &mut self.table.frames[id];
        frame.mark.set(0);
        frame.dirty = false;
        frame.source = Some(source);
        self.has_speculative_loads |= source != Source::Request;
        frame.generation = frame.generation.wrapping_add(1);
        self.table.index.insert(id, page);
        self.replacer.on_load(Frames(&self.table), id, Load { page, source });
    }
}

impl fmt::Debug for Simulator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulator")
            .field("frames", &self.frame_count())
            .field("stats", &self.stats())
            .finish_non_exhaustive()
    }
}
