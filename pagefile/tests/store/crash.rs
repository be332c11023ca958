//! Crashes at every I/O of a mixed workload, also during recovery and after failed I/O.
//!
//! `PAGEFILE_CRASH_IMAGES=1000000` asks for a longer run.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use pagefile::sim::{Fault, OperationKind, SimDisk};
use pagefile::{ErrorKind, PageStore};

use crate::model::{Model, Workload};
use crate::support::{NAME, flip, offset, on};

fn images_wanted() -> u64 {
    std::env::var("PAGEFILE_CRASH_IMAGES").map_or(10_000, |count| count.parse().expect("a number"))
}

#[derive(Debug, Default)]
struct Counts {
    images: AtomicU64,
    during_recovery: AtomicU64,
    repaired: AtomicU64,
    with_torn_pages: AtomicU64,
}

/// Recovers a crash image. While `depth` is above 0, it also crashes at each step of that recovery.
fn check(image: &SimDisk, model: &Model, counts: &Counts, depth: u32) {
    counts.images.fetch_add(1, Relaxed);
    let report = on(image).verify(NAME).unwrap();
    let in_memory = model.observe(&on(image).read_only(true).open(NAME).unwrap());
    if let Err(error) = &in_memory {
        assert!(error.kind() == ErrorKind::Corrupt && error.page().is_some(), "{error}");
        let lasting = report.damage.iter().filter(|damage| !damage.is_repairable);
        assert!(lasting.map(|damage| damage.to_string().starts_with("page")).min() == Some(true));
        counts.with_torn_pages.fetch_add(1, Relaxed);
        return;
    }
    assert!(report.damage.iter().all(|damage| damage.is_repairable), "{report:?}");
    counts.repaired.fetch_add(u64::from(!report.is_sound()), Relaxed);

    let later = Arc::new(Mutex::new(Vec::new()));
    let (source, sink) = (image.clone(), later.clone());
    image.intercept(move |operation| {
        // The first sync has nothing to lose, and a read changes nothing.
        let mut images = sink.lock().unwrap();
        if operation.kind == OperationKind::Write || !images.is_empty() {
            images.push(source.crash_image());
        }
        None
    });
    let file = on(image).open(NAME).unwrap();
    image.clear_faults();
    let found = model.observe(&file).unwrap();
    assert_eq!(found, in_memory.unwrap());
    assert_eq!(report.allocated_pages, found.versions.len() as u64);
    image.set_free_space(u64::MAX);
    assert!(!found.versions.contains_key(&file.allocate().unwrap()));
    if !report.is_sound() {
        assert_eq!(on(&image.crash_image()).verify(NAME).unwrap().damage, []);
    }
    // The first image was taken before anything was written.
    for image in later.lock().unwrap().iter().skip(1).filter(|_| depth > 0) {
        counts.during_recovery.fetch_add(1, Relaxed);
        check(image, model, counts, depth - 1);
    }
}

/// Checks a crash image before each operation for which `plan` gives `Some`, and injects its fault.
fn watch(
    disk: &SimDisk,
    workload: &Workload,
    counts: &Arc<Counts>,
    depth: u32,
    plan: impl Fn(u64) -> Option<Option<Fault>> + Send + Sync + 'static,
) {
    let (source, model, counts) = (disk.clone(), workload.model.clone(), counts.clone());
    disk.intercept(move |operation| {
        let fault = plan(operation.number)?;
        if operation.kind != OperationKind::Read {
            check(&source.crash_image(), &model.lock().unwrap(), &counts, depth);
        }
        fault
    });
}

#[test]
fn a_crash_at_any_io_loses_nothing() {
    let counts = Arc::new(Counts::default());
    for seed in (0..).take_while(|_| counts.images.load(Relaxed) < images_wanted()) {
        let mut disk = SimDisk::new(seed);
        let mut workload = Workload::new(&disk, seed, true);
        // Each run continues from a crash in the middle of the previous run.
        for life in 0..3 {
            let end = 20 + (seed * 7 + life * 13) % 100;
            watch(&disk, &workload, &counts, 1, move |n| Some((n == end).then_some(Fault::Crash)));
            while workload.step().is_ok() && !disk.has_crashed() {}
            assert!(disk.has_crashed(), "seed {seed} fails by itself");
            disk = disk.crash();
            workload.move_to(&disk);
        }
    }
    println!("{counts:?}");
    assert_eq!(counts.with_torn_pages.load(Relaxed), 0);
    assert!(counts.repaired.load(Relaxed) > 500 && counts.during_recovery.load(Relaxed) > 1000);
}

#[test]
fn without_protection_torn_pages_are_found_but_the_map_survives() {
    let counts = Arc::new(Counts::default());
    for seed in 0..3 {
        let disk = SimDisk::new(seed);
        let mut workload = Workload::new(&disk, seed, false);
        watch(&disk, &workload, &counts, 0, |_| Some(None));
        (0..80).try_for_each(|_| workload.step()).unwrap();
        disk.clear_faults();
    }
    println!("{counts:?}");
    assert!(counts.with_torn_pages.load(Relaxed) > 20, "{counts:?}");
}

