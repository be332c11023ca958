//! Recording a trace. That `bufpool sim` reads one is tested with the command.

use std::io::{self, Write};
use std::sync::Arc;

use bufpool::{ErrorKind, Strategy};
use parking_lot::Mutex;

use crate::support::{Numbered, read, table};

/// Writes wait while this is locked.
#[derive(Clone, Default)]
struct Output(Arc<Mutex<Vec<u8>>>);

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Output {
    fn rows(&self) -> Vec<String> {
        str::from_utf8(&self.0.lock()).unwrap().lines().skip(1).map(String::from).collect()
    }
}

#[test]
fn every_way_to_a_page_is_one_row() {
    let ((pool, file), output) = (table(64, 100), Output::default());
    let other = pool.attach(Numbered::new("other", 10)).unwrap();
    read(&file, [1]);
    let (before, recording) = (pool.stats(), pool.record_trace(output.clone()).unwrap());
    read(&file, [1, 2]);
    file.write(2).unwrap()[9] = 1;
    drop((file.write(3).unwrap(), file.overwrite(4).unwrap(), other.read(5).unwrap()));
    drop((file.try_read(1).unwrap().unwrap(), file.try_write(2).unwrap().unwrap()));
    drop(file.pin(6).unwrap().read().unwrap());
    drop(file.read_many(&[1, 7]).unwrap());
    drop(file.ring(Strategy::Vacuum).write(8).unwrap());
    drop(file.ring(Strategy::BulkWrite).write(8).unwrap());
    assert_eq!(file.ring(Strategy::BulkRead).scan(20..22).count(), 2);
    // These get no page, so they are no requests.
    file.prefetch(30..40);
    assert!(file.try_read(99).unwrap().is_none() && file.read(100).is_err());

    let (recorded, stats) = (recording.finish().unwrap(), pool.stats().since(&before));
    read(&file, [1]);
    let expected = "0,1,r 0,2,r 0,2,w 0,3,w 0,4,w 1,5,r 0,1,r 0,2,w 0,6,r 0,1,r 0,7,r \
                    0,8,w,vacuum 0,8,w,bulk_write 0,20,r,bulk_read 0,21,r,bulk_read";
    assert_eq!(output.rows().join(" ").replace(",normal", ""), expected);
    assert_eq!((recorded.requests, recorded.dropped), (stats.hits + stats.misses, 0));
}

#[test]
fn each_threads_requests_are_all_there_in_order() {
    let ((pool, file), output) = (table(64, 40), Output::default());
    let recording = pool.record_trace(output.clone()).unwrap();
    let pages = |thread: u64| (0..20_000).map(move |request| thread * 10 + request % 7);
    std::thread::scope(|scope| {
        for (thread, file) in (0..4).zip([&file; 4]) {
            scope.spawn(move || read(file, pages(thread)));
        }
    });
    drop(recording);
    let seen: Vec<u64> =
        output.rows().iter().map(|row| row.split(',').nth(1).unwrap().parse().unwrap()).collect();
    for thread in 0..4 {
        assert!(seen.iter().copied().filter(|page| page / 10 == thread).eq(pages(thread)));
    }
}

#[test]
fn a_stalled_output_costs_rows_and_holds_up_no_request() {
    let ((pool, file), output) = (table(4, 4), Output::default());
    let stall = output.0.lock();
    let recording = pool.record_trace(output.clone()).unwrap();
    read(&file, std::iter::repeat_n(0, 300_000));
    drop(stall);
    let recorded = recording.finish().unwrap();
    assert_eq!((recorded.requests, recorded.dropped), (262_144, 37_856));
    assert_eq!(output.rows().len(), 262_144);
}

#[test]
fn a_failed_output_is_reported_and_leaves_nothing_for_the_next() {
    let (pool, file) = table(4, 4);
    let recording = pool.record_trace(io::Cursor::new([0; 30])).unwrap();
    assert_eq!(pool.record_trace(io::sink()).unwrap_err().kind(), ErrorKind::InUse);
    read(&file, std::iter::repeat_n(0, 300_000));
    assert_eq!(recording.finish().unwrap_err().kind(), io::ErrorKind::WriteZero);

    let output = Output::default();
    let recording = pool.record_trace(output.clone()).unwrap();
    read(&file, [3]);
    assert_eq!(recording.finish().unwrap().dropped, 0);
    assert_eq!(output.rows(), ["0,3,r,normal"]);
}
