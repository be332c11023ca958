//! How far Cacheus trusts each expert, and how fast that changes.

use std::f64::consts::LN_2;

use fastrand::Rng;

// The limits are the authors'.
/// An expert that was never heard could never prove itself again.
const LEAST_SHARE: f64 = 0.01;
const LEAST_RATE: f64 = 0.001;
/// After so many windows without gain, the climb starts afresh.
const PATIENCE: u32 = 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Expert {
    Lru,
    Lfu,
}

/// Multiplicative weights, with a learning rate that climbs toward more hits.
pub(super) struct Trust {
    rng: Rng,
    lru_share: f64,
    rate: f64,
    /// The rate is judged after each window of so many requests.
    window: usize,
    requests: usize,
    hits: usize,
    /// The rate and the hits of the window before.
    previous: (f64, usize),
    fruitless_windows: u32,
}

impl Trust {
    pub(super) fn new(window: usize, rng: Rng) -> Self {
        // The rate with the least regret for two experts over one window.
        let rate = (2.0 * LN_2 / window as f64).sqrt().clamp(LEAST_RATE, 1.0);
        let previous = (0.0, 0);
        Self {
            rng,
            lru_share: 0.5,
            rate,
            window,
            requests: 0,
            hits: 0,
            previous,
            fruitless_windows: 0,
        }
    }

    pub(super) fn share(&self, expert: Expert) -> f64 {
        if expert == Expert::Lru { self.lru_share } else { 1.0 - self.lru_share }
    }

    pub(super) fn pick(&mut self) -> Expert {
        if self.rng.f64() < self.lru_share { Expert::Lru } else { Expert::Lfu }
    }

    pub(super) fn blame(&mut self, expert: Expert) {
        let mut weights = [self.lru_share, 1.0 - self.lru_share];
        weights[expert as usize] *= (-self.rate).exp();
        let share = weights[0] / (weights[0] + weights[1]);
        self.lru_share = share.clamp(LEAST_SHARE, 1.0 - LEAST_SHARE);
    }

    pub(super) fn count_request(&mut self, hit: bool) {
        self.requests += 1;
        self.hits += usize::from(hit);
        if self.requests == self.window {
            let next = self.next_rate().clamp(LEAST_RATE, 1.0);
            self.previous = (self.rate, self.hits);
            (self.rate, self.requests, self.hits) = (next, 0, 0);
        }
    }

    /// Goes on in the direction that brought more hits. With no direction and no gain, tries one.
    fn next_rate(&mut self) -> f64 {
        let change = self.rate - self.previous.0;
        let gain = self.hits as f64 - self.previous.1 as f64;
        if change.abs() >= LEAST_RATE && gain != 0.0 {
            self.fruitless_windows = 0;
            return self.rate * (1.0 + change * gain.signum());
        }
        if gain >= 0.0 && self.hits > 0 {
            return self.rate;
        }
        self.fruitless_windows = (self.fruitless_windows + 1) % PATIENCE;
        match self.fruitless_windows {
            0 => self.rng.f64(),
            _ => self.rate * if self.rng.bool() { 1.25 } else { 0.75 },
        }
    }
}
