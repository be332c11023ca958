//! How late a timer is on a thread whose other tasks miss, evict dirty pages and checkpoint.

use std::fs::File;
use std::future::poll_fn;
use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use bufpool::PoolFile;
use fastrand::Rng;
use rustix::fs::{Advice, fadvise};
use tokio::task::{JoinSet, spawn_blocking, yield_now};
use tokio::time::sleep;

use super::{TASKS, one_thread};
use crate::common::{Result, Table, digits, quantile};
use crate::table::{self, PAGES, direct, pool};

const RUN: Duration = Duration::from_secs(5);
const TICK: Duration = Duration::from_millis(1);
const CHECKPOINT_PERIOD: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, PartialEq)]
enum Calls {
    None,
    Async,
    SpawnBlocking,
    Blocking,
}

#[derive(Default)]
struct Run {
    is_over: AtomicBool,
    requests: AtomicU64,
    longest_poll_nanos: AtomicU64,
}

pub(super) fn measure(path: &Path) -> Result {
    let title = format!("Milliseconds by which a sleep of 1 ms overruns, beside {TASKS} tasks");
    let columns = ["calls", "p50", "p99", "p99.9", "worst", "longest poll", "thousand a second"];
    let table = Table::start(&title, 22, &columns);
    let runs = [
        (Calls::None, true, "none"),
        (Calls::Async, true, "asynchronous"),
        (Calls::SpawnBlocking, true, "spawn_blocking"),
        (Calls::Blocking, true, "blocking"),
        (Calls::Async, false, "asynchronous, buffered"),
    ];
    for (calls, is_direct, name) in runs {
        fadvise(File::open(path)?, 0, None, Advice::DontNeed)?;
        let file = pool()?.attach(direct().direct(is_direct).open(path)?)?;
        let run = Arc::new(Run::default());
        let overruns = one_thread()?.block_on(overruns(&file, calls, &run))?;
        file.close()?;
        let quantiles = [0.5, 0.99, 0.999, 1.0].map(|share| quantile(overruns.clone(), share));
        let longest_poll = run.longest_poll_nanos.load(Relaxed) as f64 / 1e6;
        let rate = run.requests.load(Relaxed) as f64 / RUN.as_secs_f64() / 1e3;
        table.row(name, quantiles.into_iter().chain([longest_poll, rate]).map(digits));
    }
    Ok(())
}

async fn overruns(file: &PoolFile, calls: Calls, run: &Arc<Run>) -> Result<Vec<f64>> {
    let mut tasks = JoinSet::new();
    if calls != Calls::None {
        for seed in 0..TASKS as u64 {
            tasks.spawn(timed(
                Arc::clone(run),
                requests(file.clone(), calls, Arc::clone(run), seed),
            ));
        }
        tasks.spawn(timed(Arc::clone(run), checkpoints(file.clone(), calls, Arc::clone(run))));
    }
    let (begin, mut overruns) = (Instant::now(), Vec::new());
    while begin.elapsed() < RUN {
        let start = Instant::now();
        sleep(TICK).await;
        overruns.push((start.elapsed() - TICK).as_secs_f64() * 1e3);
    }
    run.is_over.store(true, Relaxed);
    tasks.join_all().await.into_iter().collect::<Result>()?;
    Ok(overruns)
}

/// One request in five writes.
async fn requests(file: PoolFile, calls: Calls, run: Arc<Run>, seed: u64) -> Result {
    let mut random = Rng::with_seed(seed);
    while !run.is_over.load(Relaxed) {
        let (page, writes) = (random.u32(..PAGES as u32), random.u8(..5) == 0);
        let blocking = if writes { table::change } else { table::read };
        match calls {
            Calls::Async if writes => {
                let mut bytes = file.write_async(page.into()).await?;
                table::check(&bytes, page.into());
                bytes[8] = bytes[8].wrapping_add(1);
            }
            Calls::Async => table::check(&file.read_async(page.into()).await?, page.into()),
            Calls::SpawnBlocking => {
                let file = file.clone();
                spawn_blocking(move || blocking(&file, page)).await??;
            }
            Calls::Blocking | Calls::None => {
                blocking(&file, page)?;
                yield_now().await;
            }
        }
        run.requests.fetch_add(1, Relaxed);
    }
    Ok(())
}

async fn checkpoints(file: PoolFile, calls: Calls, run: Arc<Run>) -> Result {
    while !run.is_over.load(Relaxed) {
        sleep(CHECKPOINT_PERIOD).await;
        let file = file.clone();
        match calls {
            Calls::Async => file.checkpoint_async().await?,
            Calls::SpawnBlocking => spawn_blocking(move || file.checkpoint()).await??,
            Calls::Blocking | Calls::None => file.checkpoint()?,
        }
    }
    Ok(())
}

/// Runs `task`, and records its longest poll.
async fn timed(run: Arc<Run>, task: impl Future<Output = Result>) -> Result {
    let mut task = pin!(task);
    poll_fn(|context| {
        let start = Instant::now();
        let poll = task.as_mut().poll(context);
        run.longest_poll_nanos.fetch_max(start.elapsed().as_nanos() as u64, Relaxed);
        poll
    })
    .await
}
