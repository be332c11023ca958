//! The weights of the two experts of Cacheus, and the rate at which they are learned.

use std::f64::consts::LN_2;

use fastrand::Rng;

// These limits are the authors'.
/// An expert with no weight would never be chosen, and so could never recover.
const MIN_WEIGHT: f64 = 0.01;
const MIN_RATE: f64 = 0.001;
/// After this many windows without a gain in hits, the learning rate restarts at a random value.
const MAX_WINDOWS_WITHOUT_GAIN: u32 = 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Expert {
    Lru,
    Lfu,
}

/// Multiplicative weights, with a learning rate that is tuned by hill climbing on the hit count.
pub(super) struct Weights {
    rng: Rng,
    lru_weight: f64,
    rate: f64,
    /// The learning rate is adjusted after each window of this many requests.
    window: usize,
    requests: usize,
    hits: usize,
    /// The rate and the hits of the window before.
    previous: (f64, usize),
    windows_without_gain: u32,
}

impl Weights {
    pub(super) fn new(window: usize, rng: Rng) -> Self {
        // The rate with the least regret for two experts over one window.
        let rate = (2.0 * LN_2 / window as f64).sqrt().clamp(MIN_RATE, 1.0);
        let previous = (0.0, 0);
        Self {
            rng,
            lru_weight: 0.5,
            rate,
            window,
            requests: 0,
            hits: 0,
            previous,
            windows_without_gain: 0,
        }
    }

    pub(super) fn weight(&self, expert: Expert) -> f64 {
        if expert == Expert::Lru { self.lru_weight } else { 1.0 - self.lru_weight }
    }

    pub(super) fn pick(&mut self) -> Expert {
        if self.rng.f64() < self.lru_weight { Expert::Lru } else { Expert::Lfu }
    }

    pub(super) fn penalize(&mut self, expert: Expert) {
        let mut weights = [self.lru_weight, 1.0 - self.lru_weight];
        weights[expert as usize] *= (-self.rate).exp();
        let weight = weights[0] / (weights[0] + weights[1]);
        self.lru_weight = weight.clamp(MIN_WEIGHT, 1.0 - MIN_WEIGHT);
    }

    pub(super) fn count_request(&mut self, hit: bool) {
        self.requests += 1;
        self.hits += usize::from(hit);
        if self.requests == self.window {
            let next = self.next_rate().clamp(MIN_RATE, 1.0);
            self.previous = (self.rate, self.hits);
            (self.rate, self.requests, self.hits) = (next, 0, 0);
        }
    }

    /// Moves the rate further in the direction that gained hits. If there is no such direction and
    /// the hits have fallen or are zero, tries a random direction.
    fn next_rate(&mut self) -> f64 {
        let change = self.rate - self.previous.0;
        let gain = self.hits as f64 - self.previous.1 as f64;
        if change.abs() >= MIN_RATE && gain != 0.0 {
            self.windows_without_gain = 0;
            return self.rate * (1.0 + change * gain.signum());
        }
        if gain >= 0.0 && self.hits > 0 {
            return self.rate;
        }
        self.windows_without_gain = (self.windows_without_gain + 1) % MAX_WINDOWS_WITHOUT_GAIN;
        match self.windows_without_gain {
            0 => self.rng.f64(),
            _ => self.rate * if self.rng.bool() { 1.25 } else { 0.75 },
        }
    }
}
