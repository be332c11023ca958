//! A test kit that checks whether a [`Replacer`](super::Replacer) keeps the trait's contract. It
//! works on your own policies as well as the library's.
//!
//! ```
//! use bufpool::policy::{Policy, conformance};
//!
//! conformance::check(&Policy::clock())?;
//! # Ok::<(), conformance::Violation>(())
//! ```

use std::cell::Cell;
use std::fmt;
use std::time::Duration;

use super::config::Policy;
use super::parts::FilteredFrames;
use super::replacer::{FrameId, Frames, Load, PageId, Source};
use super::simulator::{Simulator, SimulatorRing};
use crate::os::contain;

/// The pool sizes to test: every tiny size, where percentages round to 0, and two sizes at which
/// ring buffers and lists have some length.
const SIZES: [usize; 10] = [1, 2, 3, 4, 5, 6, 7, 8, 24, 64];
const STEPS: usize = 3000;
/// After this many steps the mix of operations changes, and each frame is tried as the only victim.
const PHASE: usize = 500;
/// A search that makes more queries than this for each frame is considered endless.
const MAX_QUERIES_PER_FRAME: usize = 10_000;

/// How a policy broke its contract.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Violation {
    /// The policy's name and settings.
    pub policy: String,
    /// The number of frames in the run.
    pub frames: usize,
    /// The seed with which [`check_seeded`] repeats the run.
    pub seed: u64,
    /// The number of steps that succeeded before the violation.
    pub step: usize,
    /// What went wrong.
    pub problem: String,
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { policy, frames, seed, step, problem } = self;
        write!(f, "policy {policy} with {frames} frames, seed {seed}, step {step}: {problem}")
    }
}

impl std::error::Error for Violation {}

/// Runs `policy` through everything that a pool may do to it, at pool sizes from 1 frame up.
///
/// The steps are random reads, writes, pins, discards, read-ahead and ring buffer accesses. The kit
/// also asks for victims that it then does not evict, or evicts only after other misses. Throughout
/// the run it checks the following:
///
/// - Each victim is evictable, and the policy finds one whenever there is an evictable frame, even
///   if there is only one.
/// - The search for a victim ends, even when every frame is pinned.
/// - [`validate`](super::Replacer::validate) passes after each step.
/// - [`next_victims`](super::Replacer::next_victims) names only frames that exist, and stops when
///   it is told to.
/// - A policy that opts in to [`resize`](super::Replacer::resize) passes all this at its new sizes.
/// - No method panics, including `describe` and `reason`.
///
/// # Errors
/// Returns the first violation, at the smallest pool size that has one.
pub fn check(policy: &Policy) -> Result<(), Violation> {
    check_seeded(policy, 0)
}

/// Like [`check`], but each `seed` gives a different sequence of random steps.
///
/// # Errors
/// Returns the first violation, at the smallest pool size that has one.
pub fn check_seeded(policy: &Policy, seed: u64) -> Result<(), Violation> {
    SIZES.into_iter().try_for_each(|frames| {
        let mut step = 0;
        contain(|| Run::new(policy, frames, seed)?.all_steps(&mut step))
            .unwrap_or_else(|message| Err(format!("it panicked: {message}")))
            .map_err(|problem| Violation {
                policy: policy.to_string(),
                frames,
                seed,
                step,
                problem,
            })
    })
}

type Checked<T = ()> = Result<T, String>;

struct Run {
    simulator: Simulator,
    random: fastrand::Rng,
    /// Draws the sizes, apart from the steps.
    sizes: fastrand::Rng,
    first_size: usize,
    rings: [SimulatorRing; 2],
    pins: Vec<PageId>,
    /// Victims that were proposed and are not yet claimed.
    proposals: Vec<(FrameId, Load)>,
    /// The number of distinct pages that this phase requests.
    page_range: u64,
    /// The most pins that this phase holds at a time.
    max_pins: usize,
    fresh_pages: u64,
}

impl Run {
    fn new(policy: &Policy, frames: usize, seed: u64) -> Checked<Self> {
        let mut simulator = Simulator::new(policy, frames).map_err(|error| error.to_string())?;
        simulator.set_keep_reasons(true);
        Ok(Self {
            rings: [simulator.ring(1), simulator.ring(frames)],
            simulator,
            random: fastrand::Rng::with_seed(seed.wrapping_mul(1000).wrapping_add(frames as u64)),
            sizes: fastrand::Rng::with_seed(!seed),
            first_size: frames,
            pins: Vec::new(),
            proposals: Vec::new(),
            page_range: 0,
            max_pins: 0,
            fresh_pages: 0,
        })
    }

    fn all_steps(&mut self, step: &mut usize) -> Checked {
        self.check_state()?;
        self.simulator.describe();
        while *step < STEPS {
            self.start_phase();
            for _ in 0..PHASE {
                self.random_step()?;
                self.check_state()?;
                *step += 1;
            }
            self.try_each_frame_as_the_only_victim()?;
            self.resize()?;
        }
        Ok(())
    }

    /// Gives the policy from 1 to twice its first number of frames, if it can adapt to that.
    fn resize(&mut self) -> Checked {
        let frames = self.sizes.usize(1..=2 * self.first_size);
        if self.simulator.try_resize(frames) {
            self.proposals.clear();
            self.rings = [self.simulator.ring(1), self.simulator.ring(frames)];
        }
        self.check_state()
    }

    fn start_phase(&mut self) {
        let frames = self.simulator.frame_count();
        self.page_range = self.random.u64(1..=3) * frames as u64 + 1;
        self.max_pins = [1, frames / 2, 2 * frames][self.random.usize(..3)];
        let microseconds = [0, 10, 300_000][self.random.usize(..3)];
        self.simulator.set_request_time(Duration::from_micros(microseconds));
    }

