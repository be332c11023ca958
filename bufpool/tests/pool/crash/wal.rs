//! A write-ahead log on the simulated disk, which really forgets what is truncated from it.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use bufpool::WriteAheadLog;
use pagefile::sim::{SimDisk, SimFile};
use parking_lot::Mutex;

/// The first sector holds the LSN at which recovery starts. Record 1 follows it.
const HEADER: usize = 512;
const RECORD: usize = 24;

/// Each names a page, or for a truncation their count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Record {
    Allocate(u64),
    Change(u64),
    Free(u64),
    Truncate(u64),
}

pub(super) fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

impl Record {
    fn encode(self, lsn: u64) -> [[u8; 8]; 3] {
        let (kind, page) = match self {
            Self::Allocate(page) => (0, page),
            Self::Change(page) => (1, page),
            Self::Free(page) => (2, page),
            Self::Truncate(count) => (3, count),
        };
        [kind, page, hash((kind, page, lsn))].map(u64::to_le_bytes)
    }

    fn decode(bytes: &[u8], lsn: u64) -> Option<Self> {
        let page = u64::from_le_bytes(*bytes[8..].first_chunk()?);
        let kinds = [Self::Allocate, Self::Change, Self::Free, Self::Truncate];
        kinds.map(|kind| kind(page)).into_iter().find(|r| r.encode(lsn).as_flattened() == bytes)
    }
}

fn offset(lsn: u64) -> usize {
    HEADER + (lsn as usize - 1) * RECORD
}

pub(super) struct Wal {
    file: SimFile,
    /// Every record since the first. Recovery is given none of them; they are the model.
    history: Mutex<Vec<Record>>,
    flushing: Mutex<()>,
    durable: AtomicU64,
}

impl Wal {
    /// Opens the log, and returns with it the records to redo and their LSNs.
    pub(super) fn recover(disk: &SimDisk, history: &[Record]) -> (Self, Vec<(u64, Record)>) {
        let file = disk.file("log");
        let bytes = file.to_vec();
        let start = bytes.first_chunk().map_or(0, |start| u64::from_le_bytes(*start)).max(1);
        let slots = bytes.get(offset(start)..).unwrap_or_default().chunks_exact(RECORD);
        let decode = |(lsn, bytes)| Some((lsn, Record::decode(bytes, lsn)?));
        let records: Vec<_> = (start..).zip(slots).map_while(decode).collect();
        let durable = start - 1 + records.len() as u64;
        // Intact records may lie beyond a torn one.
        file.set_len(offset(durable + 1) as u64).and_then(|()| file.sync()).unwrap();
        let history = Mutex::new(history[..durable as usize].to_vec());
        (Self { file, history, flushing: Mutex::new(()), durable: durable.into() }, records)
    }

    pub(super) fn append(&self, record: Record) -> u64 {
        let mut history = self.history.lock();
        history.push(record);
        history.len() as u64
    }

    pub(super) fn history(&self) -> Vec<Record> {
        self.history.lock().clone()
    }

    pub(super) fn commit(&self) -> io::Result<()> {
        let last = self.history.lock().len();
        self.flush_to(last as u64)
    }

    pub(super) fn cut_below(&self, lsn: u64) -> io::Result<()> {
        // A sync that fails forgets whatever else was unsynced, so it must not overlap a flush.
        let _flushing = self.flushing.lock();
        self.file.write_at(&lsn.to_le_bytes(), 0).and_then(|()| self.file.sync())
    }
}

impl WriteAheadLog for Wal {
    fn durable_lsn(&self) -> u64 {
        self.durable.load(SeqCst)
    }

    /// Flushes no further than it must, and writes again whatever a failed flush may have lost.
    fn flush_to(&self, lsn: u64) -> io::Result<()> {
        let _flushing = self.flushing.lock();
        let first = self.durable_lsn() + 1;
        if first <= lsn {
            let history = self.history.lock();
            let encode = |lsn| history[lsn as usize - 1].encode(lsn);
            let words: Vec<_> = (first..=lsn).flat_map(encode).collect();
            drop(history);
            self.file.write_at(words.as_flattened(), offset(first) as u64)?;
            self.file.sync()?;
            self.durable.store(lsn, SeqCst);
        }
        Ok(())
    }
}
