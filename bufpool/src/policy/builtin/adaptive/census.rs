//! Measures how long pages wait, by visiting a sample of the records.

use super::model::Model;
use super::prefetch::prefetch;
use super::record::{Record, Standing};
use super::sweep::Sweep;

/// Two cache lines of records are visited at a time.
const BLOCKS_PER_VISIT: usize = 2;
/// A large pool is visited less often, since some thousands of samples a turnover are enough...
const VISITS_PER_TURNOVER: usize = 128;
/// ...but not so seldom that a frame is skipped for longer than a turnover.
const MAX_PERIOD: usize = 16;
/// Ages and marks wrap at 2^31 ticks, so a page this old is made half as old.
pub(super) const MAX_AGE: u32 = 1 << 30;

/// A hand that circles one table of records.
pub(super) struct Census {
    sweep: Sweep,
    /// The ticks from one visit to a record to the next.
    lap: f64,
    period: usize,
    ticks_to_visit: usize,
}

impl Census {
    /// A census of so many `records`, in a pool of so many `frames`.
    pub(super) fn new(records: usize, frames: usize) -> Self {
        let period = (frames / VISITS_PER_TURNOVER).clamp(1, MAX_PERIOD).next_power_of_two();
        let sweep = Sweep::new(records, BLOCKS_PER_VISIT, 0);
        Self { lap: sweep.rounds_per_lap() * period as f64, sweep, period, ticks_to_visit: period }
    }

    /// Counts a tick, and says whether to `visit`.
    #[inline]
    pub(super) fn is_due(&mut self) -> bool {
        self.ticks_to_visit -= 1;
        let is_due = self.ticks_to_visit == 0;
        if is_due {
            self.ticks_to_visit = self.period;
        }
        is_due
    }

    /// Books a lap's worth of waiting for each of the next few `records`, and passes the position of
    /// any that it had to make younger to `on_renewed`.
    pub(super) fn visit(
        &mut self,
        records: &mut [u64],
        model: &mut Model,
        now: u32,
        mut on_renewed: impl FnMut(usize),
    ) {
        for block in self.sweep.round() {
            for (position, word) in block.clone().zip(&mut records[block]) {
                let record = Record(*word);
                let age = record.age(now);
                match record.standing() {
                    Standing::Absent => continue,
                    Standing::Used => model.count_wait(record, age, self.lap),
                    Standing::Ahead | Standing::Ring => {}
                }
                if age > MAX_AGE {
                    *word = record.stamped(now.wrapping_sub(MAX_AGE / 2)).0;
                    on_renewed(position);
                }
            }
        }
        self.sweep.clone().round().for_each(|block| prefetch(&records[block]));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lap_renews_the_records_whose_age_would_wrap() {
        let now = 5;
        let aged = |age: u32| Record::new(Standing::Used, 0, u32::wrapping_sub(now, age)).0;
        let mut records = [aged(MAX_AGE); 100];
        (records[7], records[99]) = (aged(MAX_AGE + 1), aged(MAX_AGE + 1000));
        let (mut census, mut model) = (Census::new(100, 100), Model::new(100));
        let mut renewed = Vec::new();
        for _ in 0..census.lap.ceil() as usize {
            census.visit(&mut records, &mut model, now, |position| renewed.push(position));
        }
        renewed.sort_unstable();
        assert_eq!(renewed, [7, 99]);
        assert!(records.iter().all(|&word| Record(word).age(now) <= MAX_AGE));
    }
}
