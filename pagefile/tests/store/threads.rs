//! Many threads on one file.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread;

use pagefile::sim::{OperationKind, SimDisk};
use pagefile::{PageFile, PageStore};

use crate::support::{Gate, NAME, fill, on, read, record, write};

type Versions = Mutex<BTreeMap<u64, u64>>;

/// Grows a set of pages of its own and rewrites it, noting what each write has achieved.
fn keep_writing(file: &PageFile, written: &Versions) {
    let mut pages = Vec::new();
    for version in 1..25 {
        pages.push(file.allocate().unwrap());
        pages.sort_unstable();
        write(file, &pages, version).unwrap();
        assert_eq!(read(file, &pages).unwrap(), vec![version; pages.len()]);
        written.lock().unwrap().extend(pages.iter().map(|&page| (page, version)));

        let passing = file.allocate().unwrap();
        assert_eq!(read(file, &[passing]).unwrap(), [0]);
        (1..3).for_each(|version| write(file, &[passing], version).unwrap());
        file.free(passing).unwrap();
    }
}

/// Fails to compile if a public type can no longer cross threads.
const _: () = {
    const fn is_shareable<T: Send + Sync + std::fmt::Debug + 'static>() {}
    is_shareable::<(PageFile, pagefile::PageFileOptions, pagefile::Report)>();
    is_shareable::<(pagefile::RawFile, pagefile::RawFileOptions, pagefile::Error)>();
    is_shareable::<(SimDisk, pagefile::sim::SimFile)>();
};

#[test]
fn syncs_that_race_with_allocation_and_writes_leave_nothing_corrupt() {
    let disk = SimDisk::new(1);
    let file = on(&disk).create(NAME).unwrap();
    let (written, synced) = (Versions::default(), Arc::new(Versions::default()));
    let images = Arc::new(Mutex::new(Vec::new()));
    let (source, durable, sink) = (disk.clone(), synced.clone(), images.clone());
    disk.intercept(move |operation| {
        if operation.kind == OperationKind::Sync {
            let durable = durable.lock().unwrap().clone();
            sink.lock().unwrap().push((durable, source.crash_image()));
        }
        thread::yield_now();
        None
    });
    let is_over = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Relaxed) {
                let covered = written.lock().unwrap().clone();
                if images.lock().unwrap().len() < 1000 {
                    file.sync().unwrap();
                    *synced.lock().unwrap() = covered;
                }
                thread::yield_now();
            }
        });
        let writers = [(); 4].map(|()| scope.spawn(|| keep_writing(&file, &written)));
        let outcomes = writers.map(|writer| writer.join());
        is_over.store(true, Relaxed);
        assert!(outcomes.iter().all(Result::is_ok));
    });
    disk.clear_faults();
    for (durable, image) in images.lock().unwrap().iter() {
        let file = on(image).open(NAME).unwrap();
        let pages: Vec<_> = (0..file.page_count()).filter(|&p| file.is_allocated(p)).collect();
        let found: BTreeMap<_, _> = pages.iter().zip(read(&file, &pages).unwrap()).collect();
        assert!(durable.iter().all(|(page, version)| found[page] >= *version));
    }
}

#[test]
fn reads_and_allocation_go_on_beside_a_stalled_write_or_sync() {
    for kind in [OperationKind::Write, OperationKind::Sync] {
        for is_syncing in [false, true] {
            let disk = SimDisk::new(0);
            let file = on(&disk).create(NAME).unwrap();
            fill(&file, 4);
            file.allocate().unwrap();
            thread::scope(|scope| {
                let gate = Gate::on(&disk, kind);
                let slow = || if is_syncing { file.sync() } else { write(&file, &[0, 1], 2) };
                scope.spawn(move || slow().unwrap());
                gate.wait();
                assert_eq!(read(&file, &[2, 3]).unwrap(), [1, 1]);
                assert_eq!(file.allocate().unwrap(), 5);
            });
        }
    }
}

#[test]
fn a_page_that_a_running_sync_records_is_already_protected() {
    let disk = SimDisk::new(0);
    let file = on(&disk).create(NAME).unwrap();
    let page = file.allocate().unwrap();
    write(&file, &[page], 1).unwrap();
    thread::scope(|scope| {
        let gate = Gate::on(&disk, OperationKind::Write);
        scope.spawn(|| file.sync().unwrap());
        gate.wait();
        let operations = record(&disk, || write(&file, &[page], 2).unwrap());
        let kinds: Vec<_> = operations.iter().map(|operation| operation.0).collect();
        assert_eq!(kinds, [OperationKind::Write, OperationKind::Sync, OperationKind::Write]);
    });
}

#[test]
fn a_sync_waits_for_an_unprotected_write() {
    let disk = SimDisk::new(0);
    let file = on(&disk).create(NAME).unwrap();
    let page = file.allocate().unwrap();
    write(&file, &[page], 1).unwrap();
    thread::scope(|scope| {
        let gate = Gate::on(&disk, OperationKind::Write);
        scope.spawn(|| write(&file, &[page], 2).unwrap());
        gate.wait();
        let before = disk.operations();
        scope.spawn(|| file.sync().unwrap());
        thread::sleep(std::time::Duration::from_millis(20));
        assert_eq!(disk.operations(), before, "the write could tear what the sync commits");
    });
    assert_eq!(read(&on(&disk.crash()).open(NAME).unwrap(), &[page]).unwrap(), [2]);
}
