//! Warm restart: save which pages a pool holds, and load them into the next.

use std::fs::{self, File};
use std::io::{self, BufReader, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::hot_list;
use crate::attachment::Attachment;
use crate::engine::{Engine, WarmupProgress};
use crate::id::PageId;
use crate::os::Descriptor;
use crate::{BufferPool, Error, ErrorKind, Result, StoreError};

/// The handle on a background load of hot pages. The load continues if this is dropped. See
/// [`BufferPool::load_hot_pages`].
#[derive(Debug)]
pub struct Warmup(Arc<WarmupProgress>);

impl Warmup {
    /// Whether [`wait`](Self::wait) would return at once.
    pub fn is_finished(&self) -> bool {
        self.0.is_finished()
    }

    /// Waits until the load has ended, and returns how many pages were loaded. That is 0 if the
    /// list does not exist.
    ///
    /// # Errors
    /// If the list is damaged, unreadable or of a newer version. Nothing was loaded then, and the
    /// pool works normally from a cold start.
    pub fn wait(self) -> Result<usize> {
        self.0.wait()
    }
}

impl BufferPool {
    /// Writes a list of the resident pages to `path`, the hottest first, and returns how many it
    /// lists. Call it before the files are closed. Pages that only a ring buffer has accessed are
    /// left out. During a warm-up, the pages that are still to be loaded stay on the list.
    ///
    /// The list is written to `path` with `.new` appended, and is then renamed over the old one.
    /// Misses wait while the policy ranks the frames, which takes time in proportion to the pool's
    /// size. Hits do not wait.
    ///
    /// # Errors
    /// If the list cannot be written, or `path` is that of an attached file. The old list then
    /// stays.
    pub fn save_hot_pages(&self, path: impl AsRef<Path>) -> Result<usize> {
        let (engine, path) = (self.engine(), path.as_ref());
        engine.require_same_process()?;
        let _one_at_a_time = engine.warm_restart.saving.lock();
        let (files, temporary) = (engine.directory.files(), temporary_path(path));
        for target in [path, &temporary].into_iter().filter_map(|path| path.canonicalize().ok()) {
            if files.iter().any(|file| file.path.canonicalize().is_ok_and(|own| own == target)) {
                let message = "it is attached to the pool; the hot pages need a file of their own";
                return Err(Error::new(ErrorKind::InvalidInput, message).at(&target, None));
            }
        }
        let located = |page: PageId| {
            let place = files.binary_search_by_key(&page.file, |file| file.id).ok()?;
            Some(PageId::new(place as u32, page.number))
        };
        let pages: Vec<PageId> = engine.hottest_first().into_iter().filter_map(located).collect();
        let paths: Vec<&[u8]> = files.iter().map(|file| name_of(file)).collect();
        replace(path, &temporary, &hot_list::encode(&paths, &pages))
            .map_err(|cause| Error::from(StoreError::from(cause)).at(path, None))?;
        Ok(pages.len())
    }

    /// Starts loading the pages that [`save_hot_pages`](Self::save_hot_pages) listed, and returns
    /// at once. Attach the files first, by the same paths as when the list was saved.
    ///
    /// It chooses the hottest pages that fit in the empty frames, reads them in file order, and
    /// stops when no frame is empty. It skips files that are not attached and pages that no longer
    /// exist. It cancels any earlier load.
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
        let path = path.as_ref().to_owned();
        Warmup(self.engine().start_warmup(move |engine| {
            read_list(engine, &path).map_err(|cause| Error::from(cause).at(&path, None))
        }))
    }
}

fn name_of(file: &Attachment) -> &[u8] {
    file.path.as_os_str().as_encoded_bytes()
}

fn temporary_path(path: &Path) -> PathBuf {
    let mut temporary = path.as_os_str().to_owned();
    temporary.push(".new");
    temporary.into()
}

fn replace(path: &Path, temporary: &Path, bytes: &[u8]) -> io::Result<()> {
    let file =
        Descriptor::open(File::options().write(true).create(true).truncate(true), temporary)?;
    let outcome = (&*file)
        .write_all(bytes)
        .and_then(|()| file.sync_data())
        .and_then(|()| fs::rename(temporary, path));
    outcome.inspect_err(|_| _ = fs::remove_file(temporary))
}

/// The hottest listed pages that exist and are not resident, but no more than there are empty
/// frames.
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
