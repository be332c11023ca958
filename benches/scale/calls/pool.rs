//! The calls in a pool of more frames, and in a pool of more files.

use std::hint::black_box;
use std::path::PathBuf;
use std::sync::Arc;
use std::{io, iter};

use bufpool::{
    BufferPool, FileOptions, PoolBuilder, PoolFile, Strategy, Transaction, WriteAheadLog,
};
use metrics_exporter_prometheus::PrometheusBuilder;

use super::{marked, time, time_plain};
use crate::blank::{self, Blank};
use crate::common::{MIB, Result, Rounds, Table, digits, memory, scratch};

const FRAMES: usize = 32_768;
const FILES: usize = 200;
const ROUNDS: usize = 5;

struct Durable;

impl WriteAheadLog for Durable {
    fn durable_lsn(&self) -> u64 {
        1 << 40
    }

    fn flush_to(&self, _: u64) -> io::Result<()> {
        Ok(())
    }
}

/// A pool that is full of one large file's dirty pages, beside idle files and a small one.
struct Scene {
    pool: BufferPool,
    large: PoolFile,
    /// It is new in each turn, and has 10 dirty pages.
    small: PoolFile,
    list: PathBuf,
    _idle: Vec<PoolFile>,
}

impl Scene {
    fn new(frames: usize, files: usize, list: PathBuf) -> Result<Self> {
        let pool = builder(frames).build()?;
        let _idle = (0..files).map(|_| blank::attach(&pool)).collect::<Result<_>>()?;
        Ok(Self { large: logged(&pool)?, small: logged(&pool)?, pool, list, _idle })
    }

    /// Undoes the last turn. It leaves a few frames empty, so that most calls evict nothing.
    fn reset(&mut self) -> Result {
        self.small = logged(&self.pool)?;
        for (file, pages) in [(&self.large, self.pool.frame_count() - 64), (&self.small, 10)] {
            (0..pages as u64).try_for_each(|page| file.write(page).map(|mut it| it.set_lsn(1)))?;
        }
        Ok(())
    }
}

/// The pool has no threads, so that a call does all of its work itself, and pages stay dirty.
fn builder(frames: usize) -> PoolBuilder {
    BufferPool::builder().frames(frames).page_size(512).io_threads(0).background_writer(false)
}

fn logged(pool: &BufferPool) -> Result<PoolFile> {
    Ok(pool.attach_with(Blank, FileOptions::new().log(Arc::new(Durable)))?)
}

/// A name, the sizes that the job grows with, and what times the call.
type Call = (&'static str, &'static str, fn(&Scene) -> Result<f64>);

const FAR: u64 = 1 << 40;

