//! A simulated pool, without page contents, threads or I/O.

mod read_ahead;
mod results;
mod ring;
mod table;

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use read_ahead::ReadAheadFile;
pub use results::{Outcome, Resident, SimulatorError, SimulatorStats};
pub use ring::SimulatorRing;
use table::{Frame, Table};

use crate::policy::config::Policy;
use crate::policy::frames::FrameView;
use crate::policy::read_ahead::StreamClock;
use crate::policy::replacer::{FrameId, Frames, Hits, Load, PageId, Replacer, Section, Source};

type Result<T, E = SimulatorError> = std::result::Result<T, E>;

/// This is about the time that an engine spends on a page, and gives 100,000 requests a second.
const DEFAULT_REQUEST_NANOSECONDS: u64 = 10_000;

/// Runs a policy on a sequence of requests, and counts the hits and misses.
///
/// The simulator has exactly the same misses as a pool that is used from one thread and has no
/// background writer. It stores only the identifiers of pages, and does no I/O.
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
    /// The frames from this one on have never held a page.
    first_unused: FrameId,
    /// Frames that a discard has emptied. The last one is reused first.
    free_list: Vec<u32>,
    /// Where to search next if the policy proposes no valid victim. Like a pool, the simulator then
    /// takes the frames in round-robin order.
    fallback_hand: FrameId,
    /// Whether a ring buffer or read-ahead has loaded a page. Until then, a hit need not read its
    /// frame's `source`.
    has_speculative_loads: bool,
    read_ahead_files: BTreeMap<u32, ReadAheadFile>,
    stream_clock: StreamClock,
    is_loading_window: bool,
    request_nanoseconds: u64,
    stats: SimulatorStats,
    keeps_reasons: bool,
    reason: Option<String>,
}

impl Simulator {
    /// The most frames that a simulator can have. With 4 KiB pages, that is a pool of 256 GiB.
    pub const MAX_FRAMES: usize = 1 << 26;

