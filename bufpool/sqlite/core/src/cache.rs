//! The cached pages of one database file, which are kept consistent with the file.
//!
//! Locks don't stop `cp`. Each transaction therefore compares the file with its last
//! [`Fingerprint`], and discards the cached pages if the two differ. After our own writes have been
//! flushed from the pool, a new fingerprint is taken.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bufpool::os::RwLock;
use bufpool::{BufferPool, ByteFile, RawFileOptions};

use crate::error::{Result, VfsError};
use crate::file_lock::{FileId, FileLock};
use crate::fingerprint::Fingerprint;

pub(crate) struct Cache {
    pub(crate) path: PathBuf,
    pool: BufferPool,
    options: RawFileOptions,
    state: RwLock<State>,
    /// This field is dropped last, so that the pages are gone before other processes can lock the
    /// file.
    file_lock: FileLock,
}

#[derive(Default)]
struct State {
    /// Whether the file lock has been taken. Once taken, it is held until the file is closed.
    is_locked: bool,
    attached: Option<(Arc<ByteFile>, CacheStatus)>,
}

enum CacheStatus {
    /// No page is dirty, and all cached pages come from the file with this fingerprint.
    Clean(Fingerprint),
    /// A connection is writing. The pool may change the file at any moment, so no fingerprint would
    /// stay valid.
    Writing,
    /// The connection has stopped writing, but some of its pages could not be flushed.
    Unflushed,
}

impl Cache {
    pub(crate) fn new(
        path: &Path,
        file_lock: FileLock,
        pool: BufferPool,
        options: RawFileOptions,
    ) -> Self {
        let options = options.read_only(!file_lock.is_writable());
        Self {
            path: path.to_owned(),
            pool,
            options,
            state: RwLock::new(State::default()),
            file_lock,
        }
    }

    pub(crate) fn file_id(&self) -> Option<u32> {
        self.state.read().attached.as_ref().map(|(bytes, _)| bytes.pages().id())
    }

    /// Returns the file with its current contents. While someone else holds the file lock, this
    /// fails with `Busy`, and each call tries the lock again.
    pub(crate) fn bytes(&self) -> Result<Arc<ByteFile>> {
        let current = self.current(&self.state.read())?;
        current.map_or_else(|| self.refresh(&mut self.state.write()), Ok)
    }

    /// Like [`bytes`](Self::bytes), for the one connection that may write until it calls
    /// [`end_write`](Self::end_write).
    pub(crate) fn begin_write(&self) -> Result<Arc<ByteFile>> {
        let mut state = self.state.write();
        let bytes = self.refresh(&mut state)?;
        state.attached = Some((Arc::clone(&bytes), CacheStatus::Writing));
        Ok(bytes)
    }

    pub(crate) fn end_write(&self, is_flushed: bool) {
        let fingerprint = is_flushed.then(|| Fingerprint::of(self.file_lock.file()).ok()).flatten();
        if let Some((_, status)) = &mut self.state.write().attached {
            *status = fingerprint.map_or(CacheStatus::Unflushed, CacheStatus::Clean);
        }
    }

    /// Discards the pages that could not be written, because they might later be written over a
    /// file that has been restored from a backup. No connection may hold a lock, so that the next
    /// one to take a lock repairs the file from the journal or the WAL.
    pub(crate) fn discard_unflushed(&self) {
        if !matches!(self.state.read().attached, Some((_, CacheStatus::Unflushed))) {
            return;
        }
        if let Some((bytes, status @ CacheStatus::Unflushed)) = &mut self.state.write().attached
            && bytes.pages().discard_range(..).is_ok()
            && let Ok(fingerprint) = Fingerprint::of(self.file_lock.file())
        {
            *status = CacheStatus::Clean(fingerprint);
        }
    }

    /// Returns the attached file, or `None` if there is none or it has been overwritten.
    fn current(&self, state: &State) -> Result<Option<Arc<ByteFile>>> {
        let Some((bytes, status)) = &state.attached else { return Ok(None) };
        let is_current = match status {
            CacheStatus::Clean(fingerprint) => {
                self.with_path(fingerprint.matches(self.file_lock.file()))?
            }
            CacheStatus::Writing | CacheStatus::Unflushed => true,
        };
        Ok(is_current.then(|| Arc::clone(bytes)))
    }

    fn refresh(&self, state: &mut State) -> Result<Arc<ByteFile>> {
        if let Some(bytes) = self.current(state)? {
            return Ok(bytes);
        }
        if state.is_locked {
            return self.load(state);
        }
        if !self.with_path(self.file_lock.try_lock())? {
            return Err(VfsError::Busy);
        }
        let bytes = self.load(state).inspect_err(|_| self.file_lock.unlock())?;
        state.is_locked = true;
        Ok(bytes)
    }

    /// Discards any cached pages, and attaches the file if necessary.
    #[cold]
    fn load(&self, state: &mut State) -> Result<Arc<ByteFile>> {
        // Take the fingerprint first, so that the next check notices a write during the steps
        // below.
        let fingerprint = self.with_path(Fingerprint::of(self.file_lock.file()))?;
        let bytes = match &state.attached {
            // Only the timestamps may have changed. Keep the file attached, so that current readers
            // are not disturbed.
            Some((bytes, _)) if bytes.len() == fingerprint.file_len() => {
                bytes.pages().discard_range(..)?;
                Arc::clone(bytes)
            }
            // A `ByteFile` reads the file's length only when it is attached.
            Some((bytes, _)) => {
                bytes.pages().abandon()?;
                state.attached = None;
                self.attach()?
            }
            None => self.attach()?,
        };
        state.attached = Some((Arc::clone(&bytes), CacheStatus::Clean(fingerprint)));
        Ok(bytes)
    }

    fn attach(&self) -> Result<Arc<ByteFile>> {
        let is_ours = |path: &Path| FileId::at(path) == Some(self.file_lock.id());
        let replaced = || VfsError::io(&self.path, io::Error::other("it was moved or replaced"));
        let names = [self.path.clone(), self.file_lock.alias()];
        let path = names.iter().find(|path| is_ours(path)).ok_or_else(replaced)?;
        let file = self.options.open(path)?;
        if !is_ours(path) {
            return Err(replaced());
        }
        Ok(Arc::new(ByteFile::attach(&self.pool, file)?))
    }

    fn with_path<T>(&self, outcome: io::Result<T>) -> Result<T> {
        outcome.map_err(|cause| VfsError::io(&self.path, cause))
    }

    /// Detaches the file from the pool without a write or a sync. SQLite has already asked for
    /// every write and sync that it needs.
    pub(crate) fn close(self) -> Result<()> {
        let attached = self.state.write().attached.take();
        attached.map_or(Ok(()), |(bytes, _)| Ok(bytes.pages().abandon()?))
    }
}
