//! The handle on a pool.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::{fmt, io};

use super::builder::is_page_size;
use crate::attachment::{Attachment, Ownership};
use crate::engine::Engine;
use crate::os::thread_builder;
use crate::{Error, ErrorKind, FileOptions, FrameInfo, Occupancy, PageStore, Policy};
use crate::{PoolBuilder, PoolFile, Result, Stats, StoreErrorKind};

/// A fixed array of page frames, shared by any number of files.
///
/// Clones refer to the same pool. It lasts, with its threads, until the last clone and the last of
/// its files are dropped.
///
/// Every call fits in 64 KiB of stack; allow 96 KiB in an unoptimised build. A child of `fork` gets [`Closed`](ErrorKind::Closed) from a pool
/// and the files that it has inherited. It may drop them, and build a pool of its own.
///
/// ```
/// use bufpool::{BufferPool, PageFile};
///
/// # let directory = tempfile::tempdir()?;
/// let pool = BufferPool::builder().memory(16 << 20).build()?;
/// let table = pool.attach(PageFile::create(directory.path().join("table"))?)?;
/// let index = pool.attach(PageFile::create(directory.path().join("index"))?)?;
/// table.allocate()?[0] = 1;
/// index.allocate()?[0] = 2;
/// pool.checkpoint()?; // of both files
/// assert_eq!(pool.stats().pages_written(), 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct BufferPool(Arc<PoolInner>);

/// What the handles share. The threads have the engine alone, so that they don't keep this alive.
struct PoolInner {
    engine: Arc<Engine>,
    builder: PoolBuilder,
    next_file_id: AtomicU32,
    threads: Vec<JoinHandle<()>>,
}

impl PoolInner {
    fn spawn(&mut self, name: &str, work: fn(&Engine)) -> io::Result<()> {
        let engine = Arc::clone(&self.engine);
        self.threads.push(thread_builder(name).spawn(move || work(&engine))?);
        Ok(())
    }
}

impl Drop for PoolInner {
    fn drop(&mut self) {
        if self.engine.frames().is_inherited() {
            // The threads are the parent's, and so are the stores and the logs (rule 12).
            return std::mem::forget((Arc::clone(&self.engine), std::mem::take(&mut self.threads)));
        }
        self.engine.warm_restart.stop_loading();
        self.engine.io_queue.stop();
        self.engine.background_writer.stop();
        for thread in self.threads.drain(..) {
            // A thread's panic has been printed, and a drop has nobody to tell.
            _ = thread.join();
        }
    }
}

impl BufferPool {
    /// Starts with the default settings.
    pub fn builder() -> PoolBuilder {
        PoolBuilder::default()
    }

    pub(crate) fn start(frames: usize, builder: &PoolBuilder) -> io::Result<Self> {
        let mut inner = PoolInner {
            engine: Arc::new(Engine::new(frames, &builder.settings)?),
            builder: builder.clone(),
            next_file_id: AtomicU32::new(0),
            threads: Vec::new(),
        };
        for _ in 0..builder.settings.io_threads {
            inner.spawn("bufpool-io", Engine::serve_io)?;
        }
        if inner.engine.background_writer.has_work() {
            inner.spawn("bufpool-write", Engine::serve_writes)?;
        }
        Ok(Self(Arc::new(inner)))
    }

    pub(crate) fn engine(&self) -> &Arc<Engine> {
        &self.0.engine
    }

    /// Puts the pages of `store` in this pool's care.
    ///
    /// # Errors
    /// If the store's page size is not the pool's, if it is writable and attached already through
    /// another [`Arc`], or if the pool has used up its 2³² file ids.
    pub fn attach(&self, store: impl PageStore) -> Result<PoolFile> {
        self.attach_with(store, FileOptions::new())
    }

