//! The cached pages of one database file, which are kept consistent with the file.
//!
//! Locks don't stop `cp`, and other processes may write while we hold no lock. Each transaction
//! therefore compares the file with its last [`Fingerprint`], and discards the cached pages if the
//! two differ. After our own writes have been flushed from the pool, a new fingerprint is taken.

mod fingerprint;
mod kept_pages;
mod pooled_file;
mod store;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bufpool::os::RwLock;
use bufpool::{BufferPool, PoolFile, RawFileOptions};

use self::fingerprint::Fingerprint;
pub(crate) use self::fingerprint::HEADER_SIZE;
pub(crate) use self::kept_pages::KeptPages;
pub(crate) use self::pooled_file::PooledFile;
use crate::error::{Result, VfsError};
use crate::file_lock::FileLock;
use crate::journal::Journal;

pub(crate) struct Cache {
    pub(crate) path: PathBuf,
    pub(crate) pool: BufferPool,
    pub(crate) journal: Arc<Journal>,
    options: RawFileOptions,
    state: RwLock<State>,
    /// This field is dropped last, so that our I/O has ended before other processes can lock the
    /// file.
    pub(crate) file_lock: FileLock,
}

/// Whether a connection needs the file lock. With `nolock` or `immutable` it does not.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Locking {
    Needed,
    Skipped,
}

#[derive(Default)]
struct State {
    /// Whether the file lock has been taken. It is held until the last connection that needs it
    /// is closed.
    is_locked: bool,
    attached: Option<(Arc<PooledFile>, Status)>,
    /// These are checked and attached at the first use.
    kept: Option<KeptPages>,
}

enum Status {
    /// No page is dirty, and all cached pages come from the file with this fingerprint.
    Clean(Fingerprint),
    /// This many connections are writing. The pool may change the file at any moment, so no
    /// fingerprint would stay valid.
    Writing(usize),
    /// The connections have stopped writing, but some of their pages could not be flushed.
    Unflushed,
}

impl Cache {
    pub(crate) fn new(
        path: &Path,
        file_lock: FileLock,
        (pool, options): (BufferPool, RawFileOptions),
        kept: Option<KeptPages>,
    ) -> Self {
        Self {
            path: path.to_owned(),
            options: options.page_size(pool.page_size()).read_only(!file_lock.is_writable()),
            pool,
            journal: kept.as_ref().map(|it| Arc::clone(&it.file.store.journal)).unwrap_or_default(),
            state: RwLock::new(State { kept, ..State::default() }),
            file_lock,
        }
    }

    pub(crate) fn pages(&self) -> Option<PoolFile> {
        let state = self.state.read();
        let attached = state.attached.as_ref().map(|(file, _)| file.bytes.pages());
        attached.or(state.kept.as_ref().map(KeptPages::pages)).cloned()
    }

    pub(crate) fn is_locked(&self) -> bool {
        self.state.read().is_locked
    }

    /// Returns the file with its current contents. While someone else holds a file lock that is
    /// needed, this fails as busy, and each call tries the lock again.
    pub(crate) fn file(&self, locking: Locking) -> Result<Arc<PooledFile>> {
        let state = self.state.read();
        if (state.is_locked || locking == Locking::Skipped)
            && let Some(file) = self.current(&state)?
        {
            return Ok(file);
        }
        drop(state);
        self.refresh(&mut self.state.write(), locking)
    }

    /// Like [`file`](Self::file), for a connection that writes until it calls
    /// [`end_write`](Self::end_write).
    pub(crate) fn begin_write(&self, locking: Locking) -> Result<Arc<PooledFile>> {
        let mut state = self.state.write();
        let file = self.refresh(&mut state, locking)?;
        let others = if let Some((_, Status::Writing(count))) = state.attached { count } else { 0 };
        state.attached = Some((Arc::clone(&file), Status::Writing(others + 1)));
        Ok(file)
    }

    pub(crate) fn end_write(&self, is_flushed: bool) {
        let Some((_, status)) = &mut self.state.write().attached else { return };
        *status = match status {
            Status::Writing(count @ 2..) => Status::Writing(*count - 1),
            _ if is_flushed => self.clean().unwrap_or(Status::Unflushed),
            _ => Status::Unflushed,
        };
    }

