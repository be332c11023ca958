//! The cost of a miss in each file.

use bufpool::policy::{PageId, Setting, Settings};

/// This exceeds the ratio between the latencies of a spinning disk and of memory.
const MAX_COST: u64 = 1_000_000;

pub(crate) const COSTS: Setting = Setting::text(
    "costs",
    "1",
    "whole numbers from 1 to 1000000 with slashes between them, such as 1/20",
    |text| parse(text).is_some(),
    "the cost of a miss in file 0, file 1 and so on; further files cost 1",
);

pub(crate) struct Costs(Vec<u64>);

impl Costs {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self(parse(settings.text("costs")).expect("the setting was checked"))
    }

    pub(crate) fn of(&self, page: PageId) -> u64 {
        self.0.get(page.file as usize).copied().unwrap_or(1)
    }
}

fn parse(text: &str) -> Option<Vec<u64>> {
    let cost = |part: &str| part.trim().parse().ok().filter(|cost| (1..=MAX_COST).contains(cost));
    text.split('/').map(cost).collect()
}
