//! The smallest storage engine that logs: it does what `docs/durability.md` tells engines to do.
//!
//! A change hashes its LSN into the page, so one that is lost, repeated or out of order shows.

use std::collections::BTreeMap;
use std::sync::Arc;

use bufpool::{FileOptions, PageFile, PoolBuilder, PoolFile, Result, StoreError, WriteGuard};
use fastrand::Rng;
use pagefile::sim::SimDisk;

use super::wal::{Record, Wal, hash};

/// Two sectors, so that a page can tear.
const PAGE_SIZE: usize = 1024;

pub(super) const MAX_FRAMES: usize = 32;

/// The allocated pages, each with the word that fills it.
pub(super) type Pages = BTreeMap<u64, u64>;

pub(super) fn outcome_of(history: &[Record]) -> Pages {
    let mut pages = Pages::new();
    for (lsn, &record) in (1u64..).zip(history) {
        match record {
            Record::Allocate(page) => assert!(pages.insert(page, hash((0u64, lsn))).is_none()),
            Record::Change(page) => _ = pages.insert(page, hash((pages[&page], lsn))),
            Record::Free(page) => assert!(pages.remove(&page).is_some()),
            Record::Truncate(count) => _ = pages.split_off(&count),
        }
    }
    pages
}

fn word(page: &[u8]) -> u64 {
    assert!(page[8..] == page[..page.len() - 8], "a torn page is passed off as data");
    u64::from_le_bytes(*page.first_chunk().unwrap())
}

fn apply(page: &mut WriteGuard<'_>, record: Record, lsn: u64) {
    let before = if matches!(record, Record::Allocate(_)) { 0 } else { word(page) };
    page.as_chunks_mut().0.fill(hash((before, lsn)).to_le_bytes());
    page.set_lsn(lsn);
}

pub(super) struct Engine {
    pub(super) file: PoolFile,
    pub(super) wal: Arc<Wal>,
}

impl Engine {
    /// Opens what a crash has left, or an empty disk, and replays the log.
    pub(super) fn recover(disk: &SimDisk, pool: &PoolBuilder, history: &[Record]) -> Result<Self> {
        let (wal, records) = Wal::recover(disk, history);
        let wal = Arc::new(wal);
        let store = PageFile::options().simulated(disk).page_size(PAGE_SIZE);
        let pool = pool.clone().page_size(PAGE_SIZE).build()?;
        let options = FileOptions::new().log(wal.clone());
        let file = pool.attach_with(store.open_or_create("table")?, options)?;
        let engine = Self { file, wal };
        records.into_iter().try_for_each(|(lsn, record)| engine.redo(record, lsn))?;
        // A page whose allocation outran its record has leaked. It can only be all zeros.
        for (page, word) in engine.pages()? {
            if word == 0 {
                engine.file.free(page)?;
            }
        }
        engine.file.checkpoint()?;
        Ok(engine)
    }

    fn redo(&self, record: Record, lsn: u64) -> Result<()> {
        let number = match record {
            Record::Free(page) => return self.file.redo_free(page, lsn),
            Record::Truncate(count) => return self.file.truncate_logged(count, lsn),
            Record::Allocate(page) => self.file.redo_allocate(page).map(|()| page)?,
            // A later record frees it.
            Record::Change(page) if !self.file.is_allocated(page) => return Ok(()),
            Record::Change(page) => page,
        };
        let mut page = self.file.write(number)?;
        if page.lsn() < lsn {
            apply(&mut page, record, lsn);
        }
        Ok(())
    }

    pub(super) fn pages(&self) -> Result<Pages> {
        self.file.scan(..).map(|page| page.map(|page| (page.number(), word(&page)))).collect()
    }

    fn log(&self, page: &mut WriteGuard<'_>, record: fn(u64) -> Record) {
        let record = record(page.number());
        apply(page, record, self.wal.append(record));
    }

    /// A removal that is in the log has to happen. One fault can't stop a second attempt.
    fn insist(&self, outcome: Result<()>, record: Record, lsn: u64) -> Result<()> {
        outcome.or_else(|_| self.redo(record, lsn))
    }

    /// Allocates, changes or frees pages, which no other thread may touch.
    pub(super) fn modify(&self, rng: &mut Rng, owned: &mut Vec<u64>) -> Result<()> {
        let (file, index) = (&self.file, rng.usize(..16));
        match (rng.u8(..10), owned.get(index).copied()) {
            (0, _) => {
                let mut ring = file.ring(bufpool::Strategy::Vacuum);
                for &page in owned.iter().filter(|_| rng.bool()) {
                    self.log(&mut ring.write(page)?, Record::Change);
                }
            }
            (_, None) => {
                let mut page = file.allocate()?;
                self.log(&mut page, Record::Allocate);
                owned.push(page.number());
            }
            (1..3, Some(number)) => {
                let mut page = file.write(number)?;
                let lsn = self.wal.append(Record::Free(number));
                page.set_lsn(lsn);
                owned.swap_remove(index);
                self.insist(page.free(), Record::Free(number), lsn)?;
            }
            (_, Some(number)) => self.log(&mut file.write(number)?, Record::Change),
        }
        Ok(())
    }

    pub(super) fn truncate(&self, count: u64, owned: &mut Vec<u64>) -> Result<()> {
        let lsn = self.wal.append(Record::Truncate(count));
        owned.retain(|&page| page < count);
        self.insist(self.file.truncate_logged(count, lsn), Record::Truncate(count), lsn)
    }

    pub(super) fn resize(&self, rng: &mut Rng) -> Result<()> {
        self.file.pool().resize(rng.usize(1..=MAX_FRAMES))
    }

    /// Makes something durable, and truncates the log at the redo point.
    pub(super) fn persist(&self, rng: &mut Rng) -> Result<()> {
        match rng.u8(..5) {
            0 => self.file.checkpoint()?,
            1 => self.file.flush_range(rng.u64(..16)..)?,
            2 => self.file.sync()?,
            _ => self.wal.commit().map_err(StoreError::from)?,
        }
        Ok(self.wal.cut_below(self.file.redo_point()?).map_err(StoreError::from)?)
    }
}
