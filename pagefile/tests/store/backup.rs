//! Copies of a file that is in use: by `backup`, and by a program that knows nothing of it.

use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::{fs, thread};

use pagefile::sim::{Fault, OperationKind, SimDisk};
use pagefile::{ErrorKind, PageFile, PageStore, RawFile};

use crate::support::*;

const COPY: &str = "copy";

fn back_up(store: &dyn PageStore) -> pagefile::Result<()> {
    store.backup(Path::new(COPY))
}

#[test]
fn it_is_what_a_crash_leaves_and_is_durable() {
    let (disk, pages) = table(0, 8);
    let file = on(&disk).open(NAME).unwrap();
    file.allocate_at(GROUP).and_then(|()| file.free(7)).and_then(|()| file.sync()).unwrap();
    write(&file, &[0], 2).and_then(|()| file.free(1)).unwrap();
    file.allocate_at(20).and_then(|()| write(&file, &[20], 2)).unwrap();
    back_up(&file).unwrap();

    let disk = disk.crash();
    assert!(on(&disk).verify(COPY).unwrap().is_sound());
    let copy = on(&disk).open(COPY).unwrap();
    assert_eq!(read(&copy, &pages[..7]).unwrap(), [2, 1, 1, 1, 1, 1, 1]);
    assert_eq!(
        (read(&copy, &[GROUP]).unwrap(), [7, 20].map(|it| copy.is_allocated(it))),
        (vec![0], [false; 2])
    );
}

#[test]
fn writers_commits_and_truncations_go_on_and_do_not_show_in_it() {
    for is_raw in [false, true] {
        let disk = SimDisk::new(0);
        let open = |name| -> Box<dyn PageStore> {
            match is_raw {
                true => Box::new(
                    RawFile::options()
                        .simulated(&disk)
                        .page_size(SMALL)
                        .open_or_create(name)
                        .unwrap(),
                ),
                false => Box::new(on(&disk).open_or_create(name).unwrap()),
            }
        };
        let store = open(NAME);
        let pages = fill(&store, 3000);
        thread::scope(|scope| {
            // The copy gets its length after the instant has been fixed, and before any page is
            // read.
            let (gate, stall) = Gate::new(OperationKind::SetLen);
            disk.intercept(move |operation| stall(operation).then_some(Fault::Interrupted));
            let backup = scope.spawn(|| back_up(&store));
            gate.wait();
            write(&store, &[0, 5, 6, 1500], 2).and_then(|()| store.sync()).unwrap();
            store.truncate(2000).and_then(|()| store.sync()).unwrap();
            drop(gate);
            backup.join().unwrap().unwrap();
        });
        assert_eq!(read(&open(COPY), &pages).unwrap(), [1; 3000]);
    }
}

#[test]
fn on_every_device_it_is_of_one_instant() {
    for setup in Setup::all() {
        let (directory, path) = scratch();
        let file = setup.paged().create(&path).unwrap();
        let (pages, synced, is_done) =
            (fill(&file, 1500), AtomicU64::new(1), AtomicBool::new(false));
        thread::scope(|scope| {
            scope.spawn(|| {
                for version in (2..).take_while(|_| !is_done.load(SeqCst)) {
                    pages.chunks(300).rev().for_each(|batch| write(&file, batch, version).unwrap());
                    file.sync().unwrap();
                    synced.store(version, SeqCst);
                }
            });
            let copies = ["a", "b"].map(|name| {
                let (least, copy) = (synced.load(SeqCst), directory.path().join(name));
                file.backup(&copy).and_then(|()| Ok((least, read(&PageFile::open(copy)?, &pages)?)))
            });
            is_done.store(true, SeqCst);
            for (least, versions) in copies.map(Result::unwrap) {
                assert!(versions.is_sorted() && versions[0] >= least, "{setup:?}");
                assert!(versions[1499] <= versions[0] + 1, "{setup:?}");
            }
        });
    }
}

