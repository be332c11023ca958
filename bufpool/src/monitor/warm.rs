//! Warm restart: save which pages a pool holds, and load them into the next.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, BufReader, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock, Weak};
use std::thread::JoinHandle;

use super::{Monitor, hot_list, no_thread};
use crate::attachment::Attachment;
use crate::directory::{Admission, Cleaning};
use crate::engine::{Engine, Loads, READ_BATCH};
use crate::id::PageId;
use crate::os::{Descriptor, INHERITED, Process, thread_builder};
use crate::policy::{Load, Source};
use crate::{BufferPool, Error, ErrorKind, FrameInfo, Result, StoreError};

/// A load of hot pages. It goes on if this is dropped. See [`BufferPool::load_hot_pages`].
#[derive(Debug)]
pub struct Warmup(Arc<Progress>);

#[derive(Debug, Default)]
struct Progress {
    /// A child of `fork` does not have the thread (rule 12).
    process: Process,
    is_cancelled: AtomicBool,
    /// The pages to be loaded, the hottest first. They are gone once the load has ended.
    listed: OnceLock<Weak<Vec<PageId>>>,
    outcome: OnceLock<Result<usize>>,
}

/// The pool's hold on the thread. Dropping it ends the thread (rule 11).
pub(super) struct Loader {
    progress: Arc<Progress>,
    thread: Option<JoinHandle<()>>,
}

