//! What all the connections to one file share.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use bufpool::{BufferPool, ByteFile, RawFileOptions};
use parking_lot::Mutex;

use crate::failure::{Failure, Result};
use crate::lockout::{FileId, Lockout};
use crate::locks::Locks;
use crate::wal_index::WalIndex;

pub(crate) struct Database {
    pub(crate) locks: Mutex<Locks>,
    pub(crate) wal_index: Mutex<WalIndex>,
    path: PathBuf,
    pool: BufferPool,
    options: RawFileOptions,
    attaching: Mutex<()>,
    /// Set once everybody else is locked out, and dropped before they are let in again.
    bytes: OnceLock<ByteFile>,
    lockout: Lockout,
}

impl Database {
    pub(crate) fn new(
        path: &Path,
        lockout: Lockout,
        pool: BufferPool,
        options: RawFileOptions,
    ) -> Self {
        Self {
            locks: Mutex::default(),
            wal_index: Mutex::default(),
            path: path.to_owned(),
            pool,
            options: options.read_only(!lockout.is_writable()),
            attaching: Mutex::new(()),
            bytes: OnceLock::new(),
            lockout,
        }
    }

    pub(crate) fn id(&self) -> FileId {
        self.lockout.id()
    }

    pub(crate) fn is_writable(&self) -> bool {
        self.lockout.is_writable()
    }

    pub(crate) fn frame_size(&self) -> usize {
        self.pool.page_size()
    }

    /// The file in the pool. It is busy, and each call tries anew, until the others have let go of it.
    #[inline]
    pub(crate) fn bytes(&self) -> Result<&ByteFile> {
        self.bytes.get().map_or_else(|| self.lock_and_attach(), Ok)
    }

    #[cold]
    fn lock_and_attach(&self) -> Result<&ByteFile> {
        let _turn = self.attaching.lock();
        if let Some(bytes) = self.bytes.get() {
            return Ok(bytes);
        }
        if !self.lockout.try_lock().map_err(|cause| Failure::io(&self.path, cause))? {
            return Err(Failure::Busy);
        }
        let bytes = self.attach().inspect_err(|_| self.lockout.unlock())?;
        Ok(self.bytes.get_or_init(|| bytes))
    }

    fn attach(&self) -> Result<ByteFile> {
        let file = self.options.open(&self.path)?;
        if FileId::at(&self.path) != Some(self.id()) {
            let cause = io::Error::other("the file was replaced while it was being opened");
            return Err(Failure::io(&self.path, cause));
        }
        Ok(ByteFile::attach(&self.pool, file)?)
    }

    /// Leaves the pool without a sync, since SQLite has asked for those that it wants. Pages that
    /// can't be written are given up: until they are, SQLite keeps the journal that repairs them.
    pub(crate) fn close(self) -> Result<()> {
        let Some(bytes) = self.bytes.get() else { return Ok(()) };
        let flushed = bytes.flush();
        bytes.pages().abandon()?;
        Ok(flushed?)
    }
}
