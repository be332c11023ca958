//! The page file. `docs/format.md` describes its layout, and explains why it survives crashes.

mod allocation_map;
mod allocator;
mod backup;
mod block_pair;
mod commit;
mod context;
mod disk_space;
mod doublewrite;
mod header;
mod infer;
mod layout;
mod options;
mod recover;
mod report;
mod salvage;
mod states;
mod steps;
mod trailer;
mod transfer;
mod usage;
mod verify;

use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use self::allocator::Allocator;
use self::commit::Committer;
use self::context::FileContext;
use self::doublewrite::Doublewrite;
pub use self::options::PageFileOptions;
pub use self::report::{Damage, Place, Report};
use self::states::State;
use crate::device::{Device, READ_MAX, ReadFrom, WRITE_MAX};
use crate::os::{Mutex, RwLock};
use crate::{ErrorKind, PageRead, PageStore, PageWrite, PendingRead, Result};

/// A file of checksummed pages that survives crashes.
///
/// After a crash, every page that was allocated at the last [`sync`](PageStore::sync) reads either
/// as it was at that sync or as a later, intact version. The exceptions are pages that were freed
/// or truncated since the sync. Reading a damaged page returns an error that names the page, and
/// never returns the damaged bytes as data.
///
/// The file is locked while it is open. Dropping a `PageFile` does not sync it. In a child of
/// `fork`, every call that would access the file returns an error, and dropping the value is safe.
///
/// ```
/// use pagefile::{PageFile, PageRead, PageStore, PageWrite};
///
/// # let directory = tempfile::tempdir()?;
/// # let path = directory.path().join("table");
/// let file = PageFile::create(&path)?;
/// let number = file.allocate()?;
/// let mut page = vec![0; file.page_size()];
/// page[..5].copy_from_slice(b"hello");
/// file.write(&mut [PageWrite::new(number, &mut page, 42)])?;
/// file.sync()?;
/// drop(file);
///
/// let mut read = [PageRead::new(number, &mut page)];
/// PageFile::open(&path)?.read(&mut read)?;
/// assert_eq!((&read[0].bytes[..5], read[0].lsn), (&b"hello"[..], 42));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct PageFile {
    context: FileContext,
    // The locks are listed in the order in which they are taken. A read takes none of them, unless
    // pages are waiting for repair.
    committer: Mutex<Committer>,
    /// Writes hold this shared. A commit or a backup holds it exclusively for the instant at which
    /// it begins.
    writing: RwLock<()>,
    doublewrite: Doublewrite,
    allocator: Mutex<Allocator>,
    /// Numbers the write batches, so that recovery can find the latest version of a page.
    next_batch_number: AtomicU64,
    protects_pages: bool,
    application_id: u32,
    application_version: AtomicU32,
}

impl PageFile {
    /// The maximum number of pages in a file, which is 16 TiB with pages of 4 KiB. The file
    /// system's limit may be lower.
    pub const MAX_PAGES: u64 = layout::MAX_PAGES;

    /// Returns the default options, as a starting point for other settings.
    pub fn options() -> PageFileOptions {
        PageFileOptions::default()
    }

    /// Creates a file with the default options.
    ///
    /// # Errors
    /// See [`PageFileOptions::create`].
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        Self::options().create(path)
    }

    /// Opens a file with the default options.
    ///
    /// # Errors
    /// See [`PageFileOptions::open`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::options().open(path)
    }

    /// Opens a file with the default options, or creates it.
    ///
    /// # Errors
    /// See [`PageFileOptions::open_or_create`].
    pub fn open_or_create(path: impl AsRef<Path>) -> Result<Self> {
        Self::options().open_or_create(path)
    }

    /// Checks the header, the allocation maps and every written page of a file, without changing
    /// the file.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let path = directory.path().join("table");
    /// # pagefile::PageFile::create(&path)?;
    /// let report = pagefile::PageFile::verify(&path)?;
    /// for damage in &report.damage {
    ///     println!("{damage}");
    /// }
    /// assert!(report.is_sound());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// See [`PageFileOptions::verify`].
    pub fn verify(path: impl AsRef<Path>) -> Result<Report> {
        Self::options().verify(path)
    }

    /// Copies every intact page of a damaged file into the new file `new`, and reports the pages
    /// that are lost.
    ///
    /// # Errors
    /// See [`PageFileOptions::salvage`].
    pub fn salvage(path: impl AsRef<Path>, new: impl AsRef<Path>) -> Result<Report> {
        Self::options().salvage(path, new)
    }

    /// Returns the size of a page in bytes.
    pub fn page_size(&self) -> usize {
        self.context.page_size()
    }

    /// Returns how many bytes of each page belong to the caller. These are all but the last 24,
    /// which hold the trailer.
    pub fn payload_size(&self) -> usize {
        self.page_size() - trailer::TRAILER_SIZE
    }

    /// Returns the device that is in use. This is never [`Device::Auto`].
    pub fn device(&self) -> Device {
        self.context.disk.device()
    }

    /// Returns whether the file uses direct I/O, which bypasses the OS page cache.
    pub fn is_direct(&self) -> bool {
        self.context.disk.is_direct()
    }

    /// Returns the [application id](PageFileOptions::application) that the file was created with,
    /// or 0 if it has none.
    pub fn application_id(&self) -> u32 {
        self.application_id
    }

    /// Returns the file's [application version](PageFileOptions::application), or 0 if it has none.
    pub fn application_version(&self) -> u32 {
        self.application_version.load(Relaxed)
    }

    /// Sets the application version, for example after a migration. The next sync makes the change
    /// durable.
    ///
    /// # Errors
    /// Fails if the file is read-only, or if a sync has failed.
    pub fn set_application_version(&self, version: u32) -> Result<()> {
        self.context.disk.run_change(|| {
            self.application_version.store(version, Relaxed);
            Ok(())
        })
    }
}

