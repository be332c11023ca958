//! Crashes and failed I/O under an engine that truncates its log at the redo point.
//!
//! Recovery must arrive at exactly what the surviving log describes. `BUFPOOL_CRASH_IMAGES=1000000`
//! asks for a longer run.

mod engine;
mod wal;

use std::sync::Arc;
use std::thread;

use bufpool::{ErrorKind, PoolBuilder, Result, StoreErrorKind, WriteAheadLog};
use fastrand::Rng;
use pagefile::sim::{Fault, OperationKind, SimDisk};
use parking_lot::Mutex;

use self::engine::{Engine, MAX_FRAMES, outcome_of};
use self::wal::{Record, Wal};
use crate::support::*;

/// The disk as a crash leaves it, and what had been logged and promised by then.
struct Image {
    disk: SimDisk,
    history: Vec<Record>,
    committed: u64,
}

impl Image {
    fn take(disk: &SimDisk, wal: &Wal) -> Self {
        let (committed, disk) = (wal.durable_lsn(), disk.crash_image());
        Self { disk, history: wal.history(), committed }
    }

    fn recover(&self, pool: &PoolBuilder) -> (Engine, bool) {
        let engine = Engine::recover(&self.disk, pool, &self.history).unwrap();
        let is_right = engine.wal.durable_lsn() >= self.committed
            && engine.pages().unwrap() == outcome_of(&engine.wal.history());
        (engine, is_right)
    }

    #[track_caller]
    fn check(&self) -> Engine {
        let (engine, is_right) = self.recover(&pool(4).max_frames(MAX_FRAMES));
        assert!(is_right, "{:?} after {:?}", engine.pages(), engine.wal.history());
        engine
    }

    /// Also crashes at each step of the recovery, and returns how often.
    fn check_twice(&self) -> u64 {
        let disks = Arc::new(Mutex::new(Vec::new()));
        let (source, sink) = (self.disk.clone(), disks.clone());
        self.disk.intercept(move |operation| {
            sink.lock()
                .extend((operation.kind != OperationKind::Read).then(|| source.crash_image()));
            None
        });
        self.check();
        self.disk.clear_faults();
        let disks = disks.lock();
        for disk in disks.iter().cloned() {
            Self { disk, history: self.history.clone(), ..*self }.check();
        }
        disks.len() as u64
    }
}

/// One thread's mixed work on an engine.
struct Workload {
    engine: Engine,
    rng: Rng,
    pages: Vec<u64>,
}

impl Workload {
    fn new(engine: Engine, seed: u64) -> Self {
        let pages = engine.pages().unwrap().into_keys().collect();
        Self { engine, rng: Rng::with_seed(seed), pages }
    }

    fn step(&mut self) -> Result<()> {
        match self.rng.u8(..40) {
            0 => self.engine.truncate(self.rng.u64(4..16), &mut self.pages),
            10 | 11 => self.engine.resize(&mut self.rng),
            1..10 => self.engine.persist(&mut self.rng),
            _ => self.engine.modify(&mut self.rng, &mut self.pages),
        }
    }
}

fn pool_for(seed: u64) -> PoolBuilder {
    let policy = every_policy().nth(seed as usize % every_policy().count()).unwrap();
    let frames = [1, 3, 8, 16, 32][seed as usize % 5];
    pool(frames).max_frames(MAX_FRAMES).partitions(1 + seed as usize % 3).policy(policy)
}

fn start(seed: u64) -> (SimDisk, Workload) {
    let disk = SimDisk::new(seed);
    let engine = Engine::recover(&disk, &pool_for(seed), &[]).unwrap();
    (disk, Workload::new(engine, seed))
}

/// Runs `steps` of the workload, and returns an image from before each I/O that changes the disk.
fn images_of(disk: &SimDisk, workload: &mut Workload, steps: usize) -> Vec<Image> {
    let images = Arc::new(Mutex::new(Vec::new()));
    let (source, wal, sink) = (disk.clone(), workload.engine.wal.clone(), images.clone());
    disk.intercept(move |operation| {
        let is_change = operation.kind != OperationKind::Read;
        sink.lock().extend(is_change.then(|| Image::take(&source, &wal)));
        None
    });
    (0..steps).try_for_each(|_| workload.step()).unwrap();
    disk.clear_faults();
    std::mem::take(&mut images.lock())
}

