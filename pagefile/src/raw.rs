//! A store that adds no format to its pages.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arrayvec::ArrayVec;

use crate::backend::TransferError;
use crate::device::{AccessOptions, Block, Device, DiskFile, READ_MAX, ReadFrom, StoredPage};
use crate::extents::Extents;
use crate::limits::{self, DEFAULT_PAGE_SIZE};
use crate::options::shared_options;
use crate::os::{Descriptor, RwLock};
use crate::{Error, ErrorKind, PageRead, PageStore, PageWrite, PendingRead, Result};

/// A file that grows by more than this in one step is assumed to be sparse on purpose, so the new
/// blocks are not reserved.
const RESERVED_GROWTH_MAX: u64 = 64 << 20;

/// A file in which page *n* is at offset *n* × page size. It is for engines that have a file format
/// of their own.
///
/// A `RawFile` adds no header, checksum, LSN or torn-write protection. Its length can be any number
/// of bytes, so the last page may be partial. The part of that page past the end of the file reads
/// as zeros, and is never written.
///
/// ```
/// use pagefile::{PageStore, PageWrite, RawFile};
///
/// # let directory = tempfile::tempdir()?;
/// # let path = directory.path().join("raw");
/// let file = RawFile::create(&path)?;
/// file.set_len(5)?;
/// file.write(&mut [PageWrite::new(0, &mut [b'x'; 4096], 0)])?;
/// file.sync()?;
/// drop(file);
/// assert_eq!(std::fs::read(&path)?, b"xxxxx");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct RawFile {
    disk: DiskFile,
    page_size: usize,
    len: AtomicU64,
    /// Writes hold this shared, and a change of length holds it exclusively. Otherwise a write
    /// could extend the file again just after a truncation.
    resizing: RwLock<()>,
}

/// The options for creating or opening a [`RawFile`].
#[derive(Clone, Debug)]
#[must_use]
pub struct RawFileOptions {
    access: AccessOptions,
    page_size: usize,
}

impl Default for RawFileOptions {
    fn default() -> Self {
        Self { access: AccessOptions::default(), page_size: DEFAULT_PAGE_SIZE }
    }
}

impl RawFileOptions {
    /// Sets the page size, which must be a power of two from 512 bytes to 1 MiB. The default is
    /// 4096 bytes.
    pub fn page_size(mut self, bytes: usize) -> Self {
        self.page_size = bytes;
        self
    }

    shared_options!(RawFile, open);

    /// Creates an empty file. The file and its directory entry are durable when this returns.
    ///
    /// # Errors
    /// Fails if the file already exists or cannot be created, or if an option is invalid or not
    /// supported.
    pub fn create(&self, path: impl AsRef<Path>) -> Result<RawFile> {
        self.build(path.as_ref(), |path| {
            DiskFile::create(path, &self.access, |disk| {
                disk.check_alignment(self.page_size).map(|()| disk)
            })
        })
    }

    /// Opens an existing file of any length.
    ///
    /// # Errors
    /// Fails if the file is missing or in use, or if an option is invalid or not supported.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<RawFile> {
        self.build(path.as_ref(), |path| DiskFile::open(path, &self.access))
    }

    /// Like [`open`](Self::open), on a descriptor of `path`. The caller does all the locking.
    #[doc(hidden)]
    pub fn adopt(&self, file: Arc<Descriptor>, path: &Path) -> Result<RawFile> {
        self.build(path, |path| DiskFile::adopt(file, path, &self.access))
    }

    /// Whether files are opened on a simulated disk, which ignores an adopted descriptor.
    #[doc(hidden)]
    pub fn is_simulated(&self) -> bool {
        self.access.is_simulated()
    }

    fn build(
        &self,
        path: &Path,
        open_file: impl FnOnce(&Path) -> Result<DiskFile>,
    ) -> Result<RawFile> {
        let page_size = self.page_size;
        let built = limits::check_page_size(page_size).and_then(|()| {
            let disk = open_file(path)?;
            disk.check_alignment(page_size)?;
            let len = AtomicU64::new(disk.len()?);
            Ok(RawFile { disk, page_size, len, resizing: RwLock::new(()) })
        });
        built.map_err(|error| error.with_path(path))
    }
}

