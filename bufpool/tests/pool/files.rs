//! Work on one file keeps to that file, and ends with it.

use bufpool::{ErrorKind, PageFile, StoreErrorKind};

use crate::support::*;

#[test]
fn flushing_a_long_range_of_a_large_file_writes_nothing_else() {
    // So many pages are found through the pool's dirty set, and not through the file's list.
    let (file, store) = open(pool(4096), 3000);
    let (other, other_store) = attach(file.pool(), 3000);
    touch(&file, 0..3000);
    put(&file, [9, 10, 63, 64, 2899, 2900], 2);
    put(&other, [10, 11], 2);
    file.flush_range(10..2900).unwrap();
    assert_eq!(store.calls.of(Op::Write).concat(), [10, 63, 64, 2899]);
    assert!(other_store.calls.of(Op::Write).is_empty());
}

#[test]
fn a_resident_page_of_a_read_only_file_cannot_be_written() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("table");
    let (pool, options) = (pool(2).page_size(4096).build().unwrap(), PageFile::options());
    let file = pool.attach(options.clone().open_or_create(&path).unwrap()).unwrap();
    let page = file.allocate().unwrap().number();
    file.close().unwrap();

    let file = pool.attach(options.read_only(true).open(&path).unwrap()).unwrap();
    drop(file.read(page).unwrap());
    fails(file.write(page), ErrorKind::Store(StoreErrorKind::ReadOnly));
}

#[test]
fn files_that_have_left_keep_their_counts_and_no_memory() {
    let pool = pool(2).build().unwrap();
    let come_and_go = |files| {
        for _ in 0..files {
            pool.attach(Blank).unwrap().write(0).unwrap().put(2);
        }
    };
    come_and_go(10);
    assert_eq!(allocation_counter::measure(|| come_and_go(100)).bytes_current, 0);
    assert_eq!(pool.stats().misses, 110);
}

#[test]
fn a_frame_forgets_the_log_records_of_its_last_page() {
    let (file, _, log) = open_logged(pool(1), 2);
    let discarded = file.write(0).unwrap().put_logged(&log);
    file.discard(0).unwrap();
    log.append();
    log.commit();
    file.checkpoint().unwrap();
    let unwritten = file.write(1).unwrap().put_logged(&log);
    assert!((discarded + 1..=unwritten).contains(&file.redo_point().unwrap()));
}