#[test]
fn each_io_fails_in_turn() {
    const OPERATIONS: u64 = 120;
    let (counts, mut reported) = (Arc::new(Counts::default()), 0);
    for seed in 0..images_wanted().div_ceil(10_000) {
        // A full disk stays full for a while, which also fails the attempts to make up for it.
        for (fault, span) in [(Fault::Io, 1), (Fault::Full, 1), (Fault::Full, 3)] {
            for first in 3..OPERATIONS {
                let disk = SimDisk::new(seed * OPERATIONS + first);
                let mut workload = Workload::new(&disk, seed, true);
                watch(&disk, &workload, &counts, 0, move |number| {
                    let since = number.checked_sub(first)?;
                    (since < 8 || since % 8 == 0).then_some((since < span).then_some(fault))
                });
                while disk.operations() < first + 40 {
                    let began = disk.operations();
                    let Err(error) = workload.step() else { continue };
                    assert!(began < first + span && disk.operations() > first, "{error}");
                    assert_ne!(error.kind(), ErrorKind::Corrupt, "{error}");
                    reported += 1;
                }
                disk.clear_faults();
            }
        }
    }
    println!("{counts:?}, {reported} errors");
    assert_eq!(counts.with_torn_pages.load(Relaxed), 0);
    assert!(reported > 2 * OPERATIONS);
}

#[test]
fn two_faults_in_one_run_lose_nothing() {
    const FAULTS: [Fault; 3] = [Fault::Io, Fault::Full, Fault::StaleCache];
    let (counts, mut final_failures) = (Arc::new(Counts::default()), 0);
    for seed in (0..).take_while(|_| counts.images.load(Relaxed) < images_wanted() / 2) {
        let (disk, mut rng) = (SimDisk::new(seed), fastrand::Rng::with_seed(seed));
        let mut workload = Workload::new(&disk, seed, true);
        // The second fault usually hits the retry or the recovery that the first fault has caused.
        let first = rng.u64(3..120);
        let faults = [first, first + rng.u64(1..20)].map(|at| (at, FAULTS[rng.usize(..3)]));
        watch(&disk, &workload, &counts, 0, move |number| {
            let fault = faults.iter().find(|(at, _)| *at == number).map(|&(_, fault)| fault);
            (number >= first && (fault.is_some() || number % 3 == 0)).then_some(fault)
        });
        while disk.operations() < first + 60 {
            let kind = workload.step().err().map(|error| error.kind());
            assert_ne!(kind, Some(ErrorKind::Corrupt), "seed {seed}");
            final_failures += u64::from(kind == Some(ErrorKind::SyncFailed));
        }
        disk.clear_faults();
    }
    println!("{counts:?}, {final_failures} failed syncs");
    assert_eq!(counts.with_torn_pages.load(Relaxed), 0);
    assert!(final_failures > 50);
}

#[test]
fn on_a_full_disk_only_allocating_fails() {
    let (counts, mut refusals) = (Arc::new(Counts::default()), 0);
    for seed in (0..).take_while(|_| counts.images.load(Relaxed) < images_wanted() / 5) {
        let mut disk = SimDisk::new(seed);
        let mut workload = Workload::new(&disk, seed, true);
        for life in 0..3 {
            disk.set_free_space([0, 3 << 10, 40 << 10][(seed + life) as usize % 3]);
            watch(&disk, &workload, &counts, 0, |number| (number % 4 == 0).then_some(None));
            for error in (0..60).filter_map(|_| workload.step().err()) {
                assert!(
                    error.to_string().contains("cannot reserve disk space"),
                    "seed {seed}: {error}"
                );
                refusals += 1;
            }
            disk = disk.crash();
            workload.move_to(&disk);
        }
    }
    println!("{counts:?}, {refusals} refusals");
    assert_eq!(counts.with_torn_pages.load(Relaxed), 0);
    assert!(refusals > 50);
}

#[test]
fn a_crash_and_one_damaged_block_never_bring_back_an_old_version() {
    let (mut images, mut opened) = (0, 0);
    for seed in (0..).take_while(move |seed| seed * 100 < images_wanted() / 2) {
        let (disk, mut rng) = (SimDisk::new(seed), fastrand::Rng::with_seed(seed));
        let mut workload = Workload::new(&disk, seed, true);
        for _ in 0..100 {
            workload.step().unwrap();
            let image = disk.crash_image();
            // The damage hits the headers and the first map as often as the slots and the first
            // pages.
            let end = if rng.bool() { 16384 } else { offset(40) };
            let at = rng.u64(..end.min(image.file(NAME).len()));
            if rng.bool() {
                flip(&image, at)
            } else {
                image.file(NAME).make_unreadable(at)
            }
            images += 1;
            // The crash may have torn one copy of a block, and the damage hit the other.
            if let Ok(file) = on(&image).read_only(rng.bool()).open(NAME) {
                workload.model.lock().unwrap().assert_nothing_is_stale(&file);
                opened += 1;
            }
        }
    }
    println!("{images} images, of which {opened} opened");
    assert!(opened > images * 9 / 10);
}

#[test]
fn creation_is_atomic() {
    for crash_at in 0..3 {
        let disk = SimDisk::new(crash_at);
        disk.fail_at(crash_at, Fault::Crash);
        assert!(on(&disk).create(NAME).is_err());
        let disk = disk.crash();
        assert_eq!(on(&disk).open(NAME).unwrap_err().kind(), ErrorKind::NotFound);
        let _file = on(&disk).create(NAME).unwrap();
        assert!(on(&disk.crash()).verify(NAME).unwrap().is_sound());
    }
}

#[test]
fn a_seed_decides_every_byte() {
    let run = |seed| {
        let disk = SimDisk::new(seed);
        let mut workload = Workload::new(&disk, 0, true);
        disk.fail_at(90, Fault::Crash);
        while workload.step().is_ok() {}
        disk.crash().file(NAME).to_vec()
    };
    assert!(run(1) == run(1) && run(1) != run(2));
}