impl RawFile {
    /// The maximum length of a file in bytes, which is 1 PiB. The file system's own limit may be
    /// lower.
    pub const MAX_LEN: u64 = limits::MAX_FILE_LEN;

    /// Returns the default options, as a starting point for other settings.
    pub fn options() -> RawFileOptions {
        RawFileOptions::default()
    }

    /// Creates an empty file with the default options.
    ///
    /// # Errors
    /// See [`RawFileOptions::create`].
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        Self::options().create(path)
    }

    /// Opens a file with the default options.
    ///
    /// # Errors
    /// See [`RawFileOptions::open`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::options().open(path)
    }

    /// Opens a file with the default options, or creates it.
    ///
    /// # Errors
    /// See [`RawFileOptions::open_or_create`].
    pub fn open_or_create(path: impl AsRef<Path>) -> Result<Self> {
        Self::options().open_or_create(path)
    }

    /// Returns the size of a page in bytes.
    pub fn page_size(&self) -> usize {
        self.page_size
    }

    /// Returns the page size, because every byte of a raw page belongs to the caller.
    pub fn payload_size(&self) -> usize {
        self.page_size
    }

    /// Returns the device that is in use. This is never [`Device::Auto`].
    pub fn device(&self) -> Device {
        self.disk.device()
    }

    /// Returns whether the file uses direct I/O, which bypasses the OS page cache.
    pub fn is_direct(&self) -> bool {
        self.disk.is_direct()
    }

    /// Returns the length of the file in bytes.
    pub fn len(&self) -> u64 {
        self.len.load(Ordering::Acquire)
    }

    /// Returns whether the length is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Truncates the file or extends it with zeros. The length changes immediately, and the next
    /// sync makes the change durable.
    ///
    /// If the file grows by at most 64 MiB, this call reserves disk space for all the new bytes. If
    /// it grows by more, only the last page is reserved, and the rest is a hole.
    ///
    /// # Errors
    /// Fails if the file is read-only or cannot have that length, or if the disk is full.
    pub fn set_len(&self, bytes: u64) -> Result<()> {
        self.resize(|_| Ok(bytes)).map(drop)
    }

    /// Sets the length to what `choose` computes from the current length, and returns the new
    /// length.
    fn resize(&self, choose: impl FnOnce(u64) -> Result<u64>) -> Result<u64> {
        self.disk.run_change(|| {
            let _exclusive = self.resizing.write();
            let len = choose(self.len())?;
            if len > Self::MAX_LEN {
                let message = format!("a file holds at most {} bytes, not {len}", Self::MAX_LEN);
                return Err(Error::new(ErrorKind::InvalidInput, message));
            }
            match len.checked_sub(self.len()) {
                Some(0) => {}
                Some(1..=RESERVED_GROWTH_MAX) => self.disk.reserve(self.len()..len)?,
                Some(_) => self.disk.reserve(len - self.page_size as u64..len)?,
                None => self.disk.set_len(len)?,
            }
            self.len.store(len, Ordering::Release);
            Ok(len)
        })
    }

    fn offset(&self, page: u64) -> u64 {
        page.saturating_mul(self.page_size as u64)
    }

    fn pages_in(&self, len: u64) -> u64 {
        len.div_ceil(self.page_size as u64)
    }

    /// Returns how many bytes of `page` are inside the file. Fails if none is.
    fn extent(&self, page: u64, buffer: &[u8]) -> Result<usize> {
        limits::check_buffer(page, buffer, self.page_size)?;
        let len = self.len();
        match len.saturating_sub(self.offset(page)) {
            0 => Err(limits::out_of_range(page, self.pages_in(len))),
            rest => Ok(rest.min(self.page_size as u64) as usize),
        }
    }

    fn error_at_page(&self, failure: TransferError) -> Error {
        let page = failure.offset / self.page_size as u64;
        Error::from(failure).with_page(page)
    }

    /// Reads a page, and returns whether the file had as many bytes as expected.
    fn try_read(&self, page: &mut PageRead<'_>) -> Result<bool> {
        let expected = self.extent(page.number, page.bytes)?;
        let count = self.disk.read_at(page.bytes, self.offset(page.number));
        Ok(count.map_err(|error| error.with_page(page.number))? >= expected as u64)
    }

    fn read_one(&self, page: &mut PageRead<'_>) -> Result<()> {
        if self.try_read(page)? {
            return Ok(());
        }
        let _no_resize = self.resizing.read();
        if self.try_read(page)? {
            return Ok(());
        }
        Err(truncated_externally().with_page(page.number))
    }

    /// Returns whether it has read the pages, which it always has if it may wait.
    #[inline(never)] // Keeps the batch's large stack frame out of single reads.
    fn read_batch(&self, pages: &mut [PageRead<'_>], source: ReadFrom) -> Result<bool> {
        let mut expected = 0;
        let count = {
            let mut blocks = const { ArrayVec::<_, READ_MAX>::new_const() };
            for page in pages.iter_mut() {
                expected += self.extent(page.number, page.bytes)? as u64;
                blocks.push(Block { offset: self.offset(page.number), bytes: &mut *page.bytes });
            }
            self.disk.read(&mut blocks, source).map_err(|failure| self.error_at_page(failure))?
        };
        if count >= expected || source == ReadFrom::Cache {
            return Ok(count >= expected);
        }
        pages.iter_mut().try_for_each(|page| self.read_one(page)).map(|()| true)
    }

    fn write_batch(&self, pages: &[PageWrite<'_>]) -> Result<()> {
        let no_resize = self.resizing.read();
        pages.iter().try_for_each(|page| self.extent(page.number, page.bytes).map(drop))?;
        // With direct I/O, a partial last page is written through the OS page cache. No direct
        // write may run at the same time, so that page is written separately.
        let is_partial = |page: &&PageWrite<'_>| self.offset(page.number + 1) > self.len();
        let apart = pages.last().filter(is_partial).filter(|_| self.is_direct());
        let together = pages[..pages.len() - usize::from(apart.is_some())].iter().map(|page| {
            let offset = self.offset(page.number);
            let extent = (self.len() - offset).min(self.page_size as u64);
            Block { offset, bytes: &page.bytes[..extent as usize] }
        });
        self.disk.write(together).map_err(|failure| self.error_at_page(failure))?;
        drop(no_resize);
        apart.map_or(Ok(()), |page| {
            let _exclusive = self.resizing.write();
            let bytes = &page.bytes[..self.extent(page.number, page.bytes)?];
            let written = self.disk.write_at(bytes, self.offset(page.number));
            written.map_err(|error| error.with_page(page.number))
        })
    }
}

fn truncated_externally() -> Error {
    Error::new(ErrorKind::Corrupt, "the file has been truncated by another program")
}

impl PageStore for RawFile {
    fn page_size(&self) -> usize {
        self.page_size
    }

    fn page_count(&self) -> u64 {
        self.pages_in(self.len())
    }

    fn is_allocated(&self, page: u64) -> bool {
        self.offset(page) < self.len()
    }

    fn is_read_only(&self) -> bool {
        self.disk.is_read_only()
    }

    fn prefers_read_ahead(&self) -> bool {
        self.is_direct()
    }

    fn path(&self) -> Option<&Path> {
        Some(self.disk.path())
    }

    fn read(&self, pages: &mut [PageRead<'_>]) -> Result<()> {
        self.disk.run_read(|| match pages {
            [page] => self.read_one(page),
            _ => pages
                .chunks_mut(READ_MAX)
                .try_for_each(|batch| self.read_batch(batch, ReadFrom::Anywhere).map(drop)),
        })
    }

    fn read_cached(&self, pages: &mut [PageRead<'_>]) -> bool {
        let read = |batch: &mut [PageRead<'_>]| {
            self.disk.run_read(|| match batch {
                [page] if self.extent(page.number, page.bytes)? == self.page_size => {
                    Ok(self.disk.read_cached_at(page.bytes, self.offset(page.number)))
                }
                _ => self.read_batch(batch, ReadFrom::Cache),
            })
        };
        !self.is_direct() && pages.chunks_mut(READ_MAX).all(|batch| read(batch).unwrap_or(false))
    }

    fn start_read(&self, read: Box<dyn PendingRead>) {
        let (number, len) = (read.number(), self.page_size);
        let offset = self.offset(number);
        if self.len().saturating_sub(offset) >= len as u64 {
            let page = StoredPage { number, offset, len, key: 0, lsn_if_intact: |_, _| Some(0) };
            self.disk.start_read(page, read);
        }
    }

    fn write(&self, pages: &mut [PageWrite<'_>]) -> Result<()> {
        self.disk.run_change(|| {
            limits::check_ascending(pages)?;
            self.write_batch(pages)
        })
    }

    fn sync(&self) -> Result<()> {
        self.disk.run_operation(|| if self.disk.is_read_only() { Ok(()) } else { self.disk.sync() })
    }

    /// Appends a full page. A partial last page is first padded with zeros. Each call makes a
    /// system call, so a bulk load is faster if it calls [`set_len`](Self::set_len) once instead.
    fn allocate(&self) -> Result<u64> {
        let len = self.resize(|len| Ok(self.offset(self.pages_in(len) + 1)))?;
        Ok(self.pages_in(len) - 1)
    }

    /// Extends the file to the end of `page`. If any byte of `page` already exists, the length does
    /// not change.
    fn allocate_at(&self, page: u64) -> Result<()> {
        let limit = self.pages_in(Self::MAX_LEN);
        let choose = |len| match page {
            _ if self.offset(page) < len => Ok(len),
            _ if page < limit => Ok(self.offset(page + 1)),
            _ => Err(limits::past_page_limit(page, limit)),
        };
        self.resize(choose).map(drop)
    }

    /// Truncates the file before `page` if that is the last page. No other page can be freed.
    fn free(&self, page: u64) -> Result<()> {
        let choose = |len| match self.pages_in(len) {
            count if page >= count => Err(limits::out_of_range(page, count)),
            count if page + 1 == count => Ok(self.offset(page)),
            _ => {
                let message = "a raw file has no free list, so only its last page can be freed";
                Err(Error::new(ErrorKind::Unsupported, message).with_page(page))
            }
        };
        self.resize(choose).map(drop)
    }

    fn truncate(&self, page_count: u64) -> Result<()> {
        self.resize(|len| Ok(len.min(self.offset(page_count)))).map(drop)
    }

    /// The copy contains every write that returned before this call, whether or not it was synced.
    /// On Linux, the holes of a sparse file are skipped without being read.
    fn backup(&self, path: &Path) -> Result<()> {
        let copy_to = |target| {
            let (no_resize, mut pages) = (self.resizing.read(), Extents::default());
            let len = self.len();
            pages.insert(0..self.offset(self.pages_in(len)));
            let check = move |offset, bytes: &[u8], count| match offset + count {
                end if end < len.min(offset + bytes.len() as u64) => Err(truncated_externally()),
                _ => Ok(()),
            };
            let snapshot = self.disk.snapshot(target, pages, self.page_size, Box::new(check));
            drop(no_resize);
            snapshot.finish(len)
        };
        self.disk.run_operation(|| self.disk.create_copy(path, Some(self.page_size), copy_to))
    }
}

impl fmt::Debug for RawFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RawFile")
            .field("path", &self.disk.path())
            .field("page_size", &self.page_size)
            .field("len", &self.len())
            .field("device", &self.device())
            .finish_non_exhaustive()
    }
}
