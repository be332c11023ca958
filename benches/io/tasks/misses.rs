//! Random direct reads that all miss: their rate, and the processor time that they take.

use std::path::Path;

use bufpool::{Device, PoolFile};
use rustix::time::{ClockId, clock_gettime};
use tokio::runtime::Runtime;
use tokio::task::{JoinSet, spawn_blocking};

use super::{TASKS, one_thread};
use crate::bare::{Bare, Direction};
use crate::common::{Result, Rounds, Table, digits, seconds};
use crate::table::{self, FRAMES, absent, direct, pool};

const ROUNDS: usize = 15;
const READS: usize = 2 * FRAMES;

#[derive(Clone, Copy, PartialEq)]
enum Reader {
    BareLoop,
    Tasks,
    SpawnBlocking,
    TasksWithoutIoUring,
    OneTask,
    OneThread,
}

const READERS: [(Reader, &str); 6] = [
    (Reader::BareLoop, "a bare io_uring loop"),
    (Reader::Tasks, "read_async"),
    (Reader::SpawnBlocking, "read in spawn_blocking"),
    (Reader::TasksWithoutIoUring, "read_async, without io_uring"),
    (Reader::OneTask, "read_async, in one task"),
    (Reader::OneThread, "read, on one thread"),
];

pub(super) fn measure(path: &Path) -> Result {
    let open = |device| -> Result<PoolFile> {
        Ok(pool()?.attach(direct().read_only(true).device(device).open(path)?)?)
    };
    let (with_io_uring, without) = (open(Device::IoUring)?, open(Device::Positional)?);
    let (runtime, mut bare) = (one_thread()?, Bare::open(path, true)?);
    let mut processor_times = READERS.map(|_| Vec::new());
    let mut run = |who: usize| {
        let reader = READERS[who].0;
        let file = if reader == Reader::TasksWithoutIoUring { &without } else { &with_io_uring };
        let (pages, start) = (absent(file, READS), processor_seconds());
        let elapsed = seconds(|| match reader {
            Reader::BareLoop => {
                bare.overlapped(Direction::Read, TASKS, pages.iter().map(|&page| (page, 1)))
            }
            Reader::OneThread => pages.iter().try_for_each(|&page| table::read(file, page)),
            _ => read_in_tasks(&runtime, file, &pages, reader),
        });
        processor_times[who].push(processor_seconds() - start);
        elapsed
    };
    // The first round fills the pools, and starts the threads.
    Rounds::take_turns(1, READERS.len(), &mut run)?;
    let elapsed = Rounds::take_turns(ROUNDS, READERS.len(), &mut run)?;
    let mut times = processor_times.map(|times| times.into_iter().skip(1));
    let next_time = |who: usize| Ok(times[who].next().ok_or("a round is missing")?);
    let processor = Rounds::take_turns(ROUNDS, READERS.len(), next_time)?;

    let title = format!("Random direct reads, {TASKS} at a time on one thread");
    let columns = ["by", "thousand a second", "share", "processor µs", "spawn_blocking ÷ this"];
    let table = Table::start(&title, 28, &columns);
    for (who, (_, name)) in READERS.into_iter().enumerate() {
        let cells = [
            digits(READS as f64 / elapsed.median(who) / 1e3),
            format!("{:.0}%", 100.0 * elapsed.ratio(Reader::BareLoop as usize, who)),
            digits(processor.median(who) * 1e6 / READS as f64),
            digits(processor.ratio(Reader::SpawnBlocking as usize, who)),
        ];
        table.row(name, cells);
    }
    Ok(())
}

fn read_in_tasks(runtime: &Runtime, file: &PoolFile, pages: &[u32], reader: Reader) -> Result {
    let task = |file: PoolFile, pages: Vec<u32>| async move {
        for page in pages {
            if reader == Reader::SpawnBlocking {
                let file = file.clone();
                spawn_blocking(move || table::read(&file, page)).await??;
            } else {
                table::check(&file.read_async(page.into()).await?, page.into());
            }
        }
        Result::Ok(())
    };
    runtime.block_on(async {
        let shares = pages.chunks(pages.len() / if reader == Reader::OneTask { 1 } else { TASKS });
        let tasks = JoinSet::from_iter(shares.map(|share| task(file.clone(), share.to_vec())));
        tasks.join_all().await.into_iter().collect()
    })
}

/// The time that all the process's threads have run, in the kernel or outside it.
fn processor_seconds() -> f64 {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}
