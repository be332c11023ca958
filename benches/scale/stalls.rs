//! How long a call on one large file, or on many files, holds up the misses of another.

use std::hint::black_box;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use bufpool::{BufferPool, PoolFile};
use fastrand::Rng;

use crate::blank;
use crate::common::{Result, Rounds, Table, digits, quantile, seconds};

const FRAMES: usize = 2 << 20;
const FILES: usize = 20_000;
const PAGES: u64 = 1 << 40;
const ROUNDS: usize = 3;

/// A name, a call on the large file, and whether the call takes the file's pages out of the pool.
type Case = (&'static str, fn(&PoolFile) -> bufpool::Result<()>, bool);

/// The control shows the stalls that the operating system causes.
const CONTROL: Case = (
    "nothing",
    |_| {
        thread::sleep(Duration::from_millis(200));
        Ok(())
    },
    false,
);

pub(crate) fn measure() -> Result {
    let title = "Milliseconds that a call takes, and the longest miss of another file meanwhile";
    let table = Table::start(title, 32, &["call, at 2 M frames", "the call", "longest miss"]);
    // The large file takes its frames from another, which scatters them as in any old pool.
    let first = blank::filled("adaptive", FRAMES)?;
    let (pool, mut large) = (first.pool().clone(), fill(first.pool())?);
    first.close()?;
    let other = blank::attach(&pool)?;
    let mut race = |cases: &[Case]| -> Result {
        let mut durations = vec![Vec::new(); cases.len()];
        let rounds = Rounds::take_turns(ROUNDS, cases.len(), |index| {
            let (_, call, empties) = cases[index];
            let (duration, longest) = probe(&other, || Ok(call(&large)?))?;
            durations[index].push(duration);
            if empties {
                large = fill(&pool)?;
            }
            Ok(longest)
        })?;
        for (index, durations) in durations.into_iter().enumerate() {
            let times = [quantile(durations, 0.5), rounds.median(index)];
            table.row(cases[index].0, times.map(|time| digits(time * 1e3)));
        }
        Ok(())
    };
    race(&[
        CONTROL,
        ("close", PoolFile::close, true),
        ("occupancy", |file| used(file.occupancy()), false),
        ("truncate by one page", |file| file.truncate(PAGES - 1), false),
        ("truncate to nothing", |file| file.truncate(0), true),
    ])?;
    let _files: Vec<_> = (0..FILES).map(|_| blank::attach(&pool)).collect::<Result<_>>()?;
    race(&[("pool.stats of 20,000 files", |file| used(file.pool().stats()), false)])
}

fn used<T>(answer: T) -> bufpool::Result<()> {
    black_box(answer);
    Ok(())
}

/// A new file that has missed once for each frame.
fn fill(pool: &BufferPool) -> Result<PoolFile> {
    let (file, mut random) = (blank::attach(pool)?, Rng::new());
    (0..FRAMES).try_for_each(|_| file.read(random.u64(..PAGES)).map(drop))?;
    Ok(file)
}

/// Returns the seconds that `call` took, and those of the longest miss on `other` meanwhile.
pub(crate) fn probe(other: &PoolFile, call: impl FnOnce() -> Result) -> Result<(f64, f64)> {
    let is_over = AtomicBool::new(false);
    thread::scope(|scope| {
        let prober = scope.spawn(|| -> Result<f64> {
            let mut longest = 0.0;
            while !is_over.load(Relaxed) {
                let page = fastrand::u64(..PAGES);
                longest = seconds(|| Ok(other.read(page).map(drop)?))?.max(longest);
                // The pause keeps the prober from evicting much of the large file.
                thread::sleep(Duration::from_micros(50));
            }
            Ok(longest)
        });
        thread::sleep(Duration::from_millis(10));
        let duration = seconds(call);
        is_over.store(true, Relaxed);
        Ok((duration?, prober.join().expect("no miss panics")?))
    })
}
