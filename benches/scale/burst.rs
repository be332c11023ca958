//! Whether misses stay slower after many threads have come and gone.
//!
//! A burst may change the process for good, so each turn runs this program again. The control does
//! the same without the threads, and so shows how much a miss drifts by itself.

use std::process::Command;
use std::sync::Barrier;
use std::thread;

use crate::common::{Result, Rounds, Table, digits, quantile, seconds};
use crate::{POLICIES, blank};

pub(crate) const FLAG: &str = "--burst";

const FRAMES: usize = 16_384;
const THREADS: usize = 256;
const ROUNDS: usize = 7;

pub(crate) fn measure() -> Result {
    let title = "Nanoseconds per miss, before and after 256 threads have come and gone";
    let columns = ["policy", "before", "after", "after / before", "the same, without threads"];
    let table = Table::start(title, 20, &columns);
    for policy in POLICIES {
        let mut times = [Vec::new(), Vec::new()];
        let rounds = Rounds::take_turns(ROUNDS, 2, |who| {
            let [before, after] = in_new_process(policy, [THREADS, 0][who])?;
            if who == 0 {
                times[0].push(before);
                times[1].push(after);
            }
            Ok(after / before)
        })?;
        let [before, after] = times.map(|times| quantile(times, 0.5));
        table.row(policy, [before, after, rounds.median(0), rounds.median(1)].map(digits));
    }
    Ok(())
}

fn in_new_process(policy: &str, threads: usize) -> Result<[f64; 2]> {
    let mut command = Command::new(std::env::current_exe()?);
    let run = command.args([FLAG, policy, &threads.to_string()]).output()?;
    match str::from_utf8(&run.stdout)?.trim().split_once(' ') {
        Some((before, after)) if run.status.success() => Ok([before.parse()?, after.parse()?]),
        _ => Err(String::from_utf8_lossy(&run.stderr).into()),
    }
}

/// The program of one turn. It prints the nanoseconds per miss before the burst and after it.
pub(crate) fn take_turn(policy: &str, threads: usize) -> Result {
    let file = blank::filled(policy, FRAMES)?;
    let miss = || file.read(fastrand::u64(..1 << 40)).map(drop);
    let time = || -> Result<f64> {
        let lap = |_| seconds(|| Ok((0..FRAMES).try_for_each(|_| miss())?));
        Ok(quantile((0..9).map(lap).collect::<Result<_>>()?, 0.5) / FRAMES as f64 * 1e9)
    };
    time()?;
    let before = time()?;
    // No thread exits before all have made their requests, so that all are alive at once.
    let served = Barrier::new(threads);
    let visit = || {
        let outcome = (0..64).try_for_each(|page| file.read(page).map(drop)).and_then(|()| miss());
        served.wait();
        outcome
    };
    thread::scope(|scope| {
        let threads: Vec<_> = (0..threads).map(|_| scope.spawn(visit)).collect();
        threads.into_iter().try_for_each(|thread| thread.join().expect("no request panics"))
    })?;
    println!("{before} {}", time()?);
    Ok(())
}
