//! A seeded workload on a page file, beside a model of what a crash may leave of it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use pagefile::sim::SimDisk;
use pagefile::{ErrorKind, PageFile, PageStore, Result};

use crate::support::{GROUP, NAME, on, read, write};

/// The allocated pages of a file, with their versions.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct State {
    page_count: u64,
    pub(crate) versions: BTreeMap<u64, u64>,
}

impl State {
    /// Returns whether `found` has exactly these allocated pages, with each written page at this
    /// version or a later one.
    fn admits(&self, found: &Self) -> bool {
        let is_fit = |(&ours, &theirs)| is_same_or_later(ours, theirs);
        self.page_count == found.page_count
            && self.versions.keys().eq(found.versions.keys())
            && self.versions.values().zip(found.versions.values()).all(is_fit)
    }
}

fn is_same_or_later(synced: u64, found: u64) -> bool {
    if synced == 0 { found == 0 } else { found >= synced }
}

#[derive(Clone, Default)]
pub(crate) struct Model {
    /// The state at the last finished sync, and at each sync begun since.
    syncs: Vec<State>,
    /// Every page that was ever allocated.
    known: BTreeSet<u64>,
}

impl Model {
    /// Reads all of a reopened file, and checks that a crash may leave it so.
    pub(crate) fn observe(&self, file: &PageFile) -> Result<State> {
        let pages: Vec<_> = self.known.iter().copied().filter(|&p| file.is_allocated(p)).collect();
        let versions = pages.iter().copied().zip(read(file, &pages)?).collect();
        let found = State { page_count: file.page_count(), versions };
        let syncs = &self.syncs;
        assert!(syncs.iter().any(|sync| sync.admits(&found)), "{found:?} is none of {syncs:?}");
        Ok(found)
    }

    /// Checks a file that is also damaged. Reading a page may fail, but no page may be stale or
    /// missing.
    pub(crate) fn assert_nothing_is_stale(&self, file: &PageFile) {
        for &page in &self.known {
            let found = match read(file, &[page]) {
                Ok(versions) => Some(versions[0]),
                Err(error) if matches!(error.kind(), ErrorKind::Corrupt | ErrorKind::Io) => {
                    continue;
                }
                Err(_) => None,
            };
            let fits = |sync: &State| match (sync.versions.get(&page), found) {
                (Some(&ours), Some(theirs)) => is_same_or_later(ours, theirs),
                (ours, theirs) => ours.is_none() && theirs.is_none(),
            };
            assert!(
                self.syncs.iter().any(fits),
                "page {page} is {found:?}, after {:?}",
                self.syncs
            );
        }
    }
}

pub(crate) struct Workload {
    pub(crate) model: Arc<Mutex<Model>>,
    disk: SimDisk,
    file: Option<PageFile>,
    protects: bool,
    rng: Rng,
    now: State,
    version: u64,
    /// For each page, the versions whose write has failed since the last that succeeded.
    doubtful: BTreeMap<u64, Vec<u64>>,
    /// Where pages are allocated by number: near the start, or across groups and regions too.
    bases: &'static [u64],
}

impl Workload {
    pub(crate) fn new(disk: &SimDisk, seed: u64, protects: bool) -> Self {
        let file = on(disk).torn_write_protection(protects).create(NAME).unwrap();
        let model = Model { syncs: vec![State::default()], ..Model::default() };
        Self {
            model: Arc::new(Mutex::new(model)),
            disk: disk.clone(),
            file: Some(file),
            protects,
            rng: Rng::with_seed(seed),
            now: State::default(),
            version: 0,
            doubtful: BTreeMap::new(),
            bases: if seed % 4 == 3 { &[0, GROUP - 4, 16 * GROUP - 4] } else { &[0, 30, 125] },
        }
    }

    /// Goes on with what a crash has left.
    pub(crate) fn move_to(&mut self, disk: &SimDisk) {
        (self.file, self.disk) = (None, disk.clone());
    }

