//! A database file as the pool sees it. Unlike a `RawFile`, it can be closed while its pages stay
//! in the pool, and it does not grow before its journal could undo that.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use bufpool::os::{Mutex, RwLock};
use bufpool::{ByteStore, PageRead, PageStore, PageWrite, RawFile, StoreError, StoreErrorKind};

use crate::journal::Journal;

type Result<T> = std::result::Result<T, StoreError>;

pub(crate) struct DatabaseStore {
    file: RwLock<Option<RawFile>>,
    pub(super) journal: Arc<Journal>,
    /// The length that SQLite sees. The file may be shorter while the journal has a deferred sync.
    len: AtomicU64,
    resizing: Mutex<()>,
    page_size: usize,
    is_read_only: bool,
    path: PathBuf,
}

impl DatabaseStore {
    pub(crate) fn new(file: RawFile, path: &Path, journal: Arc<Journal>) -> Self {
        Self {
            journal,
            len: AtomicU64::new(file.len()),
            resizing: Mutex::default(),
            page_size: file.page_size(),
            is_read_only: file.is_read_only(),
            path: path.to_owned(),
            file: RwLock::new(Some(file)),
        }
    }

    /// Whether the pool could not tell `file` from the one that this store began with.
    pub(crate) fn suits(&self, file: &RawFile) -> bool {
        (file.path(), file.is_read_only()) == (self.path(), self.is_read_only)
    }

    /// Replaces the file by what `open` returns. No page may be dirty.
    pub(crate) fn reopen(&self, open: impl FnOnce() -> Result<RawFile>) -> Result<()> {
        let mut file = self.file.write();
        *file = None;
        self.len.store(file.insert(open()?).len(), Release);
        Ok(())
    }

    pub(crate) fn close(&self) {
        *self.file.write() = None;
    }

    fn with_file<T>(&self, call: impl FnOnce(&RawFile) -> Result<T>) -> Result<T> {
        let closed = || StoreError::new(StoreErrorKind::InvalidInput, "the database is closed");
        call(self.file.read().as_ref().ok_or_else(closed)?)
    }

    /// Takes back the growth that has not reached the file.
    pub(crate) fn reset_len(&self) {
        let (file, _resizing) = (self.file.read(), self.resizing.lock());
        self.len.store(file.as_ref().map_or(self.byte_len(), RawFile::len), Release);
    }

    /// Gives the file the length that SQLite sees. The journal must have been synced since the
    /// transaction began.
    pub(crate) fn grow_file(&self) -> Result<()> {
        self.with_file(|file| {
            if file.len() == self.byte_len() {
                return Ok(());
            }
            let _resizing = self.resizing.lock();
            file.set_len(self.byte_len())
        })
    }
}

impl ByteStore for DatabaseStore {
    fn byte_len(&self) -> u64 {
        self.len.load(Acquire)
    }

    /// Growing reserves the disk space at once if it may, so that writing the pages can't fail for
    /// lack of it.
    fn set_byte_len(&self, len: u64) -> Result<()> {
        self.with_file(|file| {
            let _resizing = self.resizing.lock();
            if len < file.len() || len > RawFile::MAX_LEN || !self.journal.has_deferred_sync() {
                file.set_len(len)?;
            }
            self.len.store(len, Release);
            Ok(())
        })
    }
}

impl PageStore for DatabaseStore {
    fn page_size(&self) -> usize {
        self.page_size
    }

    fn page_count(&self) -> u64 {
        self.byte_len().div_ceil(self.page_size as u64)
    }

    fn is_allocated(&self, page: u64) -> bool {
        page.saturating_mul(self.page_size as u64) < self.byte_len()
    }

    fn is_read_only(&self) -> bool {
        self.is_read_only
    }

    /// Even from the OS page cache, one call for many pages makes up for SQLite's extra copy.
    fn prefers_read_ahead(&self) -> bool {
        true
    }

    fn path(&self) -> Option<&Path> {
        Some(&self.path)
    }

    fn read(&self, pages: &mut [PageRead<'_>]) -> Result<()> {
        self.with_file(|file| {
            let is_to_come = |page: u64| !file.is_allocated(page) && self.is_allocated(page);
            if !pages.iter().any(|page| is_to_come(page.number)) {
                return file.read(pages);
            }
            for page in pages {
                match is_to_come(page.number) {
                    true => page.bytes.fill(0),
                    false => file.read(std::slice::from_mut(page))?,
                }
            }
            Ok(())
        })
    }

    fn read_cached(&self, pages: &mut [PageRead<'_>]) -> bool {
        self.with_file(|file| Ok(file.read_cached(pages))).unwrap_or(false)
    }

    /// The pool has flushed the journal for these pages (rule 5).
    fn write(&self, pages: &mut [PageWrite<'_>]) -> Result<()> {
        // On a full disk, the pages that are inside the file can still be written.
        let end = pages.last().map_or(0, |page| (page.number + 1) * self.page_size as u64);
        if self.with_file(|file| Ok(end > file.len()))? {
            self.grow_file()?;
        }
        self.with_file(|file| file.write(pages))
    }

    fn sync(&self) -> Result<()> {
        self.file.read().as_ref().map_or(Ok(()), RawFile::sync)
    }

    fn truncate(&self, page_count: u64) -> Result<()> {
        self.set_byte_len(page_count.saturating_mul(self.page_size as u64).min(self.byte_len()))
    }
}