#[test]
fn it_holds_a_page_that_is_intact_only_in_its_doublewrite_slot() {
    let (disk, pages) = table(0, 8);
    write(&on(&disk).open(NAME).unwrap(), &[3], 2).unwrap();
    flip(&disk, offset(3));
    back_up(&on(&disk).read_only(true).open(NAME).unwrap()).unwrap();
    assert_eq!(read(&on(&disk).open(COPY).unwrap(), &pages).unwrap(), [1, 1, 1, 2, 1, 1, 1, 1]);
}

#[test]
fn a_damaged_page_fails_it() {
    let (disk, _) = table(0, 200);
    let bytes = disk.file(NAME).to_vec();
    let at = bytes.windows(8).position(|word| word == mark(150, 1)).unwrap();
    flip(&disk, at as u64);
    let error = back_up(&on(&disk).open(NAME).unwrap()).unwrap_err();
    assert_eq!((error.kind(), error.page()), (ErrorKind::Corrupt, Some(150)));
    assert_eq!(
        (error.path(), kind(on(&disk).open(COPY))),
        (Some(Path::new(NAME)), ErrorKind::NotFound)
    );
}

#[test]
fn whichever_operation_fails_there_is_a_complete_copy_or_none_and_the_file_stays_usable() {
    let mut failures = 0;
    for (step, fault) in (0..14).flat_map(|step| [(step, Fault::Io), (step, Fault::Full)]) {
        let (disk, pages) = table(step, 8);
        let file = on(&disk).open(NAME).unwrap();
        disk.fail_at(disk.operations() + step, fault);
        let outcome = back_up(&file);
        disk.clear_faults();
        match outcome {
            Ok(()) => assert_eq!(read(&on(&disk).open(COPY).unwrap(), &pages).unwrap(), [1; 8]),
            Err(error) => {
                assert!(matches!(error.kind(), ErrorKind::Io | ErrorKind::Full), "{error}");
                assert_eq!(kind(on(&disk).open(COPY)), ErrorKind::NotFound);
                failures += 1;
            }
        }
        write(&file, &pages, 2).and_then(|()| file.sync()).unwrap();
    }
    assert!(failures > 12, "{failures}");
}

#[test]
#[cfg(unix)]
fn it_keeps_the_length_and_the_permissions_of_a_raw_file_and_replaces_nothing() {
    use std::os::unix::fs::PermissionsExt;

    for setup in Setup::all() {
        let (directory, path) = scratch();
        let (copy, bytes) =
            (directory.path().join(COPY), Vec::from_iter((0..9000).map(|at| at as u8)));
        fs::write(&path, &bytes).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
        let file = setup.raw().open(&path).unwrap();
        file.backup(&copy).unwrap();
        assert_eq!(
            (fs::read(&copy).unwrap(), copy.metadata().unwrap().permissions().mode() & 0o777),
            (bytes, 0o600)
        );
        assert_eq!(
            [kind(file.backup(&copy)), kind(file.backup(&path))],
            [ErrorKind::AlreadyExists; 2]
        );
        if setup.device != pagefile::Device::Mmap {
            fs::write(&path, "cut short").unwrap();
            assert_eq!(kind(file.backup(&directory.path().join("other"))), ErrorKind::Corrupt);
        }
        assert_eq!(directory.path().read_dir().unwrap().count(), 2);
    }
}

