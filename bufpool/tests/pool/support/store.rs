//! A store in memory that holds the pool to its side of the `PageStore` contract.

use std::collections::HashSet;
use std::sync::Arc;

use bufpool::{PageRead, PageStore, PageWrite, StoreError, StoreErrorKind};
use parking_lot::Mutex;

use super::calls::{Calls, Op};
use super::{Log, PAGE_SIZE, stamp, version_in};

type Result<T> = std::result::Result<T, StoreError>;

/// Keeps each page's version, or `None` if it is free. It fails its test, when it is dropped, if it
/// got a torn page, overlapping calls on one page, or a page that was ahead of the log.
pub(crate) struct Store {
    pub(crate) calls: Calls,
    log: Option<Arc<Log>>,
    current: Mutex<Vec<Option<u64>>>,
    synced: Mutex<Vec<Option<u64>>>,
    busy: Mutex<HashSet<u64>>,
    /// The pool would take a panic for a failure of the store, and go on.
    complaints: Mutex<Vec<String>>,
}

impl Store {
    pub(crate) fn new(pages: u64, log: Option<Arc<Log>>) -> Arc<Self> {
        let pages = vec![Some(1); pages as usize];
        Arc::new(Self {
            calls: Calls::default(),
            log,
            current: pages.clone().into(),
            synced: pages.into(),
            busy: Mutex::default(),
            complaints: Mutex::default(),
        })
    }

    /// The version that a read would get.
    pub(crate) fn version(&self, page: u64) -> Option<u64> {
        *self.current.lock().get(page as usize)?
    }

    /// The version that would survive a power cut.
    pub(crate) fn synced(&self, page: u64) -> Option<u64> {
        *self.synced.lock().get(page as usize)?
    }

    fn expect(&self, holds: bool, promise: &str, pages: &[u64]) {
        if !holds {
            self.complaints.lock().push(format!("broken for {pages:?}: {promise}"));
        }
    }

    fn occupy<'a>(&'a self, pages: &'a [u64]) -> Occupied<'a> {
        let mut busy = self.busy.lock();
        self.expect(pages.iter().all(|&page| busy.insert(page)), "one call a page", pages);
        Occupied { store: self, pages }
    }

    fn allocated(&self, page: u64) -> Result<u64> {
        let is_inside = page < self.page_count();
        let kind =
            if is_inside { StoreErrorKind::NotAllocated } else { StoreErrorKind::OutOfRange };
        self.version(page).ok_or_else(|| StoreError::new(kind, "no such page").with_page(page))
    }
}

struct Occupied<'a> {
    store: &'a Store,
    pages: &'a [u64],
}

impl Drop for Occupied<'_> {
    fn drop(&mut self) {
        let mut busy = self.store.busy.lock();
        self.pages.iter().for_each(|page| _ = busy.remove(page));
    }
}

fn is_aligned(bytes: &[u8]) -> bool {
    bytes.len() == PAGE_SIZE && bytes.as_ptr().addr().is_multiple_of(PAGE_SIZE)
}

impl PageStore for Store {
    fn page_size(&self) -> usize {
        PAGE_SIZE
    }

    fn page_count(&self) -> u64 {
        self.current.lock().len() as u64
    }

    fn is_allocated(&self, page: u64) -> bool {
        self.version(page).is_some()
    }

    /// One that stalls delivers what it found before, and one that fails leaves rubbish.
    fn read(&self, pages: &mut [PageRead<'_>]) -> Result<()> {
        let numbers: Vec<_> = pages.iter().map(|page| page.number).collect();
        let _occupied = self.occupy(&numbers);
        self.expect(pages.iter().all(|page| is_aligned(page.bytes)), "aligned buffers", &numbers);
        pages.iter_mut().for_each(|page| page.bytes[..9].fill(0xee));
        let versions: Result<Vec<_>> = numbers.iter().map(|&page| self.allocated(page)).collect();
        self.calls.enter(Op::Read, &numbers)?;
        for (page, version) in pages.iter_mut().zip(versions?) {
            stamp(page.bytes, page.number, version);
            page.lsn = if self.log.is_some() { version } else { 0 };
        }
        Ok(())
    }

    /// One that stalls looks at its buffers only afterwards.
    fn write(&self, pages: &mut [PageWrite<'_>]) -> Result<()> {
        let numbers: Vec<_> = pages.iter().map(|page| page.number).collect();
        let _occupied = self.occupy(&numbers);
        let durable = self.log.as_ref().map_or(u64::MAX, |log| log.durable());
        self.expect(numbers.is_sorted_by(|a, b| a < b), "ascending batches", &numbers);
        self.calls.enter(Op::Write, &numbers)?;
        for page in pages {
            let (version, number) = (version_in(page.bytes, page.number), [page.number]);
            self.expect(version.is_some() && is_aligned(page.bytes), "intact pages", &number);
            self.expect(version <= Some(durable), "the log goes first", &number);
            self.expect(self.is_allocated(page.number), "only allocated pages", &number);
            if let Some(stored) = self.current.lock().get_mut(page.number as usize) {
                *stored = version;
            }
        }
        Ok(())
    }

    /// One that fails, other than for lack of space, forgets what it should have made durable.
    fn sync(&self) -> Result<()> {
        let covered = self.current.lock().clone();
        let outcome = self.calls.enter(Op::Sync, &[]);
        let mut synced = self.synced.lock();
        match &outcome {
            Ok(()) => *synced = covered,
            Err(error) if error.kind() == StoreErrorKind::Full => {}
            Err(_) => self.current.lock().clone_from(&synced),
        }
        outcome
    }

    fn allocate(&self) -> Result<u64> {
        self.calls.enter(Op::Allocate, &[])?;
        let mut pages = self.current.lock();
        let page = pages.iter().position(Option::is_none).unwrap_or_else(|| {
            pages.push(None);
            pages.len() - 1
        });
        pages[page] = Some(0);
        Ok(page as u64)
    }

    fn free(&self, page: u64) -> Result<()> {
        let pages = [page];
        let _occupied = self.occupy(&pages);
        self.calls.enter(Op::Free, &pages)?;
        self.allocated(page)?;
        self.current.lock()[page as usize] = None;
        Ok(())
    }

    fn truncate(&self, page_count: u64) -> Result<()> {
        let is_idle = self.busy.lock().iter().all(|&page| page < page_count);
        self.expect(is_idle, "no I/O past a truncation", &[page_count]);
        self.calls.enter(Op::Truncate, &[page_count])?;
        self.current.lock().truncate(page_count as usize);
        Ok(())
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        let complaints = self.complaints.get_mut();
        assert!(complaints.is_empty() || std::thread::panicking(), "{complaints:#?}");
    }
}

/// Endless pages that cost nothing: it neither fills a buffer nor keeps what it is given.
pub(crate) struct Blank;

impl PageStore for Blank {
    fn page_size(&self) -> usize {
        PAGE_SIZE
    }

    fn page_count(&self) -> u64 {
        u64::MAX
    }

    fn read(&self, _pages: &mut [PageRead<'_>]) -> Result<()> {
        Ok(())
    }

    fn write(&self, _pages: &mut [PageWrite<'_>]) -> Result<()> {
        Ok(())
    }

    fn sync(&self) -> Result<()> {
        Ok(())
    }
}
