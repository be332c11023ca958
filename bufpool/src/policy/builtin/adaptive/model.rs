//! Learns what a page is worth from its class, its age and its file.
//!
//! For each class and band of ages it counts the uses that came, and the ticks that pages spent
//! waiting, whether or not a use came. Their quotient is the rate of use.

use std::array;
use std::ops::RangeInclusive;

use super::bands::{BANDS, Bands};
use super::files::Files;
use super::record::{CLASSES, GAPS, Record, STEPS};

/// Evidence fades by 1/e in so many turnovers. A page's age tells of a change long before that.
const MEMORY_TURNOVERS: f64 = 32.0;
/// A small pool needs more turnovers than that to gather enough of it.
const MIN_MEMORY_TICKS: f64 = 16_384.0;
/// A guess counts for this many uses: enough that one lucky use does not sway a rate.
const GUESS_WEIGHT: f32 = 8.0;
/// Before any evidence, a page used once is expected to be used this often in a turnover...
const FIRST_GUESS: f32 = 0.15;
/// ...and each step of the count adds this, so that the policy starts out much like LFU.
const FIRST_GUESS_PER_STEP: f32 = 1.0;
/// A page is guessed to be this much more likely to be used when its last gap has passed again.
const RHYTHM: f32 = 2.0;
/// Each refresh covers one step, so that all are refreshed about 36 times a turnover.
const REFRESHES_PER_TURNOVER: u32 = 256;
/// A refresh costs as much as ten misses. A small pool pays for that often at first, when each use
/// is news, and then for each 1/512 by which its experience has grown.
const SMALL_POOL_REFRESH_TICKS: RangeInclusive<u32> = 8..=128;
const EXPERIENCE_PER_REFRESH: u32 = 512;
/// Three bands to a step spread the gaps from 1/64 of a turnover to 16 turnovers.
const BANDS_PER_GAP: usize = 3;
/// The first bands are shorter than any counted gap.
const BANDS_BELOW_GAPS: usize = 2;
/// Fading stops here, short of subnormal numbers, which are slow.
pub(super) const NEGLIGIBLE: f64 = 1e-9;

type ByBand<T> = [T; BANDS];

/// The sums are `f64` because those of a large pool outgrow the 24 bits of an `f32`.
#[derive(Clone)]
struct Class {
    uses: ByBand<f64>,
    waited: ByBand<f64>,
    rate: ByBand<f32>,
}

pub(super) struct Model {
    bands: Bands,
    classes: Vec<Class>,
    /// Apart from the evidence, because each search reads dozens of these.
    worths: Box<[ByBand<f32>; CLASSES]>,
    files: Files,
    turnover: u32,
    /// The ticks up to the next refresh, from the start.
    experience: u32,
    ticks_to_refresh: u32,
    next_step: usize,
}

impl Model {
    pub(super) fn new(frames: usize) -> Self {
        let blank = Class { uses: [0.0; BANDS], waited: [0.0; BANDS], rate: [0.0; BANDS] };
        let mut model = Self {
            bands: Bands::new(frames),
            classes: vec![blank; STEPS * GAPS],
            worths: Box::new([[0.0; BANDS]; CLASSES]),
            files: Files::new(),
            turnover: frames as u32,
            experience: 0,
            ticks_to_refresh: 0,
            next_step: 0,
        };
        (0..STEPS).for_each(|step| model.refresh(step, 1.0));
        model.schedule_refresh();
        model
    }

    /// The hits that the page is expected to earn for each tick that it holds a frame.
    #[inline]
    pub(super) fn worth(&self, record: Record, age: u32) -> f32 {
        self.worths[record.class()][self.bands.of(age)] * self.files.factor(record)
    }

    /// The step of a gap of so many ticks between two uses.
    pub(super) fn gap(&self, ticks: u32) -> usize {
        gap_of(self.bands.of(ticks))
    }

    /// Notes that a page was used at this `age`.
    pub(super) fn count_use(&mut self, record: Record, age: u32) {
        let band = self.bands.of(age);
        self.classes[record.class()].uses[band] += 1.0;
        self.files.count_use(record, band);
    }

    /// Notes that a page spent `ticks` at about this `age`.
    #[inline]
    pub(super) fn count_wait(&mut self, record: Record, age: u32, ticks: f64) {
        let band = self.bands.of(age);
        let class = &mut self.classes[record.class()];
        class.waited[band] += ticks;
        self.files.expect_uses(record, band, f64::from(class.rate[band]) * ticks);
    }

    #[inline]
    pub(super) fn tick(&mut self) {
        self.ticks_to_refresh -= 1;
        if self.ticks_to_refresh == 0 {
            self.refresh_next_step();
        }
    }

    /// Whether every worth is a number that can be ranked.
    pub(super) fn is_sound(&self) -> bool {
        self.worths.as_flattened().iter().all(|worth| worth.is_finite() && worth.is_sign_positive())
    }

