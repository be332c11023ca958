//! Many threads do everything at once to tiny pools, beside a model of what each page must hold.
//!
//! `BUFPOOL_SOAK_SECONDS=600` goes on for that long, with ever new seeds. It also runs under
//! `valgrind --fair-sched=yes`.

mod model;
mod private;
mod shared;
mod tasks;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};
use std::{env, thread};

use bufpool::{BufferPool, ErrorKind, FileOptions, Policy, PoolFile, Result};
use fastrand::Rng;
use parking_lot::RwLock;

use self::model::Model;
use crate::support::*;

const STEPS_PER_ROUND: usize = 6000;

#[derive(Debug)]
struct Round {
    seed: u64,
    policy: Policy,
    frames: usize,
    partitions: usize,
    resizes: bool,
    threads: usize,
    has_faults: bool,
    /// Whether threads hold several pages at once, and so may have to give up on a frame. If not,
    /// they wait for ever, and a lost wake-up is a hang.
    holds_many: bool,
    has_tasks: bool,
}

impl Round {
    fn new(seed: u64) -> Self {
        let own = [false, true].map(|is_resizable| checked_lru(is_resizable).0);
        let (mut rng, policies) = (Rng::with_seed(seed), Vec::from_iter(every_policy().chain(own)));
        Self {
            seed,
            policy: policies[seed as usize % policies.len()].clone(),
            frames: [1, 2, 3, 8, 20, 64, 160][rng.usize(..7)],
            partitions: [1, 2, 3, 8][rng.usize(..4)],
            resizes: rng.u8(..3) > 0,
            threads: [2, 4, 8, 3, 64][seed as usize % 5],
            has_faults: seed.is_multiple_of(3),
            holds_many: rng.bool(),
            has_tasks: rng.bool(),
        }
    }
}

/// What the threads of a round share.
struct Fixture {
    round: Round,
    pool: BufferPool,
    log: Arc<Log>,
    options: FileOptions,
    /// Everyone changes these pages. Whoever manages to close the file attaches it again.
    shared: RwLock<PoolFile>,
    shared_store: Arc<Store>,
    model: Model,
    /// Each of these pages belongs to the thread that allocated it. Others only look.
    heap: PoolFile,
    heap_store: Arc<Store>,
    steps: AtomicUsize,
    successes: AtomicUsize,
}

impl Fixture {
    fn new(round: Round) -> Self {
        let mut rng = Rng::with_seed(!round.seed);
        let mut builder = pool(round.frames)
            .max_frames(2 * round.frames)
            .partitions(round.partitions)
            .policy(round.policy.clone())
            .wait_timeout(if round.holds_many { Duration::from_micros(500) } else { Duration::MAX })
            .io_threads(rng.usize(..3))
            .background_writer(rng.bool());
        if rng.u8(..4) == 0 {
            builder = builder.max_dirty_age(Duration::from_millis(2));
        }
        let (pool, log) = (builder.build().unwrap(), Log::new());
        let options = FileOptions::new().log(log.clone()).write_through(rng.u8(..8) == 0);
        let options = options.read_ahead(round.frames >= 16);
        let pages = 4 + rng.u64(..3 * round.frames as u64);
        let [shared_store, heap_store] = [pages, 0].map(|n| Store::new(n, Some(log.clone())));
        let attach = |store: &Arc<Store>| pool.attach_with(store.clone(), options.clone()).unwrap();
        for calls in [&shared_store.calls, &heap_store.calls, &log.calls] {
            calls.intercept(mischief(rng.u64(..), round.has_faults));
        }
        Self {
            shared: RwLock::new(attach(&shared_store)),
            heap: attach(&heap_store),
            model: Model::new(pages),
            steps: AtomicUsize::new(0),
            successes: AtomicUsize::new(0),
            round,
            pool,
            log,
            options,
            shared_store,
            heap_store,
        }
    }

    fn work(&self, seed: u64) {
        let (mut rng, mut owned) = (Rng::with_seed(seed), private::Owned::default());
        while self.steps.fetch_add(1, Relaxed) < STEPS_PER_ROUND {
            let outcome = match rng.u8(..100) {
                0 if self.round.resizes => self.pool.resize(rng.usize(1..=2 * self.round.frames)),
                1..20 => private::step(self, &mut rng, &mut owned),
                20..40 if self.round.has_tasks => tasks::step(self, &mut rng),
                _ => shared::step(self, &mut rng),
            };
            self.judge(outcome);
        }
    }

