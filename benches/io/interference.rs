//! What other work costs a request: waits for writes, and the latency of hits.

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use bufpool::{BufferPool, PoolFile};
use fastrand::Rng;

use crate::common::{Result, Table, Zipf, digits, quantile};
use crate::table::{self, FRAMES, PAGES, direct, pool};

/// One request in five writes.
fn request(file: &PoolFile, page: u32, random: &mut Rng) -> Result {
    if random.u8(..5) == 0 { table::change(file, page) } else { table::read(file, page) }
}

pub(crate) fn write_waits(path: &Path) -> Result {
    let columns = ["requests", "writer on", "writer off"];
    let table = Table::start("Misses that waited for a write, a fifth writing", 20, &columns);
    let zipf = Zipf::new(PAGES);
    for policy in ["adaptive", "gclock"] {
        for is_skewed in [false, true] {
            let share = |has_writer: bool| -> Result<String> {
                let builder = BufferPool::builder().frames(FRAMES).policy(policy.parse()?);
                let file =
                    builder.background_writer(has_writer).build()?.attach(direct().open(path)?)?;
                let mut random = Rng::with_seed(1);
                let mut run_to = |misses: usize| -> Result<bufpool::Stats> {
                    while (file.stats().misses as usize) < misses {
                        for _ in 0..1000 {
                            let uniform = random.u32(..PAGES as u32);
                            let page = if is_skewed { zipf.draw(&mut random) } else { uniform };
                            request(&file, page, &mut random)?;
                        }
                    }
                    Ok(file.stats())
                };
                let (warm, end) = (run_to(2 * FRAMES)?, run_to(5 * FRAMES)?);
                let waits = (end.write_waits - warm.write_waits) as f64;
                Ok(format!("{:.2}%", 100.0 * waits / (end.misses - warm.misses) as f64))
            };
            let name = format!("{policy}, {}", if is_skewed { "Zipf" } else { "uniform" });
            table.row(&name, [share(true)?, share(false)?]);
        }
    }
    Ok(())
}

type Neighbour = fn(&PoolFile) -> Result;

pub(crate) fn hit_latency(path: &Path) -> Result {
    const HOT: usize = FRAMES / 2;
    let neighbours: [(&str, Neighbour); 3] = [
        ("nothing", |_| {
            std::thread::sleep(Duration::from_millis(10));
            Ok(())
        }),
        ("a scan", |file| table::scan(file, HOT as u64..PAGES as u64)),
        ("checkpoints", |file| Ok(file.checkpoint()?)),
    ];
    let title = "Nanoseconds per hit, a fifth writing, with the reading of the clock";
    let table = Table::start(title, 20, &["beside", "p50", "p99", "p99.9"]);
    let file = pool()?.attach(direct().open(path)?)?;
    (0..HOT as u32).try_for_each(|page| table::read(&file, page))?;
    for (name, neighbour) in neighbours {
        let is_over = AtomicBool::new(false);
        let times = std::thread::scope(|scope| {
            let other = scope.spawn(|| -> Result {
                while !is_over.load(Relaxed) {
                    neighbour(&file)?;
                }
                Ok(())
            });
            let mut random = Rng::with_seed(1);
            let timed = |_| {
                let (page, start) = (random.u32(..HOT as u32), Instant::now());
                request(&file, page, &mut random).map(|()| start.elapsed().as_nanos() as f64)
            };
            let times: Result<Vec<f64>> = (0..10_000_000).map(timed).collect();
            is_over.store(true, Relaxed);
            other.join().expect("the neighbour does not panic").and(times)
        })?;
        table.row(name, [0.5, 0.99, 0.999].map(|share| digits(quantile(times.clone(), share))));
    }
    Ok(())
}