    /// Creates a simulator with `frames` empty frames.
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
            read_ahead_files: BTreeMap::new(),
            stream_clock: StreamClock::default(),
            is_loading_window: false,
            free_list: Vec::with_capacity(frames),
            request_nanoseconds: DEFAULT_REQUEST_NANOSECONDS,
            stats: SimulatorStats::default(),
            keeps_reasons: false,
            reason: None,
        })
    }

    /// Sets how far the simulated clock advances before each request. The default is 10 µs.
    pub fn set_request_time(&mut self, time: Duration) {
        self.request_nanoseconds = u64::try_from(time.as_nanos()).unwrap_or(u64::MAX);
    }

    /// Sets whether to record the [`reason`](Self::reason) for each victim. Recording slows misses
    /// down.
    pub fn set_keep_reasons(&mut self, keep: bool) {
        self.keeps_reasons = keep;
        self.reason = None;
    }

    /// Requests `page` for reading, and loads it if it is not resident.
    ///
    /// # Errors
    /// If the page is not resident and every frame is pinned.
    #[inline]
    pub fn read(&mut self, page: PageId) -> Result<Outcome> {
        self.start_request();
        match self.read_ahead_files.is_empty() {
            true => self.hit_or_miss(page),
            false => self.read_with_windows(page),
        }
    }

    /// Requests `page` for writing, which leaves it dirty.
    ///
    /// # Errors
    /// If the page is not resident and every frame is pinned.
    #[inline]
    pub fn write(&mut self, page: PageId) -> Result<Outcome> {
        self.request(page, true)
    }

    /// Acts as [`write`](Self::write) if `writes` is true, and otherwise as [`read`](Self::read).
    /// It avoids a branch that the processor would often mispredict.
    ///
    /// # Errors
    /// If the page is not resident and every frame is pinned.
    #[inline]
    pub fn request(&mut self, page: PageId, writes: bool) -> Result<Outcome> {
        self.read(page).inspect(|outcome| self.table.frames[outcome.frame].dirty |= writes)
    }

    /// Loads `page` unless it is resident. This does not count as a request, and does not advance
    /// the clock.
    ///
    /// # Errors
    /// If the page is not resident and every frame is pinned.
    pub fn read_ahead(&mut self, page: PageId) -> Result<Outcome> {
        if let Some(frame) = self.frame_of(page) {
            return Ok(Outcome::hit(frame));
        }
        let outcome = self.load(page, Source::ReadAhead)?;
        self.stats.read_ahead += 1;
        self.stats.read_calls += 1;
        Ok(outcome)
    }

    /// Adds a pin to a resident page. This does not count as a request. To simulate a pool's `pin`,
    /// call [`read`](Self::read) and then this method.
    ///
    /// # Errors
    /// If the page is not resident.
    pub fn pin(&mut self, page: PageId) -> Result<()> {
        let frame = self.frame_of(page).ok_or(SimulatorError::NotResident(page))?;
        let pins = &mut self.table.frames[frame].pins;
        *pins = pins.saturating_add(1);
        Ok(())
    }

    /// Removes one pin from `page`.
    ///
    /// # Errors
    /// If the page is not pinned.
    pub fn unpin(&mut self, page: PageId) -> Result<()> {
        let frame = self.frame_of(page).ok_or(SimulatorError::NotPinned(page))?;
        let pins = &mut self.table.frames[frame].pins;
        *pins = pins.checked_sub(1).ok_or(SimulatorError::NotPinned(page))?;
        Ok(())
    }

    /// Drops `page` without writing it back, and returns whether it was resident.
    ///
    /// # Errors
    /// If the page is pinned.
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

    /// Returns the statistics so far.
    #[inline]
    pub fn stats(&self) -> SimulatorStats {
        SimulatorStats { frames_examined: self.table.examined.get(), ..self.stats }
    }

    /// Resets the statistics to 0, for example after a warm-up.
    pub fn reset_stats(&mut self) {
        self.stats = SimulatorStats::default();
        self.table.examined.set(0);
    }

    /// Returns the number of frames, occupied or empty.
    pub fn frame_count(&self) -> usize {
        self.table.count()
    }

    /// Returns the frame that holds `page`, if the page is resident.
    #[inline]
    pub fn frame_of(&self, page: PageId) -> Option<FrameId> {
        self.table.index.find(page)
    }

    /// Iterates over the contents of the frames, starting at frame 0. An empty frame gives `None`.
    pub fn frames(&self) -> impl ExactSizeIterator<Item = Option<Resident>> + '_ {
        self.table.frames.iter().enumerate().map(|(id, frame)| {
            Some(Resident {
                page: self.table.page(id)?,
                pins: frame.pins,
                is_dirty: frame.dirty,
                is_read_ahead: frame.source == Some(Source::ReadAhead),
            })
        })
    }

    /// Returns the policy's description of its state. See [`Replacer::describe`].
    pub fn describe(&self) -> Vec<Section> {
        self.replacer.describe(Frames(&self.table))
    }

    /// Returns why the last victim was chosen, if [`set_keep_reasons`](Self::set_keep_reasons) was
    /// on at the time.
    pub fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }

    /// Returns up to `limit` of the policy's [likely next victims](Replacer::next_victims).
    pub fn next_victims(&self, limit: usize) -> Vec<FrameId> {
        let mut victims = Vec::new();
        self.replacer.next_victims(Frames(&self.table), &mut |frame| {
            victims.extend((victims.len() < limit).then_some(frame));
            victims.len() < limit
        });
        victims
    }

    /// Asks the policy to check its invariants. See [`Replacer::validate`].
    ///
    /// # Errors
    /// Returns a message that names the broken invariant.
    pub fn validate(&self) -> Result<(), String> {
        self.replacer.validate(Frames(&self.table))
    }

    /// The policy and its view of the frames, so that the conformance kit can call it directly.
    pub(super) fn policy(&mut self) -> (&mut dyn Replacer, Frames<'_>) {
        (&mut *self.replacer, Frames(&self.table))
    }

    /// Resizes the policy as a pool would, if it opts in. The pages in the frames that go are
    /// discarded, so none may be pinned. This is for the conformance kit.
    pub(super) fn try_resize(&mut self, frames: usize) -> bool {
        // A pool would rebuild a policy that refuses, so this asks before it changes anything.
        if !self.replacer.resize(Frames(&self.table)) {
            return false;
        }
        let retired = (frames..self.frame_count()).filter_map(|frame| self.table.page(frame));
        for page in retired.collect::<Vec<_>>() {
            self.discard(page).expect("no page is pinned");
        }
        self.free_list.retain(|&frame| (frame as usize) < frames);
        (self.first_unused, self.fallback_hand) = (self.first_unused.min(frames), 0);
        self.table.resize(frames);
        assert!(self.replacer.resize(Frames(&self.table)), "resize returned true and then false");
        true
    }

    #[inline]
    fn start_request(&mut self) {
        self.table.nanoseconds = self.table.nanoseconds.wrapping_add(self.request_nanoseconds);
    }

    #[inline(always)]
    fn hit_or_miss(&mut self, page: PageId) -> Result<Outcome> {
        if let Some(frame) = self.frame_of(page) {
            self.report_hit(frame);
            return Ok(Outcome::hit(frame));
        }
        self.load(page, Source::Request).inspect(|_| self.count_miss())
    }

    #[inline]
    fn count_miss(&mut self) {
        self.stats.misses += 1;
        self.stats.read_calls += 1;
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

    /// Loads an absent page. A [`Load`] is built anew for each call to the policy, because copying
    /// one that was just written stalls the CPU.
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

    /// Finds an evictable frame in a full pool. It is the policy's choice if that choice is valid.
    #[inline]
    fn propose(&mut self, page: PageId, source: Source) -> Option<FrameId> {
        match self.replacer.victim(Frames(&self.table), Load::new(page, source)) {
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
        self.explain(|_| "the policy proposed no evictable page".to_owned());
        Some(frame)
    }

    #[inline]
    fn explain(&mut self, reason: impl FnOnce(&Self) -> String) {
        if self.keeps_reasons {
            self.reason = Some(reason(self));
        }
    }

    /// Evicts the page in the evictable `frame`, and loads the absent `page` in its place.
    #[inline]
    pub(super) fn replace(&mut self, frame: FrameId, page: PageId, source: Source) -> Outcome {
        let evicted = Some(self.table.index.page(frame));
        let wrote_back = self.table.frames[frame].dirty;
        if self.table.frames[frame].source == Some(Source::Request) {
            self.replacer.on_evict(Frames(&self.table), frame, Load::new(page, source));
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
        let is_automatic = self.is_loading_window;
        self.replacer.on_load(Frames(&self.table), id, Load { page, source, is_automatic });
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