    fn random_step(&mut self) -> Checked {
        // The smaller of two draws favours some pages, so that there are hot ones.
        let number = self.random.u64(..self.page_range).min(self.random.u64(..self.page_range));
        let page = PageId::new((number % 2) as u32, number / 2);
        if self.is_full() && !self.has_evictable_frame() {
            // The simulator would also ask for a victim, but it could not stop an endless search.
            self.propose_fresh()?;
        }
        let ring = &mut self.rings[self.random.usize(..2)];
        // Any of these can fail because of pins, which is not the policy's fault.
        match self.random.u8(..100) {
            0..40 => _ = self.simulator.read(page),
            40..50 => _ = self.simulator.write(page),
            50..57 => _ = self.simulator.ring_read(ring, page),
            57..60 => _ = self.simulator.ring_write(ring, page),
            60..65 => _ = self.simulator.read_ahead(page),
            65..69 => _ = self.simulator.discard(page),
            69..81 if self.pins.len() < self.max_pins => self.pin(page),
            69..88 => self.unpin_one(),
            88..94 => self.propose_for_later(page)?,
            94..98 => self.claim_a_proposal(),
            _ => _ = self.simulator.describe(),
        }
        Ok(())
    }

    fn pin(&mut self, page: PageId) {
        self.pins.extend(self.simulator.pin(page).ok().map(|()| page));
    }

    fn unpin_one(&mut self) {
        if !self.pins.is_empty() {
            let page = self.pins.swap_remove(self.random.usize(..self.pins.len()));
            _ = self.simulator.unpin(page);
        }
    }

    fn is_full(&self) -> bool {
        self.simulator.frames().all(|frame| frame.is_some())
    }

    fn has_evictable_frame(&self) -> bool {
        self.simulator.frames().flatten().any(|resident| resident.pins == 0)
    }

    fn fresh_page(&mut self) -> PageId {
        self.fresh_pages += 1;
        PageId::new(2, self.fresh_pages)
    }

    fn propose_fresh(&mut self) -> Checked<Option<FrameId>> {
        let page = self.fresh_page();
        self.propose(Load::new(page, Source::Request))
    }

    /// Asks for a victim, and checks the answer.
    fn propose(&mut self, load: Load) -> Checked<Option<FrameId>> {
        let has_evictable_frame = self.has_evictable_frame();
        let (policy, frames) = self.simulator.policy();
        let queries_left = Cell::new(MAX_QUERIES_PER_FRAME * frames.count());
        let is_visible = |_| {
            assert!(queries_left.get() > 0, "the search for a victim does not end");
            queries_left.set(queries_left.get() - 1);
            true
        };
        match policy.victim(Frames(&FilteredFrames { frames, is_visible }), load) {
            None if has_evictable_frame => Err("it found no victim, though there was one".into()),
            Some(frame) if frame >= frames.count() || !frames.is_evictable(frame) => {
                Err(format!("it proposed frame {frame}, which is not evictable"))
            }
            victim => Ok(victim),
        }
    }

    fn propose_for_later(&mut self, page: PageId) -> Checked {
        if self.is_full() && self.simulator.frame_of(page).is_none() {
            let source = [Source::Request, Source::ReadAhead, Source::Ring][self.random.usize(..3)];
            let load = Load::new(page, source);
            let victim = self.propose(load)?;
            self.proposals.extend(victim.map(|frame| (frame, load)));
        }
        Ok(())
    }

    /// Evicts the page that is now in a frame that was proposed earlier, if a pool still could.
    fn claim_a_proposal(&mut self) {
        if let Some((frame, load)) = self.proposals.pop()
            && self.simulator.frame_of(load.page).is_none()
            && self.simulator.policy().1.is_evictable(frame)
        {
            self.simulator.replace(frame, load.page, load.source);
        }
    }

    /// Pins every page and then unpins one at a time. This also reveals any frame that the policy
    /// has lost track of.
    fn try_each_frame_as_the_only_victim(&mut self) -> Checked {
        self.unpin_all();
        while !self.is_full() {
            let page = self.fresh_page();
            _ = self.simulator.read(page);
        }
        let mut pages: Vec<_> = self.simulator.frames().flatten().map(|held| held.page).collect();
        pages.iter().for_each(|&page| self.pin(page));
        self.propose_fresh()?;
        self.random.shuffle(&mut pages);
        for page in pages {
            self.pins.retain(|&pinned| pinned != page);
            _ = self.simulator.unpin(page);
            self.propose_fresh()?;
            // Half of the pages are evicted. The others keep their history for the next phase.
            let next = if self.random.bool() { self.fresh_page() } else { page };
            _ = self.simulator.read(next);
            self.pin(next);
            self.check_state()?;
        }
        self.unpin_all();
        Ok(())
    }

    fn unpin_all(&mut self) {
        while !self.pins.is_empty() {
            self.unpin_one();
        }
    }

    fn check_state(&mut self) -> Checked {
        if self.simulator.stats().bad_proposals > 0 {
            return Err("it proposed no evictable frame, though there was one".into());
        }
        self.simulator.validate().map_err(|problem| format!("validate failed: {problem}"))?;
        let wanted = self.random.usize(1..=self.simulator.frame_count());
        let (policy, frames) = self.simulator.policy();
        let mut named = 0;
        policy.next_victims(frames, &mut |frame| {
            assert!(
                frame < frames.count(),
                "next_victims named frame {frame}, which does not exist"
            );
            assert!(named < wanted, "next_victims went on after it was told to stop");
            named += 1;
            named < wanted
        });
        Ok(())
    }
}
