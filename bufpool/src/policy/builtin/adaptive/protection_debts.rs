//! Learns which pages scan protection is wasted on.
//!
//! A batch of new pages that is soon read back looks like a scan at first. Protecting the previous
//! batch then costs a miss for each page that it keeps out, and gains nothing. So each group of
//! pages has a debt: the misses that its protection has caused, less the hits that it has saved. A
//! hot set is accessed more often than the old batches, so its group keeps its protection.

use super::record::{FREQUENCY_LEVELS, Record};

/// A group that has lost its protection gets it back after repaying this share of a pool size, so
/// that a few chance hits do not restore it.
const REPAYMENT: f64 = 0.25;
/// An access repays a whole miss only after a scan of this many pool sizes.
const LONG_SCAN_POOL_SIZES: f64 = 8.0;
/// A debt grows only while the protection causes more than one miss in this many ticks.
const TICKS_PER_FORGIVEN_MISS: f64 = 32.0;
/// Pages are grouped by their frequency level. See [`group`].
const GROUPS: usize = FREQUENCY_LEVELS + 1;

pub(super) struct ProtectionDebts {
    /// One pool size. One new working set costs less than that, so only a repeated loss counts.
    limit: f64,
    debts: [f64; GROUPS],
    /// The length of the longest scan that turned out to be a batch.
    longest_batch: u32,
}

impl ProtectionDebts {
    pub(super) fn new(pool_size: u32) -> Self {
        Self { limit: f64::from(pool_size), debts: [0.0; GROUPS], longest_batch: 0 }
    }

    /// Records a miss that the protection caused during a batch of `length` ticks. `kept` is a
    /// sample of the pages that were protected instead. Their groups are charged, and so are the
    /// lower groups, whose pages are even less likely to be accessed again.
    pub(super) fn charge(&mut self, length: u32, kept: impl Iterator<Item = Record>) {
        self.longest_batch = self.longest_batch.max(length);
        let Some(highest) = kept.map(group).max() else { return };
        for debt in &mut self.debts[..=highest] {
            *debt += 1.0;
            if *debt > self.limit {
                *debt = (1.0 + REPAYMENT) * self.limit;
            }
        }
    }

    /// Records an access to a page from before a scan of `length` ticks. The shorter the scan, the
    /// more likely it is that the page would have survived without protection.
    pub(super) fn repay(&mut self, record: Record, length: u32) {
        let share = (f64::from(length) / (LONG_SCAN_POOL_SIZES * self.limit)).min(1.0);
        let debt = &mut self.debts[group(record)];
        *debt = (*debt - share).max(0.0);
    }

    /// Lets `ticks` pass. Rare losses must not add up to the limit.
    pub(super) fn forgive(&mut self, ticks: u32) {
        for debt in self.debts.iter_mut().filter(|debt| **debt <= self.limit) {
            *debt = (*debt - f64::from(ticks) / TICKS_PER_FORGIVEN_MISS).max(0.0);
        }
    }

    /// Whether the page may be protected from a scan that has run for `length` ticks. A scan that
    /// outlasts every batch is a real one, so the debts do not apply to it.
    #[inline]
    pub(super) fn allows(&self, record: Record, length: u32) -> bool {
        length > self.longest_batch || self.debts[group(record)] <= self.limit
    }
}

/// A correlated hit counts as one more level, because a hot page has no other hits while the clock
/// stands still.
fn group(record: Record) -> usize {
    record.frequency_level() + usize::from(record.had_correlated_hit())
}
