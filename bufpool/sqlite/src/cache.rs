//! A database file's pages in the pool, kept in step with the file.
//!
//! Locks don't stop `cp`. So each transaction compares the file with its [`Fingerprint`], and if they
//! differ the pages go. Our own writes are followed by a new stamp, once they have left the pool.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bufpool::os::RwLock;
use bufpool::{BufferPool, ByteFile, RawFileOptions};

use crate::error::{Result, VfsError};
use crate::file_lock::{FileId, FileLock};
use crate::fingerprint::Fingerprint;

pub(crate) struct Cache {
    path: PathBuf,
    pool: BufferPool,
    options: RawFileOptions,
    state: RwLock<State>,
    /// Declared last, so that the pages are gone before the others are let in again.
    file_lock: FileLock,
}

#[derive(Default)]
struct State {
    /// Whether everybody else is locked out. Once they are, they stay so.
    is_locked: bool,
    attached: Option<(Arc<ByteFile>, CacheStatus)>,
}

enum CacheStatus {
    /// No page is dirty, and all are of the file with this stamp.
    Clean(Fingerprint),
    /// A connection is writing. The pool may change the file at any moment, so no stamp would hold.
    Writing,
    /// It has stopped, and its pages could not all be written.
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

    /// The file as it is now. It is busy, and each call tries anew, until the others have let go of it.
    pub(crate) fn bytes(&self) -> Result<Arc<ByteFile>> {
        let current = self.current(&self.state.read())?;
        current.map_or_else(|| self.refresh(&mut self.state.write()), Ok)
    }

    /// As [`bytes`](Self::bytes), for the one connection that may write until [`end_write`](Self::end_write).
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

    /// Gives up pages that could not be written, or they might land on a file that is restored
    /// meanwhile. No connection may hold a lock: the next then repairs the file from the journal or log.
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

    /// The attached file, unless it was overwritten.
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

    /// Starts afresh from the file.
    #[cold]
    fn load(&self, state: &mut State) -> Result<Arc<ByteFile>> {
        // First, so that a write during what follows shows next time.
        let fingerprint = self.with_path(Fingerprint::of(self.file_lock.file()))?;
        let bytes = match &state.attached {
            // Perhaps only its times have changed, which must not disturb those who are reading.
            Some((bytes, _)) if bytes.len() == fingerprint.file_len() => {
                bytes.pages().discard_range(..)?;
                Arc::clone(bytes)
            }
            // A `ByteFile` learns its length only as it is attached.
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

    /// Leaves the pool without a write or a sync, since SQLite has asked for those that it wants.
    pub(crate) fn close(self) -> Result<()> {
        let attached = self.state.write().attached.take();
        attached.map_or(Ok(()), |(bytes, _)| Ok(bytes.pages().abandon()?))
    }
}