    fn clean(&self) -> Result<Status> {
        self.with_path(Fingerprint::of(self.file_lock.file())).map(Status::Clean)
    }

    /// Discards all pages, and returns whether it could.
    pub(crate) fn discard(&self) -> bool {
        self.state.read().attached.as_ref().is_none_or(|(file, _)| file.discard().is_ok())
    }

    /// Discards the pages that could not be written, because they might later be written over a
    /// file that has been restored from a backup. No connection may hold a lock, so that the next
    /// one to take a lock repairs the file from the journal or the WAL.
    pub(crate) fn discard_unflushed(&self) {
        if !matches!(self.state.read().attached, Some((_, Status::Unflushed))) {
            return;
        }
        if let Some((file, status @ Status::Unflushed)) = &mut self.state.write().attached
            && let Ok(clean) = file.discard().and_then(|()| self.clean())
        {
            *status = clean;
        }
    }

    /// Returns the attached file, or `None` if there is none or it has been overwritten.
    fn current(&self, state: &State) -> Result<Option<Arc<PooledFile>>> {
        let Some((file, status)) = &state.attached else { return Ok(None) };
        let is_current = match status {
            Status::Clean(print) => self.with_path(print.matches(self.file_lock.file()))?,
            Status::Writing(_) | Status::Unflushed => true,
        };
        Ok(is_current.then(|| Arc::clone(file)))
    }

    fn refresh(&self, state: &mut State, locking: Locking) -> Result<Arc<PooledFile>> {
        if state.is_locked || locking == Locking::Skipped {
            return self.current(state)?.map_or_else(|| self.load(state, locking), Ok);
        }
        if !self.with_path(self.file_lock.try_lock())? {
            return Err(VfsError::BUSY);
        }
        // Pages that were read without the lock may have missed another process's checkpoint.
        let file = self.load(state, locking);
        state.is_locked = file.is_ok();
        file.inspect_err(|_| self.file_lock.unlock())
    }

    /// Attaches the file, with no cached pages other than kept ones that are still valid.
    #[cold]
    fn load(&self, state: &mut State, locking: Locking) -> Result<Arc<PooledFile>> {
        // Take the fingerprint first, so that the next check notices a write during the steps
        // below.
        let mut fingerprint = self.with_path(Fingerprint::of(self.file_lock.file()))?;
        let open = || self.options.adopt(Arc::clone(self.file_lock.file()), &self.path);
        let file = if let Some((file, _)) = &state.attached {
            if file.len() != fingerprint.file_len() {
                file.store.reopen(open)?;
            }
            file.discard()?;
            Arc::clone(file)
        } else {
            let opened = open()?;
            match state.kept.take().filter(|kept| kept.file.store.suits(&opened)) {
                Some(kept) => kept.reopen(opened, &mut fingerprint, locking)?,
                None => {
                    Arc::new(PooledFile::attach(&self.pool, opened, &self.path, &self.journal)?)
                }
            }
        };
        state.attached = Some((Arc::clone(&file), Status::Clean(fingerprint)));
        Ok(file)
    }

    fn with_path<T>(&self, outcome: io::Result<T>) -> Result<T> {
        outcome.map_err(|cause| VfsError::io(&self.path, cause))
    }

    /// Lets other processes in, when only connections that take no lock are left.
    pub(crate) fn unlock(&self) {
        if std::mem::take(&mut self.state.write().is_locked) {
            self.file_lock.unlock();
        }
    }

    /// Ends all use of the file. Its pages are kept if a later write is sure to be noticed.
    pub(crate) fn close(&self) -> Result<Option<KeptPages>> {
        let State { attached, kept, is_locked } = std::mem::take(&mut *self.state.write());
        match attached {
            None => Ok(kept),
            // A simulated file can change while the real one does not.
            Some((file, Status::Clean(fingerprint)))
                if !file.has_failed_sync() && !self.options.is_simulated() =>
            {
                let fingerprint = fingerprint.if_conclusive(self.file_lock.file());
                KeptPages::close(file, fingerprint, is_locked).map(Some)
            }
            Some((file, _)) => file.abandon().map(|()| None),
        }
    }
}
