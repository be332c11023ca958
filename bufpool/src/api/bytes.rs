//! A file of bytes on top of pages. It uses only the crate's public API.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Weak};

use crate::os::{Process, RwLock};
use crate::{BufferPool, ErrorKind, FileOptions, PageStore, PoolFile, RawFile};
use crate::{Result, StoreError, StoreErrorKind};

/// A long read latches a batch of pages at once. A batch is at most this fraction of the pool,
/// which leaves frames for other threads.
const BATCH_SHARE: usize = 128;
const BATCH_MAX: usize = 32;

/// A [`RawFile`] that is cached in a pool, and is read and written by byte offset. It is for
/// engines that expect a plain file.
///
/// Any number of threads may use it at once. A call is atomic within each page, but not across
/// pages. A change of length reaches the file at once. Written bytes reach it by the next
/// [`flush`](Self::flush) at the latest.
///
/// ```
/// use bufpool::{BufferPool, ByteFile, RawFile};
///
/// # let directory = tempfile::tempdir()?;
/// # let path = directory.path().join("greeting");
/// let pool = BufferPool::builder().frames(64).build()?;
/// let file = ByteFile::attach(&pool, RawFile::create(&path)?)?;
/// file.write_at(b"hello, world", 0)?;
/// file.set_len(5)?;
/// file.close()?;
/// assert_eq!(std::fs::read(&path)?, b"hello");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct ByteFile {
    /// In the last page, the bytes past the end are zeros, so growing has nothing to clear.
    pages: PoolFile,
    page_size: usize,
    /// The pool owns the store, so that closing unlocks the file.
    store: Weak<dyn ByteStore>,
    /// If a page's bytes change together with the length, the length is updated under that page's
    /// write guard.
    len: AtomicU64,
    /// Held exclusively while the length changes, and shared by writes and by reads of several
    /// pages.
    resizing: RwLock<()>,
    process: Process,
}

/// A store whose length is exact to the byte, as that of a [`RawFile`] is. The SQLite VFS wraps its
/// files in one.
#[doc(hidden)]
pub trait ByteStore: PageStore {
    fn byte_len(&self) -> u64;
    fn set_byte_len(&self, len: u64) -> pagefile::Result<()>;
}

impl ByteStore for RawFile {
    fn byte_len(&self) -> u64 {
        self.len()
    }

    fn set_byte_len(&self, len: u64) -> pagefile::Result<()> {
        self.set_len(len)
    }
}

/// The part of a transfer that lies in one page.
struct Piece {
    page: u64,
    in_page: Range<usize>,
    in_buffer: Range<usize>,
}

impl ByteFile {
    /// Attaches `file` to `pool`.
    ///
    /// # Errors
    /// If the file was not opened with the pool's page size.
    pub fn attach(pool: &BufferPool, file: RawFile) -> Result<Self> {
        Self::attach_with(pool, file, FileOptions::new())
    }

    /// Like [`attach`](Self::attach), with options such as [`read_ahead`](FileOptions::read_ahead).
    ///
    /// # Errors
    /// The same as for `attach`.
    pub fn attach_with(pool: &BufferPool, file: RawFile, options: FileOptions) -> Result<Self> {
        Self::attach_store(pool, Arc::new(file), options)
    }

    #[doc(hidden)]
    pub fn attach_store(
        pool: &BufferPool,
        file: Arc<dyn ByteStore>,
        options: FileOptions,
    ) -> Result<Self> {
        let (len, page_size) = (file.byte_len(), file.page_size());
        let store = Arc::downgrade(&file);
        let pages = pool.attach_with(file, options)?;
        let (len, resizing) = (AtomicU64::new(len), RwLock::new(()));
        Ok(Self { pages, page_size, store, len, resizing, process: Process::current() })
    }

    /// Fails in a child of `fork`, which must take no lock (rule 12). `sync` supplies the error.
    fn require_same_process(&self) -> Result<()> {
        if self.process.is_current() { Ok(()) } else { self.pages.sync() }
    }

