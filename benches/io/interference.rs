//! What other work costs a hit.

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use bufpool::PoolFile;
use fastrand::Rng;

use crate::common::{Result, Table, digits, quantile};
use crate::table::{self, FRAMES, PAGES, direct, pool};

/// One request in five writes.
fn request(file: &PoolFile, page: u32, random: &mut Rng) -> Result {
    if random.u8(..5) == 0 { table::change(file, page) } else { table::read(file, page) }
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
