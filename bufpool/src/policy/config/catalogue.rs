//! The library's policies by name: the summary and settings of each, and how it is built.

use super::kind::PolicyKind;
use super::setting::Setting;
use crate::policy::builtin::{
    Adaptive, Arc, ClockPro, Gclock, Lirs, Lru, LruK, Midpoint, S3Fifo, Sieve, Slru, TwoQ, WTinyLfu,
};
use crate::policy::parts::ProbationList;

/// The library's policies, in the order in which they are listed.
pub(super) const LIBRARY: &[PolicyKind] = &[
    ADAPTIVE, GCLOCK, CLOCK_PRO, MIDPOINT, LRU_K, LRU, CLOCK, SIEVE, TWO_Q, ARC, LIRS, S3_FIFO,
    W_TINYLFU, SLRU,
];

pub(super) const ADAPTIVE: PolicyKind = PolicyKind::built_in(
    "adaptive",
    "Learns each page's hit density from the workload, and evicts the page with the lowest",
    &[
        Setting::number("write-cost", "0", 0.0, 100.0, "the cost of a write-back, in reads"),
        Setting::integer("seed", "0", 0, u64::MAX, "seeds the sampling and the history's hash"),
    ],
    |settings, frames| {
        let write_cost = settings.number("write-cost") as f32;
        Box::new(Adaptive::new(frames, settings.integer("seed"), write_cost))
    },
);

pub(super) const GCLOCK: PolicyKind = PolicyKind::built_in(
    "gclock",
    "PostgreSQL's clock sweep: hits raise a page's usage count, and the clock hand lowers it",
    // One miss can take `max` revolutions of the hand, which is why PostgreSQL stops at 5.
    &[Setting::integer("max", "5", 1, 255, "the highest usage count")],
    |settings, _| Box::new(Gclock::new(settings.integer("max") as u32)),
);

pub(super) const CLOCK_PRO: PolicyKind = PolicyKind::built_in(
    "clock-pro",
    "A clock of hot and cold pages: a cold page turns hot if it is accessed in its test period",
    &[Setting::amount("ghosts", "200%", "how many evicted pages may be in their test period")],
    |settings, frames| {
        ProbationList::wrap(ClockPro::new(frames, settings.amount("ghosts", frames)), frames)
    },
);

pub(super) const MIDPOINT: PolicyKind = PolicyKind::built_in(
    "midpoint",
    "InnoDB's LRU list: new pages enter the old sublist, and only a later hit promotes them",
    // The defaults and the range are InnoDB's.
    &[
        Setting::integer("old-pct", "37", 5, 95, "the old sublist's share of the list"),
        Setting::time("old-time", "1s", "the time from first access until a hit promotes"),
    ],
    |settings, frames| {
        Box::new(Midpoint::new(frames, settings.integer("old-pct"), settings.time("old-time")))
    },
);

pub(super) const LRU_K: PolicyKind = PolicyKind::built_in(
    "lru-k",
    "Evicts the page whose K-th last reference is oldest, and pages with fewer references first",
    &[
        Setting::integer("k", "2", 1, 8, "how many references to each page are remembered"),
        // On the traces of docs/policies.md, periods from 10% to 25% do equally well, and a period
        // of 0 does no better than LRU.
        Setting::amount("correlated", "20%", "the correlated reference period, in requests"),
        Setting::amount("history", "100%", "how many evicted pages are remembered"),
    ],
    |settings, frames| {
        let k = settings.integer("k") as usize;
        let correlated_period = settings.amount("correlated", frames) as u64;
        let max_ghosts = settings.amount("history", frames);
        ProbationList::wrap(LruK::new(frames, k, correlated_period, max_ghosts), frames)
    },
);

pub(super) const LRU: PolicyKind =
    PolicyKind::built_in("lru", "Evicts the least recently used page", &[], |_, frames| {
        Box::new(Lru::new(frames))
    });