const CALLS: &[Call] = &[
    ("build", "", |s| time(|| builder(s.pool.frame_count()).build())),
    ("attach, and drop", "", |s| time(|| s.pool.attach(Blank))),
    ("pool.checkpoint", "frames, files", |s| time(|| s.pool.checkpoint())),
    ("pool.stats", "files", |s| time_plain(|| s.pool.stats())),
    ("pool.occupancy", "frames", |s| time_plain(|| s.pool.occupancy())),
    ("pool.frames", "frames", |s| time_plain(|| s.pool.frames().count())),
    ("read, a miss", "", |s| time(|| s.small.read(FAR))),
    ("write", "", |s| time(|| s.small.write(0))),
    ("write_for_cleanup", "", |s| time(|| s.small.write_for_cleanup(0))),
    ("overwrite", "", |s| time(|| s.small.overwrite(FAR))),
    ("pin", "", |s| time(|| s.small.pin(0))),
    ("read_many of 16", "", |s| time(|| s.small.read_many(&Vec::from_iter(0..16)))),
    ("prefetch of 16", "", |s| time_plain(|| s.small.prefetch(0..16))),
    ("prefetch of a huge range", "frames", |s| time_plain(|| s.small.prefetch(0..FAR))),
    ("scan of 16", "", |s| time(|| s.small.scan(0..16).try_for_each(|page| page.map(drop)))),
    ("scan(..), its first page", "", |s| time(|| s.small.scan(..).next().transpose())),
    ("ring.read", "", |s| time(|| s.small.ring(Strategy::BulkRead).read(FAR))),
    ("ring.write", "", |s| time(|| s.small.ring(Strategy::Vacuum).write(FAR))),
    ("ring.allocate", "", |s| time(|| s.small.ring(Strategy::BulkWrite).allocate())),
    ("ring.prefetch of a huge range", "", |s| {
        time_plain(|| s.small.ring(Strategy::BulkRead).prefetch(0..FAR))
    }),
    ("transaction, rolled back", "", |s| time(|| Transaction::new().write(&s.small, 0).map(drop))),
    ("allocate", "", |s| time(|| s.small.allocate())),
    ("small file: stats", "", |s| time_plain(|| s.small.stats())),
    ("small file: occupancy", "", |s| time_plain(|| s.small.occupancy())),
    ("small file: checkpoint", "", |s| time(|| s.small.checkpoint())),
    ("small file: redo_point", "", |s| time(|| s.small.redo_point())),
    ("small file: truncate", "", |s| time(|| s.small.truncate(0))),
    ("small file: discard_range(..)", "", |s| time(|| s.small.discard_range(..))),
    ("small file: close", "", |s| time(|| s.small.close())),
    ("small file: abandon", "", |s| time(|| s.small.abandon())),
    ("large file: free", "", |s| time(|| s.large.free(0))),
    ("large file: discard", "", |s| time(|| s.large.discard(0))),
    ("large file: flush_page", "", |s| time(|| s.large.flush_page(0))),
    ("large file: flush_range of 2,000", "", |s| time(|| s.large.flush_range(0..2000))),
    ("large file: sync", "", |s| time(|| s.large.sync())),
    ("large file: truncate, none resident", "", |s| time(|| s.large.truncate(FAR))),
    ("large file: redo_point", "frames", |s| time(|| s.large.redo_point())),
    ("large file: occupancy", "frames", |s| time_plain(|| s.large.occupancy())),
    ("large file: checkpoint", "frames", |s| time(|| s.large.checkpoint())),
    ("estimate_miss_ratio, and curve", "", |s| time(|| Ok(s.pool.estimate_miss_ratio()?.curve()))),
    ("record_trace, and drop", "", |s| time(|| s.pool.record_trace(io::sink()))),
    ("save_hot_pages", "frames, files", |s| time(|| s.pool.save_hot_pages(&s.list))),
    ("load_hot_pages", "frames, files", |s| time(|| s.pool.load_hot_pages(&s.list).wait())),
    ("metrics.publish", "frames, files", |s| publish(s.pool.metrics("pool"))),
    ("the same, per file", "frames, files", |s| publish(s.pool.metrics("pool").per_file())),
];

fn publish(mut exporter: bufpool::monitor::Metrics) -> Result<f64> {
    let recorder = PrometheusBuilder::new().build_recorder();
    time_plain(|| metrics::with_local_recorder(&recorder, || exporter.publish()))
}

pub(super) fn measure() -> Result {
    let directory = scratch()?;
    let scene = |frames, files| {
        Scene::new(frames, files, directory.path().join(format!("hot-{frames}-{files}")))
    };
    let mut scenes =
        [scene(FRAMES, FILES)?, scene(10 * FRAMES, FILES)?, scene(FRAMES, 10 * FILES)?];
    let title = "Microseconds with 32,768 frames and 200 files, and the ratio at ten times either";
    let columns = ["call", "job grows with", "usual", "10 x frames", "10 x files"];
    let table = Table::start(title, 36, &columns);
    let mut sweep = memory(64 * MIB)?;
    for &(name, job, call) in CALLS {
        let rounds = Rounds::take_turns(ROUNDS, scenes.len(), |index| {
            scenes[index].reset()?;
            // Otherwise the smaller scenes would fit in the processor's caches, and seem cheaper.
            black_box(&mut *sweep).iter_mut().step_by(64).for_each(|byte| *byte ^= 1);
            call(&scenes[index])
        })?;
        let ratios = iter::zip(1.., ["frames", "files"])
            .map(|(index, size)| marked(rounds.ratio(index, 0), job.contains(size)));
        table.row(name, [job.into(), digits(rounds.median(0) * 1e6)].into_iter().chain(ratios));
    }
    Ok(())
}