impl Drop for Loader {
    fn drop(&mut self) {
        self.progress.is_cancelled.store(true, Relaxed);
        // A thread's panic has been printed, and a drop has nobody to tell.
        _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Monitor {
    pub(crate) fn stop_loading(&self) {
        *self.loader.lock() = None;
    }

    /// The pages of the warm-up that is under way, once it has read its list.
    fn pages_being_loaded(&self) -> Option<Arc<Vec<PageId>>> {
        let progress = Arc::clone(&self.loader.lock().as_ref()?.progress);
        progress.listed.wait().upgrade()
    }
}

impl Warmup {
    /// Whether [`wait`](Self::wait) would return at once.
    pub fn is_finished(&self) -> bool {
        self.0.outcome.get().is_some() || !self.0.process.is_current()
    }

    /// Waits for the end, and returns how many pages were loaded: 0 if there is no list.
    ///
    /// # Errors
    /// If the list is damaged, unreadable or of a newer version. Nothing was loaded then, and the
    /// pool is as good as any cold one.
    pub fn wait(self) -> Result<usize> {
        if !self.0.process.is_current() {
            return Err(Error::new(ErrorKind::Closed, INHERITED));
        }
        self.0.outcome.wait().clone()
    }
}

impl BufferPool {
    /// Writes which pages are resident to `path`, the hottest first, and returns how many. Those that
    /// only a ring has used are left out. Call it before the files are closed. During a warm-up, the pages
    /// that are still to be loaded stay on the list.
    ///
    /// The list is written as `path` with `.new` added, and then takes the place of the old one.
    /// Misses wait while the policy ranks the frames, which takes a step for each; hits go on.
    ///
    /// # Errors
    /// If the list cannot be written, or `path` is that of an attached file. The old list then stays.
    pub fn save_hot_pages(&self, path: impl AsRef<Path>) -> Result<usize> {
        let (engine, path) = (self.engine(), path.as_ref());
        engine.require_own()?;
        let _one_at_a_time = engine.monitor.saving.lock();
        let (files, draft) = (engine.directory.files(), draft_of(path));
        for target in [path, &draft].into_iter().filter_map(|path| path.canonicalize().ok()) {
            if files.iter().any(|file| file.path.canonicalize().is_ok_and(|own| own == target)) {
                let message = "it is attached to the pool; the hot pages need a file of their own";
                return Err(Error::new(ErrorKind::InvalidInput, message).at(&target, None));
            }
        }
        let placed = |page: PageId| {
            let place = files.binary_search_by_key(&page.file, |file| file.id).ok()?;
            Some(PageId::new(place as u32, page.number))
        };
        let pages: Vec<PageId> = hottest_first(engine).into_iter().filter_map(placed).collect();
        let paths: Vec<&[u8]> = files.iter().map(|file| name_of(file)).collect();
        replace(path, &draft, &hot_list::encode(&paths, &pages))
            .map_err(|cause| Error::from(StoreError::from(cause)).at(path, None))?;
        Ok(pages.len())
    }

    /// Starts loading the pages that [`save_hot_pages`](Self::save_hot_pages) listed, in the order of
    /// their files, and returns at once. Attach the files first, by the same paths as then.
    ///
    /// It takes the hottest pages that fit in the empty frames, and stops when none is left. Files
    /// that are not attached and pages that no longer exist are passed over. An earlier load is ended.
    ///
    /// ```
    /// # use bufpool::{BufferPool, PageFile};
    /// # let directory = tempfile::tempdir()?;
    /// # let (table, list) = (directory.path().join("table"), directory.path().join("hot"));
    /// # let pool = BufferPool::builder().frames(8).build()?;
    /// # let file = pool.attach(PageFile::create(&table)?)?;
    /// let number = file.allocate()?.number();
    /// pool.save_hot_pages(&list)?;
    /// file.close()?;
    ///
    /// let file = pool.attach(PageFile::open(&table)?)?;
    /// let warmup = pool.load_hot_pages(&list); // there is no need to keep this
    /// assert!(warmup.wait()? == 1 && file.is_resident(number));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn load_hot_pages(&self, path: impl AsRef<Path>) -> Warmup {
        let progress = Arc::new(Progress::default());
        if let Err(error) = self.start_loading(path.as_ref(), &progress) {
            _ = progress.outcome.set(Err(error));
        }
        Warmup(progress)
    }

    fn start_loading(&self, path: &Path, progress: &Arc<Progress>) -> Result<()> {
        self.engine().require_own()?;
        let mut loader = self.engine().monitor.loader.lock();
        *loader = None;
        let (engine, path, shared) =
            (Arc::clone(self.engine()), path.to_owned(), Arc::clone(progress));
        let thread = thread_builder("bufpool-warm").spawn(move || {
            let pages = read_list(&engine, &path).map(Arc::new);
            let pages = pages.map_err(|cause| Error::from(cause).at(&path, None));
            _ = shared.listed.set(pages.as_ref().map(Arc::downgrade).unwrap_or_default());
            _ = shared
                .outcome
                .set(pages.map(|pages| load(&engine, pages.to_vec(), &shared.is_cancelled)));
        });
        *loader = Some(Loader {
            progress: Arc::clone(progress),
            thread: Some(thread.map_err(no_thread)?),
        });
        Ok(())
    }
}

fn name_of(file: &Attachment) -> &[u8] {
    file.path.as_os_str().as_encoded_bytes()
}

fn draft_of(path: &Path) -> PathBuf {
    let mut draft = path.as_os_str().to_owned();
    draft.push(".new");
    draft.into()
}

/// The policy's order of eviction, reversed. What it does not name it is in no hurry to lose.
fn hottest_first(engine: &Engine) -> Vec<PageId> {
    // Asked first, so that a page which is loaded meanwhile is found here or in its frame.
    let listed = engine.monitor.pages_being_loaded().unwrap_or_default();
    let (frames, turns) = (engine.frames(), engine.directory.turns_to_leave());
    let mut pages: Vec<_> = (0..frames.count())
        .filter_map(|frame| {
            let (info, state) = (FrameInfo::of(frames, frame)?, frames.header(frame).state());
            // Unused pages come last, but do come: they may be those of the last warm-up.
            let coldness = (state.is_unused(), Reverse(turns[frame]));
            (!state.is_ring_only()).then_some((coldness, info.page))
        })
        .collect();
    pages.sort_unstable();
    let (used, unused) = pages.split_at(pages.partition_point(|((is_unused, _), _)| !is_unused));
    let [used, unused] = [used, unused].map(|pages| pages.iter().map(|&(_, page)| page));
    let mut seen = HashSet::new();
    let all = used.chain(listed.iter().copied()).chain(unused);
    all.filter(|&page| listed.is_empty() || seen.insert(page)).take(frames.count()).collect()
}

fn replace(path: &Path, draft: &Path, bytes: &[u8]) -> io::Result<()> {
    let file = Descriptor::open(File::options().write(true).create(true).truncate(true), draft)?;
    let outcome = (&*file)
        .write_all(bytes)
        .and_then(|()| file.sync_data())
        .and_then(|()| fs::rename(draft, path));
    outcome.inspect_err(|_| _ = fs::remove_file(draft))
}

/// The hottest of the listed pages that exist and are absent, as many as there are empty frames.
fn read_list(engine: &Engine, path: &Path) -> Result<Vec<PageId>, StoreError> {
    let input = match Descriptor::open(File::options().read(true), path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        opened => opened?,
    };
    let mut files = engine.directory.files();
    files.sort_by(|a, b| name_of(a).cmp(name_of(b)));
    let find = |name: &[u8]| files.binary_search_by(|file| name_of(file).cmp(name)).ok();
    let resolve = |&index: &usize, number| {
        let (page, exists) = (files[index].page(number), files[index].is_allocated(number).ok()?);
        (exists && engine.directory.find(page).is_none()).then_some(page)
    };
    hot_list::decode(BufReader::new(&*input), engine.directory.empty_frames(), find, resolve)
}

/// Reads one batch at a time, so that a request for a listed page never waits for more than that.
fn load(engine: &Engine, mut pages: Vec<PageId>, is_cancelled: &AtomicBool) -> usize {
    pages.sort_unstable();
    pages.dedup();
    let directory = &engine.directory;
    let batches = pages.chunk_by(|a, b| a.file == b.file).flat_map(|file| file.chunks(READ_BATCH));
    let mut loaded = 0;
    for batch in batches.take_while(|_| !is_cancelled.load(Relaxed)) {
        let Some(file) = directory.file(batch[0].file) else { continue };
        let wanted = batch.iter().take_while(|_| directory.empty_frames() > 0);
        let mut loads: Loads<'_> =
            wanted.filter_map(|&page| directory.admit(ahead_of_need(page)).ok()).collect();
        let count = loads.len();
        loaded += if engine.complete_ahead(&file, &mut loads) { count } else { 0 };
    }
    loaded
}

fn ahead_of_need(page: PageId) -> Admission<'static> {
    Admission::new(Load { page, source: Source::ReadAhead }, true, Cleaning::Nothing)
}