    /// As [`attach`](Self::attach), with a write-ahead log or other options.
    ///
    /// # Errors
    /// As for `attach`.
    pub fn attach_with(&self, store: impl PageStore, options: FileOptions) -> Result<PoolFile> {
        self.engine().require_same_process()?;
        let store: Box<dyn PageStore> = Box::new(store);
        let refuse = |kind, message| {
            Error::new(kind, message).at(store.path().unwrap_or("the store".as_ref()), None)
        };
        let (ours, theirs) = (self.page_size(), store.page_size());
        if ours != theirs {
            return Err(refuse(
                ErrorKind::Store(StoreErrorKind::PageSizeMismatch),
                page_size_advice(ours, theirs),
            ));
        }
        let ownership = Ownership::take(&*store).ok_or_else(|| {
            let message = "it is attached already; clone that PoolFile, or close it first";
            refuse(ErrorKind::InUse, message.to_owned())
        })?;
        let id = self.0.next_file_id.fetch_update(Relaxed, Relaxed, |id| id.checked_add(1));
        let id = id.map_err(|id| {
            Error::new(
                ErrorKind::OutOfResources,
                format!("a pool attaches at most {id} files in its life"),
            )
        })?;
        let file =
            Arc::new(Attachment::new(id, store, ownership, options.log, options.write_through));
        self.engine().directory.attach(Arc::clone(&file));
        Ok(PoolFile::new(self.clone(), file))
    }

    /// [Checkpoints](PoolFile::checkpoint) every attached file.
    ///
    /// # Errors
    /// One failure, after all the files have been tried: a failed sync before any other, and
    /// [`HeldBack`](ErrorKind::HeldBack) only if nothing else is wrong with any file.
    ///
    /// A file that is closed during the call, or abandoned like a dropped table, is skipped. One that is
    /// abandoned after a write or a sync has failed gives [`Closed`](ErrorKind::Closed).
    pub fn checkpoint(&self) -> Result<()> {
        self.engine().require_same_process()?;
        let failures = self.engine().directory.files().into_iter().filter_map(|file| {
            let error = self.engine().checkpoint(&file).err()?;
            (error.kind() != ErrorKind::Closed || file.lost_changes()).then_some(error)
        });
        let most_severe = failures.min_by_key(|error| match error.kind() {
            ErrorKind::Store(StoreErrorKind::SyncFailed) => 0,
            ErrorKind::HeldBack => 2,
            _ => 1,
        });
        most_severe.map_or(Ok(()), Err)
    }

    /// Takes the first error, since the last call, that no caller was there to receive: of the
    /// background writer, of write-through, of an eviction whose miss then found another frame, or of
    /// closing a file by dropping it.
    ///
    /// Unless their file was dropped, the pages concerned are still dirty, and the next checkpoint
    /// either writes them or fails. A dropped file's error is therefore kept apart, and comes first.
    pub fn take_background_error(&self) -> Option<Error> {
        self.engine().take_background_error()
    }

    /// The number of frames.
    pub fn frame_count(&self) -> usize {
        self.engine().frames().count()
    }

    /// The size of a frame in bytes.
    pub fn page_size(&self) -> usize {
        self.engine().frames().page_size()
    }

    /// The replacement policy.
    pub fn policy(&self) -> &Policy {
        &self.0.builder.settings.policy
    }

    /// What the pool was built from, so that a child of `fork` can build its like.
    #[doc(hidden)]
    pub fn settings(&self) -> &PoolBuilder {
        &self.0.builder
    }

    /// What the pool has done, for all files that are or were attached.
    pub fn stats(&self) -> Stats {
        Stats::of(&self.engine().directory.totals())
    }

    /// Lists the frames that hold a page. It holds nobody up, so the list is not of one instant.
    ///
    /// It leaves out the spare frames, which hold pages only after another file's writes have failed.
    pub fn frames(&self) -> impl Iterator<Item = FrameInfo> {
        (0..self.frame_count()).filter_map(|frame| FrameInfo::of(self.engine().frames(), frame))
    }

    /// Counts the [`frames`](Self::frames) by state, looking at each.
    pub fn occupancy(&self) -> Occupancy {
        Occupancy::of(self.frames())
    }
}

fn page_size_advice(pool: usize, store: usize) -> String {
    let of_the_pool = match is_page_size(store) {
        true => format!("build the pool with page_size({store}), or "),
        false => String::new(),
    };
    format!(
        "it has pages of {store} bytes and the pool {pool}; {of_the_pool}give the store's options \
         page_size({pool}), which for a PageFile takes a new file"
    )
}

impl fmt::Debug for BufferPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BufferPool")
            .field("frames", &self.frame_count())
            .field("page_size", &self.page_size())
            .field("policy", self.policy())
            .finish_non_exhaustive()
    }
}