    fn judge(&self, outcome: Result<()>) {
        let Err(error) = outcome else {
            self.successes.fetch_add(1, Relaxed);
            return;
        };
        let is_expected = match error.kind() {
            IO | FULL | ErrorKind::Log => self.round.has_faults,
            ErrorKind::Exhausted => self.round.holds_many,
            // The pool has shrunk to fewer frames than the thread wants to hold.
            ErrorKind::InvalidInput => self.round.holds_many && self.round.resizes,
            ErrorKind::Poisoned => error.page().is_some_and(Model::is_expendable),
            ErrorKind::Closed | ErrorKind::InUse | ErrorKind::HeldBack => true,
            _ => false,
        };
        assert!(is_expected, "{error} in {:?}", self.round);
    }

    /// With the threads gone, nothing may be pinned, lost or stuck.
    fn finish(self) {
        for calls in [&self.shared_store.calls, &self.heap_store.calls, &self.log.calls] {
            calls.heal();
        }
        assert!(self.successes.into_inner() > STEPS_PER_ROUND / 20, "{:?}", self.round);
        assert_eq!(self.pool.occupancy().pinned, 0);
        let (shared, expected) = (self.shared.into_inner(), self.model.settled());
        for frame in self.pool.frames().filter(|frame| frame.is_poisoned) {
            shared.discard(frame.page.number).unwrap();
        }
        shared.close().and_then(|()| self.heap.close()).unwrap();
        for (page, version) in expected {
            assert_eq!(self.shared_store.synced(page), Some(version), "{:?}", self.round);
        }
        let mut errors = std::iter::from_fn(|| self.pool.take_background_error());
        assert!(errors.all(|error| error.kind() != ErrorKind::Policy), "{:?}", self.round);
        assert_no_frame_is_lost(&attach(&self.pool, 320).0);
    }
}

/// Gives other threads a chance in mid-call, and now and then fails.
fn mischief(seed: u64, has_faults: bool) -> impl Fn(Op, &[u64]) -> Verdict {
    let calls = AtomicU64::new(seed);
    move |op, _| match (Rng::with_seed(calls.fetch_add(1, Relaxed)).u8(..100), op) {
        (0..3, Op::Sync) if has_faults => Verdict::FailAs(bufpool::StoreErrorKind::Full),
        (_, Op::Sync | Op::AskLog) => Verdict::Pass,
        (0..3, _) if has_faults => Verdict::Fail,
        (3, _) if has_faults => Verdict::Panic,
        (4..10, _) => {
            thread::yield_now();
            Verdict::Pass
        }
        _ => Verdict::Pass,
    }
}

/// The threads are not scoped, so that a hang or a panic fails the test and does not stall it.
fn run(round: Round) {
    let (fixture, (alive, all_ended)) = (Arc::new(Fixture::new(round)), channel::<()>());
    let spawn = |index| {
        let (fixture, alive) = (fixture.clone(), alive.clone());
        thread::spawn(move || (fixture.work(fixture.round.seed << 8 | index as u64), drop(alive)).0)
    };
    let workers: Vec<_> = (0..fixture.round.threads).map(spawn).collect();
    drop(alive);
    let mut steps = 0;
    while all_ended.recv_timeout(FOR_EVER) == Err(RecvTimeoutError::Timeout) {
        let before = std::mem::replace(&mut steps, fixture.steps.load(Relaxed));
        assert!(
            steps > before,
            "{:?} hangs: {:#?}",
            fixture.round,
            Vec::from_iter(fixture.pool.frames())
        );
    }
    for worker in workers {
        assert!(worker.join().is_ok(), "{:?} failed", fixture.round);
    }
    Arc::into_inner(fixture).unwrap().finish();
}

#[test]
fn threads_agree_with_the_model() {
    let Ok(seconds) = env::var("BUFPOOL_SOAK_SECONDS") else {
        return (0..48).map(Round::new).for_each(run);
    };
    let end = Instant::now() + Duration::from_secs(seconds.parse().expect("a number of seconds"));
    let seeds = (u64::from(fastrand::u32(..))..).take_while(|_| Instant::now() < end);
    let rounds = seeds.map(|seed| run(Round::new(seed))).count();
    println!("{rounds} rounds, {} operations", rounds * STEPS_PER_ROUND);
}