pub(super) const CLOCK: PolicyKind = PolicyKind::built_in(
    "clock",
    "Second chance: a hit sets a page's reference bit, and the clock hand clears it",
    &[],
    |_, _| Box::new(Gclock::one_bit()),
);

pub(super) const SIEVE: PolicyKind = PolicyKind::built_in(
    "sieve",
    "A clock whose survivors keep their place in the queue, so new pages are examined first",
    &[],
    |_, frames| ProbationList::wrap(Sieve::new(frames), frames),
);

pub(super) const TWO_Q: PolicyKind = PolicyKind::built_in(
    "2q",
    "New pages pass through a FIFO; those requested soon after eviction enter the main LRU list",
    // The defaults are the paper's.
    &[
        Setting::integer("in-pct", "25", 1, 99, "the FIFO's share of the frames"),
        Setting::amount("ghosts", "50%", "how many pages that left the FIFO are remembered"),
    ],
    |settings, frames| {
        let max_ghosts = settings.amount("ghosts", frames);
        ProbationList::wrap(TwoQ::new(frames, settings.integer("in-pct"), max_ghosts), frames)
    },
);

pub(super) const ARC: PolicyKind = PolicyKind::built_in(
    "arc",
    "Splits the pool between pages accessed once and accessed again; ghost hits move the split",
    &[],
    |_, frames| ProbationList::wrap(Arc::new(frames), frames),
);

pub(super) const LIRS: PolicyKind = PolicyKind::built_in(
    "lirs",
    "Keeps the pages with the shortest reuse distances; the rest share a few frames",
    &[
        Setting::integer("hir-pct", "1", 1, 99, "the share of the frames for cold (HIR) pages"),
        Setting::amount("ghosts", "200%", "how many evicted pages the stack may hold"),
    ],
    |settings, frames| {
        let max_ghosts = settings.amount("ghosts", frames);
        ProbationList::wrap(Lirs::new(frames, settings.integer("hir-pct"), max_ghosts), frames)
    },
);

pub(super) const S3_FIFO: PolicyKind = PolicyKind::built_in(
    "s3-fifo",
    "A small FIFO quickly evicts pages with few hits; a main FIFO reinserts pages that are hit",
    // The defaults are those of the authors' own implementation.
    &[
        Setting::integer("small-pct", "10", 1, 99, "the small queue's share of the frames"),
        Setting::amount("ghosts", "90%", "how many pages that left the small queue are remembered"),
        Setting::integer(
            "promote",
            "2",
            1,
            S3Fifo::MAX_HITS as u64,
            "the hits needed to enter main",
        ),
    ],
    |settings, frames| {
        let small_percent = settings.integer("small-pct");
        let max_ghosts = settings.amount("ghosts", frames);
        let hits_to_promote = settings.integer("promote") as u32;
        ProbationList::wrap(S3Fifo::new(frames, small_percent, max_ghosts, hits_to_promote), frames)
    },
);

pub(super) const W_TINYLFU: PolicyKind = PolicyKind::built_in(
    "w-tinylfu",
    "A page leaving a small LRU window stays only if its frequency beats the next victim's",
    &[
        Setting::integer("window-pct", "1", 1, 99, "the window's initial share of the frames"),
        Setting::flag("climb", "on", "whether the window's size follows the hit ratio"),
        Setting::flag("doorkeeper", "off", "whether a Bloom filter absorbs first accesses"),
    ],
    |settings, frames| {
        let window_percent = settings.integer("window-pct");
        let (climb, doorkeeper) = (settings.flag("climb"), settings.flag("doorkeeper"));
        ProbationList::wrap(WTinyLfu::new(frames, window_percent, climb, doorkeeper), frames)
    },
);

pub(super) const SLRU: PolicyKind = PolicyKind::built_in(
    "slru",
    "Segmented LRU: a hit moves a page from the probationary segment to the protected one",
    &[Setting::integer("protected-pct", "80", 1, 99, "the protected share of the frames")],
    |settings, frames| {
        ProbationList::wrap(Slru::new(frames, settings.integer("protected-pct")), frames)
    },
);
