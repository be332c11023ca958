//! How long a miss holds its partition's lock, and so how many misses the busiest lock allows.
//!
//! The pool times a sample of the holds itself. With two threads a hold takes longer, because the
//! partition's state is often in the other core's cache, as it nearly always would be with many.

use std::thread;

use bufpool::PoolFile;
use fastrand::Rng;

use crate::common::{Result, Table, digits, quantile};
use crate::{POLICIES, blank};

const FRAMES: usize = 1_000_000;
const ROUNDS: usize = 5;

pub(crate) fn measure() -> Result {
    let columns = ["policy, threads", "partitions", "ns held", "M misses a second allowed"];
    let table = Table::start("The partitions' locks, at a million frames", 16, &columns);
    for policy in POLICIES {
        let file = blank::filled(policy, FRAMES)?;
        miss(&file, 2);
        for threads in [1, 2] {
            let (holds, limits) = (0..ROUNDS).map(|_| round(&file, threads)).unzip();
            let [hold, limit] = [holds, limits].map(|figures| digits(quantile(figures, 0.5)));
            let partitions = file.pool().lock_times().len().to_string();
            table.row(&format!("{policy}, {threads}"), [partitions, hold, limit]);
        }
    }
    Ok(())
}

/// Returns the mean hold in nanoseconds, and the millions of misses a second at which the busiest
/// lock would never be free.
fn round(file: &PoolFile, threads: usize) -> (f64, f64) {
    let (before, misses_before) = (file.pool().lock_times(), file.stats().misses);
    miss(file, threads);
    let (after, misses) = (file.pool().lock_times(), (file.stats().misses - misses_before) as f64);
    let held = || after.iter().zip(&before).map(|(after, before)| (*after - *before).as_secs_f64());
    (1e9 * held().sum::<f64>() / misses, misses / held().fold(0.0, f64::max) / 1e6)
}

/// Misses twice for each frame.
fn miss(file: &PoolFile, threads: usize) {
    let work = || {
        let mut random = Rng::new();
        for _ in 0..2 * FRAMES / threads {
            file.read(random.u64(..1 << 40)).map(drop).expect("a blank page");
        }
    };
    thread::scope(|scope| (0..threads).for_each(|_| _ = scope.spawn(work)));
}
