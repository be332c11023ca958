//! Reads that are started without waiting: what they return, and when they are declined.

use std::fs::{self, File};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;

use pagefile::{Device, PageFile, PageRead, PageStore, PendingRead, RawFile, Result};

use crate::support::{Frames, NAME, SMALL, Setup, fill, mark, offset, on, read, scratch};
use crate::support::{table, write};

/// The first eight bytes of a page, and its LSN.
type Page = ([u8; 8], u64);

/// A read that calls a hook with the name of each method that the reactor may call.
struct Read {
    number: u64,
    frame: Frames,
    hook: Box<dyn FnMut(&str) + Send>,
    done: Sender<Page>,
}

impl PendingRead for Read {
    fn number(&self) -> u64 {
        self.number
    }

    fn bytes(&mut self) -> &mut [u8] {
        (self.hook)("bytes");
        self.frame.iter().next().unwrap()
    }

    fn complete(mut self: Box<Self>, lsn: Result<u64>) {
        (self.hook)("complete");
        let first = *self.frame.iter().next().unwrap().first_chunk().unwrap();
        _ = self.done.send((first, lsn.unwrap()));
    }
}

impl Drop for Read {
    fn drop(&mut self) {
        (self.hook)("drop");
    }
}

/// Starts a read into a buffer of `len` bytes. The channel closes when the read has ended.
pub(crate) fn start_with(
    store: &dyn PageStore,
    number: u64,
    len: usize,
    hook: impl FnMut(&str) + Send + 'static,
) -> Receiver<Page> {
    let ((done, outcome), frame) = (channel(), Frames::new(1, len));
    store.start_read(Box::new(Read { number, frame, hook: Box::new(hook), done }));
    outcome
}

fn start(store: &dyn PageStore, number: u64) -> Receiver<Page> {
    start_with(store, number, store.page_size(), |_| {})
}

/// Returns `None` if the read is declined.
pub(crate) fn fetch(store: &dyn PageStore, number: u64) -> Option<Page> {
    start(store, number).recv().ok()
}

/// Gives `test` each store on each device, with `count` pages at version 1. It also gets what a
/// read of one of those pages must return.
fn on_every_device(count: u64, test: impl Fn(Arc<dyn PageStore>, &dyn Fn(u64) -> Option<Page>)) {
    for setup in Setup::all() {
        println!("{setup:?}");
        let (directory, path) = scratch();
        let paged = setup.paged().create(path).unwrap();
        let raw = setup.raw().create(directory.path().join("raw")).unwrap();
        let accepts = paged.device() == Device::IoUring;
        for (store, lsn) in [(Arc::new(paged) as Arc<dyn PageStore>, 1), (Arc::new(raw), 0)] {
            fill(&store, count);
            test(store, &|page| accepts.then_some((mark(page, 1), lsn)));
        }
    }
}

#[test]
fn many_reads_come_back_after_the_threads_that_started_them_have_exited() {
    on_every_device(50, |store, expected| {
        let start_all = || Vec::from_iter((0..600).map(|index| start(&store, index % 50)));
        let started = thread::scope(|scope| {
            [scope.spawn(start_all), scope.spawn(start_all)].map(|thread| thread.join().unwrap())
        });
        for (index, outcome) in (0..).zip(started.iter().flatten()) {
            assert_eq!(outcome.recv().ok(), expected(index % 50));
        }
        // Each of these finds the reactor asleep, or about to be.
        (0..50).for_each(|page| assert_eq!(fetch(&store, page), expected(page)));
    });
}

#[test]
fn a_new_page_is_zeros_and_a_bad_request_is_declined() {
    on_every_device(2, |store, expected| {
        let new = store.allocate().unwrap();
        assert_eq!(fetch(&store, new), expected(0).map(|_| ([0; 8], 0)));
        for (page, len) in [(0, 8192), (new, 8192), (3, 4096), (u64::MAX, 4096)] {
            assert!(start_with(&store, page, len, |_| {}).recv().is_err());
        }
        store.free(new).unwrap();
        assert_eq!(fetch(&store, new), None);
    });
}

#[test]
fn a_short_read_is_declined() {
    on_every_device(2, |store, _| {
        File::options().write(true).open(store.path().unwrap()).unwrap().set_len(5000).unwrap();
        assert_eq!(fetch(&store, 1), None);
    });
}

#[test]
fn a_partial_page_and_a_simulated_disk_are_declined() {
    let (_directory, path) = scratch();
    let raw = RawFile::create(path).unwrap();
    raw.set_len(5000).unwrap();
    assert_eq!(fetch(&raw, 1), None);
    assert_eq!(fetch(&on(&table(0, 2).0).open(NAME).unwrap(), 1), None);
}

#[test]
fn a_damaged_page_is_declined_and_so_is_every_page_while_one_awaits_repair() {
    let (_directory, path) = scratch();
    let file = PageFile::options().page_size(SMALL).create(&path).unwrap();
    fill(&file, 4);
    write(&file, &[2], 2).unwrap();
    drop(file);
    let mut bytes = fs::read(&path).unwrap();
    bytes[offset(1) as usize] ^= 1;
    bytes[offset(2) as usize] ^= 1;
    fs::write(&path, bytes).unwrap();
    let read_cached =
        |file: &PageFile, page| file.read_cached(&mut [PageRead::new(page, &mut [0; SMALL])]);

    let file = PageFile::options().read_only(true).open(&path).unwrap();
    assert_eq!(read(&file, &[0, 2]).unwrap(), [1, 2]);
    assert!([0, 2].iter().all(|&page| fetch(&file, page).is_none() && !read_cached(&file, page)));
    drop(file);

    let file = PageFile::open(&path).unwrap();
    write(&file, &[0], 2).unwrap();
    assert_eq!(fetch(&file, 2), (file.device() == Device::IoUring).then_some((mark(2, 2), 2)));
    assert!(fetch(&file, 1).is_none() && !read_cached(&file, 1));
}

#[test]
fn reads_outlive_their_store_and_the_last_one_unlocks_the_file() {
    on_every_device(50, |store, expected| {
        let file = File::open(store.path().unwrap()).unwrap();
        let started = Vec::from_iter((0..50).map(|page| start(&store, page)));
        drop(store);
        (0..).zip(started).for_each(|(page, read)| assert_eq!(read.recv().ok(), expected(page)));
        file.try_lock().unwrap();
    });
}

#[test]
fn a_panicking_read_harms_no_other() {
    on_every_device(2, |store, expected| {
        for method in ["bytes", "complete", "drop"].into_iter().filter(|_| expected(0).is_some()) {
            let hook = move |called: &str| assert_ne!(called, method, "as scripted");
            assert_eq!(start_with(&store, 0, 4096, hook).iter().count(), (method == "drop").into());
            assert_eq!(fetch(&store, 1), expected(1));
        }
    });
}
