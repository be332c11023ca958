//! Measures the model's exposure, the time that pages spend at each age, by sampling their records.

use std::ops::Range;

use super::model::Model;
use super::record::{MAX_AGE, Record, Status};
use super::sample_order::SampleOrder;
use crate::sys::prefetch::prefetch;

/// One sample reads two CPU cache lines of records.
const BLOCKS_PER_SAMPLE: usize = 2;
/// A large pool is not sampled at every tick, because a few thousand records in a pool size
/// suffice.
const SAMPLES_PER_POOL_SIZE: usize = 128;
/// The most ticks between samples. This ensures that each frame is sampled once in a pool size.
const MAX_PERIOD: usize = 16;

pub(super) trait RecordTable {
    /// The records of one block of a [`SampleOrder`].
    fn block(&mut self, positions: Range<usize>) -> &mut [u64];
}

impl RecordTable for [u64] {
    fn block(&mut self, positions: Range<usize>) -> &mut [u64] {
        &mut self[positions]
    }
}

/// Cycles through one table of records.
pub(super) struct AgeSampler {
    order: SampleOrder,
    /// The ticks between two samples of the same record.
    ticks_per_pass: f64,
    period: usize,
    ticks_to_sample: usize,
}

impl AgeSampler {
    /// A sampler for a table of `records` entries, in a pool of `frames` frames.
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

    /// Counts a tick, and returns whether it is time to call `sample`.
    #[inline]
    pub(super) fn is_due(&mut self) -> bool {
        self.ticks_to_sample -= 1;
        let is_due = self.ticks_to_sample == 0;
        if is_due {
            self.ticks_to_sample = self.period;
        }
        is_due
    }

    /// Credits each of the next few `records` with the exposure of one whole pass. If a record's
    /// age is about to wrap, reduces the age and passes the record's position to `on_age_reduced`.
    pub(super) fn sample(
        &mut self,
        records: &mut (impl RecordTable + ?Sized),
        model: &mut Model,
        now: u32,
        mut on_age_reduced: impl FnMut(usize),
    ) {
        for block in self.order.round() {
            for (position, word) in block.clone().zip(records.block(block)) {
                let record = Record(*word);
                let age = record.age(now);
                match record.status() {
                    Status::Absent => continue,
                    Status::Accessed => model.count_exposure(record, age, self.ticks_per_pass),
                    Status::ReadAhead | Status::Transient => {}
                }
                if age > MAX_AGE {
                    *word = record.stamped(now.wrapping_sub(MAX_AGE / 2)).0;
                    on_age_reduced(position);
                }
            }
        }
        self.order.clone().round().for_each(|block| prefetch(records.block(block)));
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
            sampler.sample(&mut records[..], &mut model, now, |position| reduced.push(position));
        }
        reduced.sort_unstable();
        assert_eq!(reduced, [7, 99]);
        assert!(records.iter().all(|&word| Record(word).age(now) <= MAX_AGE));
    }
}
