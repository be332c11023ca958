//! The handle on a pool.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::Duration;
use std::{fmt, io};

use super::builder::is_page_size;
use crate::attachment::{Attachment, Ownership};
use crate::directory::Dimensions;
use crate::engine::{Caller, Engine};
use crate::os::thread_builder;
use crate::sys::sync::MODELLED;
use crate::sys::wake::outside_waker;
use crate::{Error, ErrorKind, FileOptions, FrameInfo, Occupancy, PageStore, Policy};
use crate::{PoolBuilder, PoolFile, Result, Stats, StoreErrorKind};

/// An array of page frames, shared by any number of files.
///
/// Build a pool with [`builder`](Self::builder), and [`attach`](Self::attach) a store to get a
/// [`PoolFile`], through which pages are read and written. Clones refer to the same pool, and any
/// thread may use them. The pool and its threads last until the last clone and the last of its
/// files are dropped.
///
/// In a child of `fork`, an inherited pool and its files fail with [`Closed`](ErrorKind::Closed).
/// The child may drop them, and build a pool of its own. The repository's `docs/process.md` says
/// how much stack and memory, and how many descriptors, a pool needs.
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

/// What the clones of a pool share. The threads hold only the engine, so they don't keep this
/// alive.
struct PoolInner {
    engine: Arc<Engine>,
    builder: PoolBuilder,
    next_file_id: AtomicU32,
    threads: Vec<JoinHandle<()>>,
    standby: OnceLock<Option<JoinHandle<()>>>,
}

impl PoolInner {
    fn spawn(&mut self, name: &str, work: fn(&Engine)) -> io::Result<()> {
        let engine = Arc::clone(&self.engine);
        self.threads.push(thread_builder(name).spawn(move || work(&engine))?);
        Ok(())
    }

    /// Starts the I/O thread that is left for the other files when one file stalls. If it can't be
    /// started, their requests take over their loads in that event.
    fn start_standby(&self) {
        self.standby.get_or_init(|| {
            let engine = Arc::clone(&self.engine);
            thread_builder("bufpool-io").spawn(move || engine.serve_io()).ok()
        });
    }
}

impl Drop for PoolInner {
    fn drop(&mut self) {
        let (engine, mut threads) = (Arc::clone(&self.engine), std::mem::take(&mut self.threads));
        threads.extend(self.standby.take().flatten());
        if engine.frames().is_inherited() {
            // The threads are the parent's, and so are the stores and the logs (rule 12).
            return std::mem::forget((engine, threads));
        }
        outside_waker(move || {
            engine.warm_restart.stop_loading();
            engine.io_queue.stop();
            engine.background_writer.stop();
            engine.stop_tasks();
            for thread in threads {
                // The thread's panic has been printed, and a destructor has no caller to tell.
                _ = thread.join();
            }
        });
    }
}

impl BufferPool {
    /// Returns a builder with the default settings.
    pub fn builder() -> PoolBuilder {
        PoolBuilder::default()
    }