    /// The underlying [`PoolFile`], for statistics, prefetching and [`abandon`](PoolFile::abandon).
    ///
    /// Don't write, allocate or truncate through it: this type would lose track of the file's end.
    pub fn pages(&self) -> &PoolFile {
        &self.pages
    }

    /// The length in bytes.
    pub fn len(&self) -> u64 {
        self.len.load(Acquire)
    }

    /// Whether the length is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Reads into `buffer` from `offset`, and returns the number of bytes read. That is less than
    /// the buffer's length only at the end of the file, and the rest of `buffer` is then unchanged.
    ///
    /// # Errors
    /// The same as for [`PoolFile::read`].
    pub fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        let (page, start) = self.locate(offset);
        if buffer.len() > self.page_size - start {
            return self.read_across_pages(buffer, offset);
        }
        if self.available(buffer.len(), offset) == 0 {
            return self.require_same_process().map(|()| 0);
        }
        match self.pages.read(page) {
            Ok(bytes) => {
                let count = self.available(buffer.len(), offset);
                buffer[..count].copy_from_slice(&bytes[start..][..count]);
                Ok(count)
            }
            // Another thread has just truncated the page. If the file has grown again since, the
            // store reports the page as free.
            Err(error) => match error.kind() {
                ErrorKind::Store(StoreErrorKind::OutOfRange | StoreErrorKind::NotAllocated) => {
                    Ok(0)
                }
                _ => Err(error),
            },
        }
    }

    /// Reads the missing pages in batches, so that adjacent pages come in one transfer.
    fn read_across_pages(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        self.require_same_process()?;
        let _steady = self.resizing.read();
        let count = self.available(buffer.len(), offset);
        let batch = (self.pages.pool().frame_count() / BATCH_SHARE).clamp(1, BATCH_MAX);
        let mut pieces = self.pieces(count, offset);
        loop {
            let numbers: Vec<u64> = pieces.clone().take(batch).map(|piece| piece.page).collect();
            if numbers.is_empty() {
                return Ok(count);
            }
            for (page, piece) in self.pages.read_many(&numbers)?.iter().zip(&mut pieces) {
                buffer[piece.in_buffer].copy_from_slice(&page[piece.in_page]);
            }
        }
    }

    /// Fills `buffer` from `offset`.
    ///
    /// # Errors
    /// [`OutOfRange`](StoreErrorKind::OutOfRange) if the file ends first, and otherwise the same as
    /// for [`PoolFile::read`].
    pub fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        let wanted = buffer.len();
        if self.read_at(buffer, offset)? == wanted {
            return Ok(());
        }
        let message = format!("cannot read {wanted} bytes at {offset}: it has {}", self.len());
        let error = StoreError::new(StoreErrorKind::OutOfRange, message);
        Err(error.with_path(self.pages.path()).into())
    }

    /// Writes all of `bytes` at `offset`. The file grows if need be, and a gap reads as zeros.
    ///
    /// # Errors
    /// If the file cannot grow that far, and otherwise the same as for [`PoolFile::write`]. The
    /// file may then have grown, and may hold a prefix of `bytes`.
    pub fn write_at(&self, bytes: &[u8], offset: u64) -> Result<()> {
        self.write_logged(bytes, offset, 0)
    }

    /// Like [`write_at`](Self::write_at), for a change that is logged at `lsn`, unless that is 0.
    #[doc(hidden)]
    pub fn write_logged(&self, bytes: &[u8], offset: u64, lsn: u64) -> Result<()> {
        self.require_same_process()?;
        if bytes.is_empty() {
            return Ok(());
        }
        let end = offset.saturating_add(bytes.len() as u64);
        let steady = self.resizing.read();
        if end <= self.len() {
            return self.copy_in(bytes, offset, lsn, u64::MAX);
        }
        drop(steady);
        // Grow and write in one step, so that nobody sees the new pages before they are
        // overwritten.
        self.resize(|store, old_len| {
            store.set_byte_len(end.max(old_len))?;
            self.copy_in(bytes, offset, lsn, old_len.div_ceil(self.page_size as u64))
        })
    }

    /// Skips the read of any page that is replaced entirely, and of all pages from `first_empty`
    /// on.
    fn copy_in(&self, bytes: &[u8], offset: u64, lsn: u64, first_empty: u64) -> Result<()> {
        for Piece { page, in_page, in_buffer } in self.pieces(bytes.len(), offset) {
            let mut guard = if page >= first_empty || in_page.len() == self.page_size {
                self.pages.overwrite(page)?
            } else {
                self.pages.write(page)?
            };
            let end = offset + in_buffer.end as u64;
            guard[in_page].copy_from_slice(&bytes[in_buffer]);
            if lsn > 0 {
                guard.set_lsn(lsn);
            }
            if end > self.len() {
                self.len.store(end, Release);
            }
        }
        Ok(())
    }

    /// Shortens the file, or lengthens it with zeros.
    ///
    /// # Errors
    /// If the file is read-only or cannot have that length. After a failed shortening, the file may
    /// already have been truncated to the end of its new last page.
    pub fn set_len(&self, len: u64) -> Result<()> {
        self.resize(|store, old_len| match len < old_len {
            true => self.shrink(store, len),
            false => Ok(store.set_byte_len(len)?),
        })
    }

    /// Takes over the store's length after that has changed. No page may be cached.
    #[doc(hidden)]
    pub fn reload_len(&self) -> Result<()> {
        self.resize(|_, _| Ok(()))
    }

    /// Runs `change` under the exclusive lock, passing it the current length, and then adopts the
    /// store's length.
    fn resize(&self, change: impl FnOnce(&dyn ByteStore, u64) -> Result<()>) -> Result<()> {
        self.require_same_process()?;
        let _alone = self.resizing.write();
        let Some(store) = self.store.upgrade() else {
            return Err(self.pages.sync().expect_err("a file without a store is closed"));
        };
        let outcome = change(&*store, self.len());
        self.len.store(store.byte_len(), Release);
        outcome
    }

    fn shrink(&self, store: &dyn ByteStore, len: u64) -> Result<()> {
        let (page, kept) = self.locate(len);
        if kept == 0 {
            return self.pages.truncate(page);
        }
        let mut last = self.pages.write(page)?;
        self.pages.truncate(page + 1)?;
        store.set_byte_len(len)?;
        last[kept..].fill(0);
        self.len.store(len, Release);
        Ok(())
    }

    /// Passes all written bytes to the operating system. They then survive a crash of the process,
    /// but not a power failure.
    ///
    /// # Errors
    /// The same as for [`PoolFile::flush`].
    pub fn flush(&self) -> Result<()> {
        self.pages.flush()
    }

    /// Makes all written bytes and the length durable.
    ///
    /// # Errors
    /// The same as for [`PoolFile::checkpoint`].
    pub fn sync(&self) -> Result<()> {
        self.pages.checkpoint()
    }

    /// Syncs the file, frees its frames and releases its file lock. Dropping it does the same, but
    /// can't report an error.
    ///
    /// # Errors
    /// The same as for [`PoolFile::close`].
    pub fn close(&self) -> Result<()> {
        self.require_same_process()?;
        let _alone = self.resizing.write();
        self.pages.close()
    }

    /// The page that holds `offset`, and the place in it.
    fn locate(&self, offset: u64) -> (u64, usize) {
        (offset >> self.page_size.trailing_zeros(), offset as usize & (self.page_size - 1))
    }

    fn available(&self, wanted: usize, offset: u64) -> usize {
        self.len().saturating_sub(offset).min(wanted as u64) as usize
    }

    fn pieces(&self, count: usize, offset: u64) -> impl Iterator<Item = Piece> + Clone {
        let mut done = 0;
        std::iter::from_fn(move || {
            let (page, start) = self.locate(offset + done as u64);
            let size = (count - done).min(self.page_size - start);
            let in_buffer = done..done + size;
            done += size;
            (size > 0).then_some(Piece { page, in_page: start..start + size, in_buffer })
        })
    }
}
