//! Measures how much of a hot set survives one scan while no other requests run.

use anyhow::Result;

use super::data_file::Pages;
use super::options::{Bench, ScanKind};
use super::scanner::Scanner;

pub(super) const PERCENT_OF_POOL: u64 = 70;

/// Enough accesses to raise any policy's usage count to its maximum.
const WARMING_ROUNDS: usize = 16;

/// The share of the hot pages that is resident after the scan.
pub(super) fn kept(bench: &Bench, pages: Pages<'_>, ring: ScanKind) -> Result<f64> {
    let mut random = fastrand::Rng::with_seed(bench.seed);
    let frames = pages.layout.frames;
    let mut numbers: Vec<u64> = (0..frames).collect();
    pages.load(&numbers)?;

    random.shuffle(&mut numbers);
    let hot = &mut numbers[..(frames * PERCENT_OF_POOL).div_ceil(100) as usize];
    for _ in 0..WARMING_ROUNDS {
        random.shuffle(hot);
        hot.iter().try_for_each(|&number| pages.check(&pages.file.read(number)?))?;
    }

    let mut scanner = Scanner::new(bench, pages, ring, 0);
    (0..pages.layout.table_pages()).try_for_each(|_| scanner.advance())?;
    let resident = hot.iter().filter(|&&number| pages.file.is_resident(number)).count();
    Ok(resident as f64 / hot.len() as f64)
}