    fn schedule_refresh(&mut self) {
        let (least, most) = SMALL_POOL_REFRESH_TICKS.into_inner();
        let if_small = (self.experience / EXPERIENCE_PER_REFRESH).clamp(least, most);
        self.ticks_to_refresh = if_small.max(self.turnover / REFRESHES_PER_TURNOVER);
        self.experience = self.experience.saturating_add(self.ticks_to_refresh);
    }

    fn refresh_next_step(&mut self) {
        self.schedule_refresh();
        let round = f64::from(self.ticks_to_refresh) * STEPS as f64;
        let memory = (MEMORY_TURNOVERS * f64::from(self.turnover)).max(MIN_MEMORY_TICKS);
        let kept = 1.0 / (1.0 + round / memory);
        self.refresh(self.next_step, kept);
        self.next_step = (self.next_step + 1) % STEPS;
        if self.next_step == 0 {
            self.files.refresh(kept);
        }
    }

    /// Recomputes the classes of one step, and lets all but a share of their evidence fade. Each
    /// leans on them all, and they on the first guess.
    fn refresh(&mut self, step: usize, kept: f64) {
        // A page used once has no gap.
        let classes = &mut self.classes[step * GAPS..][..if step == 0 { 1 } else { GAPS }];
        let guess = (FIRST_GUESS + FIRST_GUESS_PER_STEP * step as f32) / self.turnover as f32;
        let pooled: ByBand<f32> = array::from_fn(|band| {
            let uses = classes.iter().map(|class| class.uses[band]).sum();
            let waited = classes.iter().map(|class| class.waited[band]).sum();
            estimate(uses, waited, guess)
        });
        for (gap, class) in classes.iter_mut().enumerate() {
            class.rate = array::from_fn(|band| {
                let rhythm = if step > 0 && gap_of(band) == gap { RHYTHM } else { 1.0 };
                estimate(class.uses[band], class.waited[band], pooled[band] * rhythm)
            });
            self.worths[step * GAPS + gap] = worths(&class.rate, &self.bands.widths);
            for sum in class.uses.iter_mut().chain(&mut class.waited) {
                *sum = (*sum * kept).max(NEGLIGIBLE);
            }
        }
    }
}

fn gap_of(band: usize) -> usize {
    band.saturating_sub(BANDS_BELOW_GAPS) / BANDS_PER_GAP
}

/// A rate of use, pulled toward `guess` while the evidence is thin.
fn estimate(uses: f64, waited: f64, guess: f32) -> f32 {
    (uses as f32 + GUESS_WEIGHT) / (waited as f32 + GUESS_WEIGHT / guess)
}

/// Keeping a page through some bands, or until it is used.
#[derive(Clone, Copy, Default)]
struct Stay {
    /// The chance of a use.
    hits: f32,
    /// How long the page is expected to hold its frame.
    ticks: f32,
}

impl Stay {
    fn new(rate: f32, width: f32) -> Self {
        // 1 - exp(-x) to the second order, in plain arithmetic that is alike on every machine.
        let x = rate * width;
        let odds = x + x * x / 2.0;
        let hits = odds / (1.0 + odds);
        Self { hits, ticks: hits / rate }
    }

    fn then(self, later: Self) -> Self {
        let unused = (1.0 - self.hits).max(0.0);
        Self { hits: self.hits + unused * later.hits, ticks: self.ticks + unused * later.ticks }
    }

    fn pays_as_well_as(self, other: Self) -> bool {
        self.hits * other.ticks >= other.hits * self.ticks
    }
}

/// The hits per tick of the best stay that starts in each band (its Gittins index).
///
/// Going from old to young, a stay takes in the following ones for as long as they pay at least as
/// well. Each is taken in once, so the work is linear.
fn worths(rates: &ByBand<f32>, widths: &ByBand<f32>) -> ByBand<f32> {
    let mut stays: ByBand<Stay> = array::from_fn(|band| Stay::new(rates[band], widths[band]));
    let mut ends: ByBand<usize> = array::from_fn(|band| band + 1);
    for band in (0..BANDS).rev() {
        let (mut stay, mut end) = (stays[band], ends[band]);
        while end < BANDS && stays[end].pays_as_well_as(stay) {
            (stay, end) = (stay.then(stays[end]), ends[end]);
        }
        (stays[band], ends[band]) = (stay, end);
    }
    stays.map(|stay| stay.hits / stay.ticks)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn worth_is_the_best_over_every_age_to_give_up() {
        let mut random = fastrand::Rng::with_seed(1);
        let widths = Bands::new(1000).widths;
        for _ in 0..200 {
            let rates = array::from_fn(|_| 10f32.powf(-2.0 - 5.0 * random.f32()));
            for (band, worth) in worths(&rates, &widths).into_iter().enumerate() {
                let (mut stay, mut best) = (Stay::default(), 0f32);
                for last in band..BANDS {
                    stay = stay.then(Stay::new(rates[last], widths[last]));
                    best = best.max(stay.hits / stay.ticks);
                }
                assert!((worth / best - 1.0).abs() < 1e-3, "band {band}: {worth}, not {best}");
            }
        }
    }
}