    /// Does one random thing. It may be called again after an error.
    pub(crate) fn step(&mut self) -> Result<()> {
        let file = match self.file.take() {
            Some(file) => file,
            None => self.reopen()?,
        };
        let outcome = match self.rng.u32(..100) {
            0..15 => self.allocate(&file),
            15..20 => self.allocate_by_number(&file),
            20..60 => self.write(&file),
            60..68 => self.free(&file),
            68..72 => self.truncate(&file),
            72..77 => self.read(&file),
            77..97 => self.sync(&file),
            // As a killed process would, leaves unsynced writes in the cache.
            _ => return Ok(()),
        };
        if outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::SyncFailed) {
            assert_eq!(file.sync().unwrap_err().kind(), ErrorKind::SyncFailed);
        } else {
            self.file = Some(file);
        }
        outcome
    }

    fn reopen(&mut self) -> Result<PageFile> {
        let file = on(&self.disk).torn_write_protection(self.protects).open(NAME)?;
        let model = self.model.lock().unwrap().clone();
        self.now = model.observe(&file)?;
        self.doubtful.clear();
        self.model.lock().unwrap().syncs = vec![self.now.clone()];
        Ok(file)
    }

    fn note_allocated(&mut self, page: u64) {
        self.now.versions.entry(page).or_insert(0);
        self.now.page_count = self.now.page_count.max(page + 1);
        self.model.lock().unwrap().known.insert(page);
    }

    fn allocate(&mut self, file: &PageFile) -> Result<()> {
        for _ in 0..self.rng.u32(1..12) {
            let page = file.allocate()?;
            assert_eq!(Some(page), (0..).find(|page| !self.now.versions.contains_key(page)));
            self.note_allocated(page);
        }
        Ok(())
    }

    fn some_number(&mut self) -> u64 {
        self.bases[self.rng.usize(..self.bases.len())] + self.rng.u64(..8)
    }

    fn allocate_by_number(&mut self, file: &PageFile) -> Result<()> {
        let page = self.some_number();
        file.allocate_at(page).map(|()| self.note_allocated(page))
    }

    fn some_pages(&mut self) -> Vec<u64> {
        let odds = [0.05, 0.3, 0.9][self.rng.usize(..3)];
        self.now.versions.keys().copied().filter(|_| self.rng.f64() < odds).collect()
    }

    fn write(&mut self, file: &PageFile) -> Result<()> {
        let pages = self.some_pages();
        self.version += 1;
        let outcome = write(file, &pages, self.version);
        for page in pages {
            if outcome.is_ok() {
                self.now.versions.insert(page, self.version);
                self.doubtful.remove(&page);
            } else {
                self.doubtful.entry(page).or_default().push(self.version);
            }
        }
        outcome
    }

    fn read(&mut self, file: &PageFile) -> Result<()> {
        let pages = self.some_pages();
        for (page, version) in pages.iter().zip(read(file, &pages)?) {
            let may_have_landed = self.doubtful.get(page).is_some_and(|v| v.contains(&version));
            assert!(version == self.now.versions[page] || may_have_landed, "page {page} is stale");
        }
        Ok(())
    }

    fn free(&mut self, file: &PageFile) -> Result<()> {
        for page in self.some_pages().into_iter().take(5) {
            file.free(page)?;
            self.now.versions.remove(&page);
        }
        Ok(())
    }

    fn truncate(&mut self, file: &PageFile) -> Result<()> {
        let count = self.some_number();
        file.truncate(count)?;
        self.now.versions.split_off(&count);
        self.now.page_count = self.now.page_count.min(count);
        Ok(())
    }

    fn sync(&mut self, file: &PageFile) -> Result<()> {
        self.model.lock().unwrap().syncs.push(self.now.clone());
        file.sync()?;
        self.model.lock().unwrap().syncs = vec![self.now.clone()];
        Ok(())
    }
}
