//! Measures how long pages wait, by visiting a few records at each tick.

use super::model::Model;
use super::prefetch::prefetch;
use super::record::{Record, Standing};

/// Two cache lines. A lap takes 1/16 of a turnover for the frames, and 1/2 for the history.
const RECORDS_PER_TICK: usize = 16;
/// Ages and marks wrap at 2^31 ticks, so a page this old is made half as old.
pub(super) const MAX_AGE: u32 = 1 << 30;

/// A hand that circles one table of records.
#[derive(Default)]
pub(super) struct Census {
    hand: usize,
}

impl Census {
    /// Books a lap's worth of waiting for each of the next few `records`, and passes the position of
    /// any that it had to make younger to `on_renewed`.
    pub(super) fn advance(
        &mut self,
        records: &mut [u64],
        model: &mut Model,
        now: u32,
        mut on_renewed: impl FnMut(usize),
    ) {
        let lap = records.len().div_ceil(RECORDS_PER_TICK) as f64;
        let (start, end) = (self.hand, records.len().min(self.hand + RECORDS_PER_TICK));
        self.hand = if end == records.len() { 0 } else { end };
        prefetch(&records[self.hand..records.len().min(self.hand + RECORDS_PER_TICK)]);
        for (position, word) in (start..).zip(&mut records[start..end]) {
            let record = Record(*word);
            let age = record.age(now);
            match record.standing() {
                Standing::Absent => continue,
                Standing::Used => model.count_wait(record, age, lap),
                Standing::Ahead | Standing::Ring => {}
            }
            if age > MAX_AGE {
                *word = record.stamped(now.wrapping_sub(MAX_AGE / 2)).0;
                on_renewed(position);
            }
        }
    }
}
