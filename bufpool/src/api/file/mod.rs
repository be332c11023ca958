//! The handle on an attached file.

mod access;
mod allocation;
mod options;
mod persistence;
mod tasks;

use std::fmt;
use std::ops::{Bound, Range, RangeBounds};
use std::path::Path;
use std::sync::Arc;

pub use options::FileOptions;

use crate::attachment::Attachment;
use crate::engine::Engine;
use crate::sys::wake::outside_waker;
use crate::{BufferPool, FrameInfo, Occupancy, Stats};

/// A store that is attached to a pool. Its methods read, write, allocate and checkpoint pages.
///
/// Clones refer to the same file, may be used from any thread, and keep the pool alive. Dropping
/// the last clone writes and syncs what it can. [`close`](Self::close) does the same, and also
/// reports any error.
///
/// In a child of `fork` its calls fail with [`Closed`](crate::ErrorKind::Closed), and dropping it
/// does nothing.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let pool = bufpool::BufferPool::builder().frames(64).build()?;
/// # let file = pool.attach(bufpool::PageFile::create(directory.path().join("table"))?)?;
/// let number = file.allocate()?.number();
/// let clone = file.clone();
/// let writer = std::thread::spawn(move || clone.write(number).map(|mut page| page[0] += 1));
/// file.write(number)?[0] += 1; // each writer has the page to itself
/// writer.join().unwrap()?;
/// assert_eq!(file.read(number)?[0], 2);
/// file.close()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct PoolFile(Arc<FileInner>);

struct FileInner {
    file: Arc<Attachment>,
    /// The pool's engine, kept here to save the hit path one indirection.
    engine: Arc<Engine>,
    pool: BufferPool,
}

impl Drop for FileInner {
    fn drop(&mut self) {
        let (pool, file) = (self.pool.clone(), Arc::clone(&self.file));
        outside_waker(move || pool.engine().close_or_abandon(&file));
    }
}

impl PoolFile {
    pub(crate) fn new(pool: BufferPool, file: Arc<Attachment>) -> Self {
        Self(Arc::new(FileInner { file, engine: Arc::clone(pool.engine()), pool }))
    }

    #[inline]
    pub(crate) fn engine(&self) -> &Engine {
        &self.0.engine
    }

    /// The engine, for work that may outlast the caller's borrow.
    #[inline]
    pub(crate) fn shared_engine(&self) -> &Arc<Engine> {
        &self.0.engine
    }

    #[inline]
    pub(crate) fn attachment(&self) -> &Attachment {
        &self.0.file
    }

    /// The pool that the file is attached to.
    pub fn pool(&self) -> &BufferPool {
        &self.0.pool
    }

    /// The file's number in its pool, counted from 0 in the order of attachment.
    pub fn id(&self) -> u32 {
        self.attachment().id
    }

    /// The store's path, or "file" and the [id](Self::id) if it has none.
    pub fn path(&self) -> &Path {
        &self.attachment().path
    }

    /// The number of bytes that a guard gives access to. It is the page size, less any trailer that
    /// the store keeps for itself.
    #[inline]
    pub fn payload_size(&self) -> usize {
        self.attachment().payload_size
    }

    /// The number of pages in the file, including free ones. Pages are numbered from 0. A closed
    /// file has 0 pages.
    pub fn page_count(&self) -> u64 {
        self.attachment().page_count().unwrap_or(0)
    }

    /// Whether `page` exists and is not free.
    pub fn is_allocated(&self, page: u64) -> bool {
        self.attachment().is_allocated(page).unwrap_or(false)
    }

    /// Whether `page` has been loaded into a frame. Asking does not count as an access.
    pub fn is_resident(&self, page: u64) -> bool {
        let (engine, page) = (self.engine(), self.attachment().page(page));
        let info = engine
            .directory
            .find(page)
            .and_then(|frame| FrameInfo::of(engine.frames(), frame.id()));
        info.is_some_and(|info| info.page == page)
    }

    /// The statistics of this file alone.
    pub fn stats(&self) -> Stats {
        Stats::of(&self.attachment().counters)
    }

    /// Counts this file's frames by state. This inspects each of them.
    pub fn occupancy(&self) -> Occupancy {
        let resident =
            self.engine().directory.resident(self.attachment(), page_range(..)).into_iter();
        Occupancy::of(
            resident.filter_map(|(_, frame)| FrameInfo::of(self.engine().frames(), frame)),
        )
    }
}

impl fmt::Debug for PoolFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PoolFile")
            .field("id", &self.id())
            .field("path", &self.path())
            .finish_non_exhaustive()
    }
}

pub(crate) fn page_range(pages: impl RangeBounds<u64>) -> Range<u64> {
    let start = match pages.start_bound() {
        Bound::Included(&first) => first,
        Bound::Excluded(&before) => before.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match pages.end_bound() {
        Bound::Included(&last) => last.saturating_add(1),
        Bound::Excluded(&end) => end,
        Bound::Unbounded => u64::MAX,
    };
    start..end
}