    pub(crate) fn start(dimensions: Dimensions, builder: &PoolBuilder) -> io::Result<Self> {
        let mut inner = PoolInner {
            engine: Arc::new(Engine::new(dimensions, &builder.settings)?),
            builder: builder.clone(),
            next_file_id: AtomicU32::new(0),
            threads: Vec::new(),
            standby: OnceLock::new(),
        };
        // A model runs the I/O threads itself, as threads of loom.
        for _ in 0..if MODELLED { 0 } else { builder.settings.io_threads } {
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

    /// Attaches `store`, such as a [`PageFile`](crate::PageFile), so that its pages are cached in
    /// this pool.
    ///
    /// # Errors
    /// If the store's page size differs from the pool's, if the store is writable and already
    /// attached through another [`Arc`], or if the pool has used up its 2³² file ids.
    pub fn attach(&self, store: impl PageStore) -> Result<PoolFile> {
        self.attach_with(store, FileOptions::new())
    }

    /// Like [`attach`](Self::attach), but with a write-ahead log or other options.
    ///
    /// # Errors
    /// The same as for `attach`.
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
        let lists = self.engine().directory.lists_per_file();
        let FileOptions { log, write_through, read_ahead } = options;
        let reads_ahead = read_ahead.unwrap_or_else(|| store.prefers_read_ahead());
        let file = Attachment::new(id, store, ownership, log, write_through, reads_ahead, lists);
        self.engine().directory.attach(Arc::clone(&file));
        if id > 0 {
            self.engine().note_second_file();
            if self.engine().io_queue.has_threads && !MODELLED {
                self.0.start_standby();
            }
        }
        Ok(PoolFile::new(self.clone(), file))
    }

    /// [Checkpoints](PoolFile::checkpoint) every attached file.
    ///
    /// # Errors
    /// Every file is tried, and then the most severe error is returned. A failed sync comes before
    /// any other error, and [`HeldBack`](ErrorKind::HeldBack) is returned only if nothing else is
    /// wrong with any file.
    ///
    /// A file that is closed or abandoned during the call is skipped. The exception is a file that
    /// was abandoned after one of its writes or syncs had failed, which gives
    /// [`Closed`](ErrorKind::Closed).
    pub fn checkpoint(&self) -> Result<()> {
        self.engine().checkpoint_all(Caller::Thread)
    }

    /// Like [`checkpoint`](Self::checkpoint), for a task. See [`PoolFile::checkpoint_async`].
    ///
    /// # Errors
    /// The same as for those methods.
    pub async fn checkpoint_async(&self) -> Result<()> {
        self.engine().checkpoint_async(None).await
    }

    /// Returns the first error, since the last call, that could not be reported to a caller. It may
    /// come from the background writer, from write-through, from an eviction whose miss then found
    /// another frame, from a checkpoint whose future was dropped, or from closing a file by
    /// dropping it.
    ///
    /// The pages concerned are still dirty, so the next checkpoint either writes them or fails.
    /// That is not true of a file that was dropped, whose error is therefore kept separately and
    /// returned first.
    pub fn take_background_error(&self) -> Option<Error> {
        self.engine().take_background_error()
    }

    /// The number of frames.
    pub fn frame_count(&self) -> usize {
        self.engine().frames().count()
    }

    /// Changes the number of frames, while other threads continue to use the pool.
    ///
    /// Growing evicts nothing and touches none of the new frames. Shrinking evicts the pages that
    /// the policy considers coldest, moves the others out of the last frames, and gives the memory
    /// of those frames back to the system. It writes the dirty pages that it evicts or moves.
    ///
    /// ```
    /// let pool = bufpool::BufferPool::builder().frames(1024).max_memory(1 << 30).build()?;
    /// pool.resize(8192)?;
    /// pool.resize(100)?;
    /// assert_eq!(pool.frame_count(), 100);
    /// # Ok::<(), bufpool::Error>(())
    /// ```
    ///
    /// # Errors
    /// After any error the pool has the size that it had before.
    ///
    /// - [`InvalidInput`](ErrorKind::InvalidInput) if `frames` is 0 or above
    ///   [`max_frames`](PoolBuilder::max_frames), and [`OutOfResources`](ErrorKind::OutOfResources)
    ///   if the system does not have the memory.
    /// - [`InUse`](ErrorKind::InUse) if a page in one of the last frames still has a guard or a pin
    ///   after the [timeout](PoolBuilder::wait_timeout), since such a page can't be moved. It is
    ///   [`WouldDeadlock`](ErrorKind::WouldDeadlock), at once, if the guard is this thread's.
    /// - [`Poisoned`](ErrorKind::Poisoned) if such a page is poisoned, and the error of any write
    ///   that fails.
    ///
    /// No page has then been evicted, unless the cause arose only during the call.
    pub fn resize(&self, frames: usize) -> Result<()> {
        let most = self.engine().frames().max_count();
        if !(1..=most).contains(&frames) {
            let message = format!(
                "this pool can have from 1 to {most} frames, not {frames}; its builder's max_frames \
                 sets that limit"
            );
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        self.engine().resize(frames)
    }

    /// For each partition, an estimate of how long misses have held its lock, for the benchmarks.
    #[doc(hidden)]
    pub fn lock_times(&self) -> Vec<Duration> {
        self.engine().directory.lock_times()
    }

    /// The size of a frame in bytes.
    pub fn page_size(&self) -> usize {
        self.engine().frames().page_size()
    }

    /// The replacement policy.
    pub fn policy(&self) -> &Policy {
        &self.0.builder.settings.policy
    }

    /// The builder that this pool came from, so that a child of `fork` can build a pool like it.
    #[doc(hidden)]
    pub fn settings(&self) -> &PoolBuilder {
        &self.0.builder
    }

    /// The statistics of all files that are or were attached.
    pub fn stats(&self) -> Stats {
        Stats::of(&self.engine().directory.totals())
    }

    /// Lists the frames that hold a page. It blocks no other thread, so the list is not a
    /// consistent snapshot.
    ///
    /// It leaves out the spare frames, which hold pages only after another file's writes have
    /// failed.
    pub fn frames(&self) -> impl Iterator<Item = FrameInfo> {
        (0..self.frame_count()).filter_map(|frame| FrameInfo::of(self.engine().frames(), frame))
    }

    /// Counts the [`frames`](Self::frames) by state. This inspects every frame.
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
