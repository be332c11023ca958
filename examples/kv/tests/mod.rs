//! The store against a model, with its log and its pages on one simulated disk.

mod checkpoints;
mod crashes;
mod interface;
mod model;
mod threads;

use std::io;

use bufpool::BufferPool;
use bufpool::sim::{SimDisk, SimFile};

use self::model::Model;
use crate::checkpointer::Mode;
use crate::log::LogFile;
use crate::node::Node;
use crate::store::Store;
use crate::tree::ROOT;

/// The log is small, so that it wraps around many times.
const LOG_CAPACITY: u64 = 64 << 10;

impl LogFile for SimFile {
    fn read_all(&mut self) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.len() as usize];
        self.read_at(&mut bytes, 0)?;
        Ok(bytes)
    }

    fn write_at(&mut self, bytes: &[u8], offset: u64) -> io::Result<()> {
        SimFile::write_at(self, bytes, offset)
    }

    fn set_len(&mut self, len: u64) -> io::Result<()> {
        SimFile::set_len(self, len)
    }

    fn sync(&mut self) -> io::Result<()> {
        SimFile::sync(self)
    }
}

/// A pool without threads of its own, so that a run does the same I/O each time.
fn quiet_pool(frames: usize) -> BufferPool {
    BufferPool::builder().frames(frames).io_threads(0).background_writer(false).build().unwrap()
}

fn open(pool: &BufferPool, disk: &SimDisk) -> io::Result<Store> {
    open_in(Mode::Foreground, pool, disk)
}

fn open_in(mode: Mode, pool: &BufferPool, disk: &SimDisk) -> io::Result<Store> {
    let pages = Store::page_options().simulated(disk).open_or_create("pages");
    let pages = pages.map_err(bufpool::Error::from)?;
    Store::open_files(pool, pages, Box::new(disk.file("log")), LOG_CAPACITY, mode)
}

/// Returns the contents of the store. Also checks the tree's invariants, and that no page is leaked
/// or used twice.
fn contents(store: &Store) -> Model {
    let (mut model, mut pages) = (Model::new(), Vec::new());
    walk(store, ROOT, (b"", None), &mut model, &mut pages);
    pages.sort_unstable();
    let file = store.file();
    assert_eq!(pages, Vec::from_iter((0..file.page_count()).filter(|&n| file.is_allocated(n))));
    model
}

/// Returns the node's level.
fn walk(
    store: &Store,
    page: u64,
    (low, high): (&[u8], Option<&[u8]>),
    model: &mut Model,
    pages: &mut Vec<u64>,
) -> usize {
    pages.push(page);
    let node = Node(store.file().read(page).unwrap().to_vec());
    let mut keys = Vec::from_iter(node.cells().map(|(key, _)| key));
    if node.level() == 0 {
        model.extend(node.cells().map(|(key, value)| (key.to_vec(), value.to_vec())));
    } else {
        assert_eq!(std::mem::replace(&mut keys[0], low), b"");
        for (index, &key) in keys.iter().enumerate() {
            let bounds = (key, keys.get(index + 1).copied().or(high));
            assert_eq!(walk(store, node.child(index), bounds, model, pages) + 1, node.level());
        }
    }
    assert!(keys.is_sorted_by(|a, b| a < b), "page {page} is out of order");
    let belongs = |key: &&[u8]| low <= *key && high.is_none_or(|high| *key < high);
    assert!(keys.iter().all(belongs), "page {page} has a key that belongs elsewhere");
    node.level()
}

fn height(store: &Store) -> usize {
    Node(store.file().read(ROOT).unwrap()).level() + 1
}