#[test]
fn a_crash_at_any_io_loses_nothing_that_was_logged() {
    let wanted =
        std::env::var("BUFPOOL_CRASH_IMAGES").map_or(4000, |n| n.parse().expect("a number"));
    let (mut checked, mut during_recovery) = (0, 0);
    for seed in 0.. {
        let (mut disk, mut workload) = start(seed);
        // Each run continues from a crash in the run before.
        for life in 0..3 {
            let mut images = images_of(&disk, &mut workload, 60);
            let Some(last) = images.pop() else { continue };
            images.iter().for_each(|image| drop(image.check()));
            checked += images.len() as u64;
            during_recovery += Image::take(&disk, &workload.engine.wal).check_twice();

            let (engine, is_right) = last.recover(&pool_for(seed));
            assert!(is_right, "seed {seed}");
            (disk, workload) = (last.disk, Workload::new(engine, seed << 8 | life));
        }
        if checked + during_recovery >= wanted {
            break;
        }
    }
    println!("{checked} crashes, and {during_recovery} more during recovery");
    assert!(during_recovery > 100);
}

#[test]
fn cutting_the_log_one_record_past_the_redo_point_is_noticed() {
    let mut losses = 0;
    for seed in 0..20 {
        let (disk, mut workload) = start(seed);
        (0..50).try_for_each(|_| workload.step()).unwrap();
        let Engine { file, wal } = &workload.engine;
        wal.commit().unwrap();
        wal.cut_below(wal.durable_lsn().min(file.redo_point().unwrap()) + 1).unwrap();
        losses += u32::from(!Image::take(&disk, wal).recover(&pool(4)).1);
    }
    assert!(losses >= 8, "{losses}");
}

#[test]
fn each_io_fails_in_turn() {
    let (mut reported, mut final_failures) = (0, 0);
    for (fault, seed) in [(Fault::Io, 1), (Fault::Full, 2), (Fault::Crash, 3)] {
        for position in 0..250 {
            let (disk, mut workload) = start(seed);
            let faulty = disk.operations() + position;
            disk.fail_at(faulty, fault);
            while disk.operations() < faulty + 30 && !disk.has_crashed() {
                let Err(error) = workload.step() else { continue };
                assert!(disk.operations() > faulty, "{error}");
                assert_ne!(error.kind(), ErrorKind::Store(StoreErrorKind::Corrupt), "{error}");
                reported += 1;
                if error.kind() == SYNC_FAILED {
                    break;
                }
            }
            let Engine { file, wal } = &workload.engine;
            Image::take(&disk, wal).check();
            // A close that succeeds has made the log needless.
            match wal.commit().map(|()| file.close()) {
                Ok(Ok(())) => wal.cut_below(wal.durable_lsn() + 1).unwrap(),
                _ if fault == Fault::Crash => {}
                outcome => {
                    fails(outcome.unwrap(), SYNC_FAILED);
                    final_failures += 1;
                }
            }
            Image::take(&disk, wal).check();
        }
    }
    assert!(reported > 300 && final_failures > 20, "{reported} errors, {final_failures} final");
}

#[test]
fn checkpoints_that_race_with_allocation_leave_nothing_corrupt_or_lost() {
    for seed in 0..4 {
        let disk = SimDisk::new(seed);
        let threaded = pool_for(seed + 1).background_writer(true).io_threads(1);
        let engine = Engine::recover(&disk, &threaded, &[]).unwrap();
        let images = Arc::new(Mutex::new(Vec::new()));
        let (source, wal, sink) = (disk.clone(), engine.wal.clone(), images.clone());
        disk.intercept(move |operation| {
            if operation.number % 16 == 0 {
                let image = Image::take(&source, &wal);
                sink.lock().push(image);
                thread::yield_now();
            }
            None
        });
        let work = |thread| {
            let (mut rng, mut owned) = (Rng::with_seed(seed << 8 | thread), Vec::new());
            while images.lock().len() < 150 {
                engine.modify(&mut rng, &mut owned).unwrap();
                if thread == 0 {
                    engine.persist(&mut rng).unwrap();
                } else if thread == 1 && rng.u8(..8) == 0 {
                    engine.resize(&mut rng).unwrap();
                }
            }
        };
        thread::scope(|scope| (0..4).for_each(|thread| _ = scope.spawn(move || work(thread))));
        disk.clear_faults();
        images.lock().iter().for_each(|image| drop(image.check()));
    }
}
