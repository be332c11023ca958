//! Measures how long pages wait, by visiting a sample of the records.

use super::model::Model;
use super::prefetch::prefetch;
use super::record::{MAX_AGE, Record, Status};
use super::sample_order::SampleOrder;

/// Two cache lines of records are visited at a time.
const BLOCKS_PER_SAMPLE: usize = 2;
/// A large pool is visited less often, since some thousands of samples a turnover are enough...
const SAMPLES_PER_POOL_SIZE: usize = 128;
/// ...but not so seldom that a frame is skipped for longer than a turnover.
const MAX_PERIOD: usize = 16;

/// A hand that circles one table of records.
pub(super) struct AgeSampler {
    order: SampleOrder,
    /// The ticks from one visit to a record to the next.
    ticks_per_pass: f64,
    period: usize,
    ticks_to_sample: usize,
}

impl AgeSampler {
    /// A census of so many `records`, in a pool of so many `frames`.
    pub(super) fn new(records: usize, frames: usize) -> Self {
        let period = (frames / SAMPLES_PER_POOL_SIZE).clamp(1, MAX_PERIOD).next_power_of_two();
        let order = SampleOrder::new(records, BLOCKS_PER_SAMPLE, 0);
        Self {
            ticks_per_pass: order.rounds_per_pass() * period as f64,
            order,
            period,
            ticks_to_sample: period,
        }
    }

    /// Counts a tick, and says whether to `sample`.
    #[inline]
    pub(super) fn is_due(&mut self) -> bool {
        self.ticks_to_sample -= 1;
        let is_due = self.ticks_to_sample == 0;
        if is_due {
            self.ticks_to_sample = self.period;
        }
        is_due
    }

    /// Books a lap's worth of waiting for each of the next few `records`, and passes the position of
    /// any that it had to make younger to `on_age_reduced`.
    pub(super) fn sample(
        &mut self,
        records: &mut [u64],
        model: &mut Model,
        now: u32,
        mut on_age_reduced: impl FnMut(usize),
    ) {
        for block in self.order.round() {
            for (position, word) in block.clone().zip(&mut records[block]) {
                let record = Record(*word);
                let age = record.age(now);
                match record.status() {
                    Status::Absent => continue,
                    Status::Accessed => model.count_exposure(record, age, self.ticks_per_pass),
                    Status::ReadAhead | Status::Ring => {}
                }
                if age > MAX_AGE {
                    *word = record.stamped(now.wrapping_sub(MAX_AGE / 2)).0;
                    on_age_reduced(position);
                }
            }
        }
        self.order.clone().round().for_each(|block| prefetch(&records[block]));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_pass_reduces_the_ages_that_would_wrap() {
        let now = 5;
        let aged = |age: u32| Record::new(Status::Accessed, 0, u32::wrapping_sub(now, age)).0;
        let mut records = [aged(MAX_AGE); 100];
        (records[7], records[99]) = (aged(MAX_AGE + 1), aged(MAX_AGE + 1000));
        let (mut sampler, mut model) = (AgeSampler::new(100, 100), Model::new(100));
        let mut reduced = Vec::new();
        for _ in 0..sampler.ticks_per_pass.ceil() as usize {
            sampler.sample(&mut records, &mut model, now, |position| reduced.push(position));
        }
        reduced.sort_unstable();
        assert_eq!(reduced, [7, 99]);
        assert!(records.iter().all(|&word| Record(word).age(now) <= MAX_AGE));
    }
}
