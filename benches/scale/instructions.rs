//! Instructions per request, counted by running this program again under callgrind.

use std::hint::black_box;
use std::process::Command;

use crate::blank;
use crate::common::{Result, Table, scratch};

pub(crate) const FLAG: &str = "--counted";

pub(crate) fn measure() -> Result {
    if Command::new("valgrind").arg("--version").output().is_err() {
        println!("\nInstructions are not counted: valgrind is not installed.");
        return Ok(());
    }
    let table = Table::start("Instructions", 20, &["per", "100,000 frames", "1,000,000 frames"]);
    for policy in ["adaptive", "gclock"] {
        for work in ["hit", "eviction"] {
            let [small, large] = [100_000, 1_000_000].map(|frames| count(policy, frames, work));
            table.row(&format!("{work}, {policy}"), [small?, large?]);
        }
    }
    Ok(())
}

fn count(policy: &str, frames: usize, work: &str) -> Result<String> {
    let directory = scratch()?;
    let path = directory.path().join("counts");
    let run = Command::new("valgrind")
        .args(["--tool=callgrind", "--toggle-collect=*counted_requests*"])
        .arg(format!("--callgrind-out-file={}", path.display()))
        .arg(std::env::current_exe()?)
        .args([FLAG, policy, &frames.to_string(), work])
        .output()?;
    if !run.status.success() {
        return Err(String::from_utf8_lossy(&run.stderr).into());
    }
    let counts = std::fs::read_to_string(path)?;
    let total = counts.lines().find_map(|line| line.strip_prefix("totals: "));
    Ok((total.ok_or("callgrind gave no total")?.parse::<u64>()? / frames as u64).to_string())
}

/// The program that callgrind runs.
pub(crate) fn be_counted(policy: &str, frames: usize, work: &str) -> Result {
    let file = blank::filled(policy, frames)?;
    let mut random = fastrand::Rng::with_seed(1);
    // A thousand hot pages all over the pool, or pages that are nearly all new.
    let (choices, step) = if work == "hit" { (1000, frames as u64 / 1000) } else { (1 << 40, 1) };
    let mut serve = |requests: u64| -> Result {
        Ok((0..requests).try_for_each(|_| file.read(random.u64(..choices) * step).map(drop))?)
    };
    serve(frames as u64)?;
    // One pool's size in loads, since a clock's work is uneven within one lap.
    counted_requests(&mut || serve(frames as u64))
}

#[inline(never)]
fn counted_requests(serve: &mut dyn FnMut() -> Result) -> Result {
    black_box(serve())
}