impl PageStore for PageFile {
    fn page_size(&self) -> usize {
        self.page_size()
    }

    fn payload_size(&self) -> usize {
        self.payload_size()
    }

    fn page_count(&self) -> u64 {
        self.context.states.page_count()
    }

    fn is_allocated(&self, page: u64) -> bool {
        self.context.states.get(page) != State::Free
    }

    fn first_allocated(&self, pages: Range<u64>) -> Option<u64> {
        self.context.states.first_used(pages)
    }

    fn is_read_only(&self) -> bool {
        self.context.disk.is_read_only()
    }

    fn prefers_read_ahead(&self) -> bool {
        self.is_direct()
    }

    fn path(&self) -> Option<&Path> {
        Some(self.context.disk.path())
    }

    fn read(&self, pages: &mut [PageRead<'_>]) -> Result<()> {
        self.context.disk.run_read(|| match pages {
            [page] => self.read_one(page),
            _ => pages
                .chunks_mut(READ_MAX)
                .try_for_each(|batch| self.read_batch(batch, ReadFrom::Anywhere).map(drop)),
        })
    }

    fn read_cached(&self, pages: &mut [PageRead<'_>]) -> bool {
        let read = |batch: &mut [PageRead<'_>]| {
            self.context.disk.run_read(|| match batch {
                [page] => self.read_one_cached(page),
                _ => self.read_batch(batch, ReadFrom::Cache),
            })
        };
        // An image that appears after this check is of a page that is being written, not read.
        !self.is_direct()
            && !self.doublewrite.has_repair_images()
            && pages.chunks_mut(READ_MAX).all(|batch| read(batch).unwrap_or(false))
    }

    fn start_read(&self, read: Box<dyn PendingRead>) {
        self.start_one(read);
    }

    fn write(&self, pages: &mut [PageWrite<'_>]) -> Result<()> {
        self.context.disk.run_change(|| {
            self.check_writes(pages)?;
            pages.chunks_mut(WRITE_MAX).try_for_each(|batch| self.write_batch(batch))
        })
    }

    fn sync(&self) -> Result<()> {
        let disk = &self.context.disk;
        disk.run_operation(|| {
            if self.is_read_only() {
                return Ok(());
            }
            let mut committer = self.committer.lock();
            disk.syncer().check()?;
            committer.sync(self).map_err(|error| match error.kind() {
                ErrorKind::Full => error,
                _ => disk.syncer().fail(error),
            })
        })
    }

    /// Allocates the lowest free page, even if that page was freed after the last sync. If such a
    /// page is written and a crash comes before the next sync, the free is undone, but the page may
    /// have the new contents.
    ///
    /// This call reserves the page's disk space, so on a full disk it is the call that fails.
    fn allocate(&self) -> Result<u64> {
        self.context.disk.run_change(|| self.allocator.lock().allocate(&self.context))
    }

    /// If the file grows, the other new pages below `page` are free.
    fn allocate_at(&self, page: u64) -> Result<()> {
        self.context.disk.run_change(|| self.allocator.lock().allocate_at(&self.context, page))
    }

    fn free(&self, page: u64) -> Result<()> {
        self.context.disk.run_change(|| self.allocator.lock().free(&self.context, page))
    }

    /// The file itself shrinks at the end of the next sync.
    fn truncate(&self, page_count: u64) -> Result<()> {
        self.context.disk.run_change(|| {
            self.allocator.lock().truncate(&self.context, page_count);
            Ok(())
        })
    }

    /// The copy contains the pages that were allocated at the last sync, each in the version that
    /// was written last.
    fn backup(&self, path: &Path) -> Result<()> {
        self.context.disk.run_operation(|| self.back_up(path))
    }
}

impl Drop for PageFile {
    fn drop(&mut self) {
        // This only releases preallocated space, so a failure loses nothing.
        let _ = self.context.disk.run_change(|| match self.committer.lock().durable_page_count() {
            Some(page_count) => self.allocator.lock().shrink_file(&self.context, page_count),
            None => Ok(()),
        });
    }
}

impl fmt::Debug for PageFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PageFile")
            .field("path", &self.context.disk.path())
            .field("page_size", &self.page_size())
            .field("page_count", &self.page_count())
            .field("device", &self.device())
            .finish_non_exhaustive()
    }
}