#[test]
fn a_plain_copy_loses_no_page_that_nobody_touched() {
    for (commits, is_torn) in (1..4).flat_map(|commits| [(commits, false), (commits, true)]) {
        let (disk, mut untouched) = table(0, 8);
        let file = on(&disk).open(NAME).unwrap();
        untouched.extend([GROUP, GROUP + 1]);
        untouched[8..].iter().for_each(|&page| file.allocate_at(page).unwrap());
        write(&file, &untouched, 1).and_then(|()| file.sync()).unwrap();

        // The copier has the header when the file moves on.
        let headers = disk.file(NAME).to_vec()[..8192].to_vec();
        for commit in 0..commits {
            let pages = [20 + commit, GROUP + 20 + commit];
            pages.iter().for_each(|&page| file.allocate_at(page).unwrap());
            write(&file, &pages, 2).and_then(|()| file.sync()).unwrap();
        }
        let copy = SimDisk::new(0);
        copy.file(NAME).write_at(&disk.file(NAME).to_vec(), 0).unwrap();
        copy.file(NAME).write_at(&headers, 0).unwrap();
        if is_torn {
            flip(&copy, 8192 + 4090); // caught in the middle of a write
        }

        assert!(on(&copy).verify(NAME).unwrap().damage.iter().all(|damage| damage.is_repairable));
        for read_only in [true, false, false] {
            let file = on(&copy).read_only(read_only).open(NAME).unwrap();
            assert_eq!(read(&file, &untouched).unwrap(), [1; 10]);
            if !read_only {
                file.allocate().and_then(|_| file.sync()).unwrap();
            }
        }
        let copy = copy.crash();
        assert_eq!(listed(&copy), [""; 0]);
        assert!(on(&copy).open(NAME).unwrap().is_allocated(9), "later commits count");
    }
}

#[test]
fn a_map_that_may_never_have_been_committed_counts_only_where_the_damaged_copy_agrees() {
    let (disk, _) = table(0, 8);
    let file = on(&disk).open(NAME).unwrap();
    file.free(3).unwrap();
    disk.fail_at(disk.operations() + 2, Fault::Full);
    assert_eq!(kind(file.sync()), ErrorKind::Full);
    drop(file);
    flip(&disk, 8192);
    let file = on(&disk).open(NAME).unwrap();
    file.allocate_at(GROUP).and_then(|()| file.sync()).unwrap();
    drop(file);
    let file = on(&disk).open(NAME).unwrap();
    assert_eq!([0, 3].map(|page| kind(read(&file, &[page]))), [ErrorKind::Corrupt; 2]);
    assert_eq!(read(&file, &[1, 2, 4]).unwrap(), [1; 3]);
    assert_eq!(back_up(&file).unwrap_err().page(), Some(0), "a lost page fails a backup");
}

#[test]
fn the_holes_of_a_raw_file_are_not_read() {
    let [small, large] = [1 << 16, 1 << 22].map(|last| {
        let (disk, pages) = (SimDisk::new(0), [0, last / 2 + 1, last]);
        let options = RawFile::options().simulated(&disk);
        let file = options.create(NAME).unwrap();
        file.allocate_at(last).and_then(|()| write(&file, &pages, 1)).unwrap();
        file.set_len(2 * file.len() + 1).unwrap();
        let operations = record(&disk, || back_up(&file).unwrap());
        let copy = options.open(COPY).unwrap();
        assert_eq!((read(&copy, &pages).unwrap(), copy.len()), (vec![1; 3], file.len()));
        operations.iter().filter(|(kind, _)| *kind == OperationKind::Read).count()
    });
    // Each of the four threads may read one chunk at the edge of each hole.
    assert!(small.max(large) <= 24, "{small} and {large} reads");
}

#[cfg(target_os = "linux")]
#[test]
fn a_sparse_raw_file_is_copied_with_its_unsynced_writes_on_every_device() {
    for setup in Setup::all() {
        let ((directory, path), pages) = (scratch(), [700, 701, 9000, 30_001]);
        let (file, copy) = (setup.raw().create(&path).unwrap(), directory.path().join(COPY));
        file.set_len((128 << 20) + 5).and_then(|()| write(&file, &pages, 1)).unwrap();
        file.backup(&copy).unwrap();
        let copy = RawFile::open(copy).unwrap();
        assert_eq!((read(&copy, &pages).unwrap(), copy.len()), (vec![1; 4], file.len()));

        // No other program may change a file that is mapped.
        if setup.device == pagefile::Device::Mmap {
            continue;
        }
        fs::File::options().write(true).open(&path).unwrap().set_len(125 << 20).unwrap();
        let cut = file.backup(&directory.path().join("cut"));
        assert_eq!(kind(cut), ErrorKind::Corrupt, "a missing end is no hole under {setup:?}");
    }
}
