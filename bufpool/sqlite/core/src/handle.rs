//! One connection's handle on a database file. It implements SQLite's file methods in safe code.
//!
//! SQLite assumes that a write has reached the OS once `xWrite` returns, but here the write is
//! still in the pool. The difference matters only when SQLite discards the journal or the WAL from
//! which it could recover the write. Before it does so, even with `synchronous=OFF`, SQLite sends
//! `SQLITE_FCNTL_SYNC` (at a commit or a rollback) or truncates the database (at a checkpoint), and
//! it checks the result. Both calls therefore flush the pool's dirty pages. Releasing a lock
//! flushes them too, because the file may be overwritten afterwards.

use std::ffi::c_int;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use crate::sys::{SQLITE_CANTOPEN, SQLITE_IOCAP_POWERSAFE_OVERWRITE, SQLITE_READONLY};
use crate::sys::{SQLITE_OPEN_CREATE, SQLITE_OPEN_READWRITE};
use bufpool::ByteFile;

use crate::connection_locks::Level;
use crate::database::Database;
use crate::error::{Result, VfsError};
use crate::file_lock::FileId;
use crate::fingerprint::HEADER_SIZE;
use crate::registry::Registry;
use crate::wal_index::{IndexConnection, Mode};

/// The sector size that SQLite's own VFS reports.
const SECTOR_SIZE: usize = 4096;

/// `SQLITE_IOCAP_SUBPAGE_READ`, which older bindings lack. It says that a read may cover only part
/// of a page.
const SUBPAGE_READ: c_int = 0x8000;

pub(crate) struct Handle {
    registry: &'static Registry,
    database: Arc<Database>,
    path: PathBuf,
    level: Level,
    index_connection: IndexConnection,
    /// The cached file. It is set once the current transaction has checked that the file was not
    /// overwritten.
    bytes: Option<Arc<ByteFile>>,
    /// Whether this connection has written since its last flush.
    is_writing: bool,
    pub(crate) is_writable: bool,
    /// The setting `SQLITE_FCNTL_PERSIST_WAL`, which SQLite expects the VFS to store.
    pub(crate) keeps_wal: bool,
}

impl Handle {
    pub(crate) fn open(registry: &'static Registry, path: &Path, flags: c_int) -> Result<Self> {
        let database = registry.acquire(path, flags & SQLITE_OPEN_CREATE != 0)?;
        Ok(Self {
            registry,
            is_writable: flags & SQLITE_OPEN_READWRITE != 0 && database.is_writable,
            database,
            path: path.to_owned(),
            level: Level::Unlocked,
            index_connection: IndexConnection::default(),
            bytes: None,
            is_writing: false,
            keeps_wal: false,
        })
    }

    /// Returns whether the handle was inherited through `fork`. If so, it must not be dropped, and
    /// no method that takes a lock or accesses the file may be called (rule 12).
    #[inline]
    pub(crate) fn is_inherited(&self) -> bool {
        !self.registry.process.is_current()
    }

    #[inline]
    pub(crate) fn unless_inherited(&mut self) -> Result<&mut Self> {
        if self.is_inherited() { Err(VfsError::inherited(&self.path)) } else { Ok(self) }
    }

    pub(crate) fn close(mut self) -> Result<()> {
        self.unmap_index();
        self.unlock(Level::Unlocked);
        self.bytes = None;
        self.registry.release(self.database)
    }

    #[inline]
    fn bytes(&mut self) -> Result<&ByteFile> {
        Ok(match &mut self.bytes {
            Some(bytes) => bytes,
            unchecked => unchecked.insert(self.database.cache.bytes()?),
        })
    }

    /// Reads into `buffer`, and returns how many bytes came from the file.
    pub(crate) fn read(&mut self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        if self.level == Level::Unlocked && buffer.len() <= HEADER_SIZE {
            return self.read_header(buffer, offset);
        }
        let count = self.bytes()?.read_at(buffer, offset);
        // Another connection may have attached the file again, so drop this reference after an
        // error.
        Ok(count.inspect_err(|_| self.bytes = None)?)
    }

    /// SQLite reads the header without a lock when it opens the file. With `nolock`, it also does
    /// so before each transaction.
    fn read_header(&mut self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        self.bytes = None;
        match self.database.cache.bytes() {
            Ok(bytes) => Ok(bytes.read_at(buffer, offset)?),
            // Report an empty file. SQLite reads the header again under a lock, and only there can
            // its busy handler wait for the file.
            Err(VfsError::Busy) if (offset, buffer.len()) == (0, HEADER_SIZE) => Ok(0),
            Err(error) => Err(error),
        }
    }

    pub(crate) fn len(&mut self) -> Result<u64> {
        Ok(self.bytes()?.len())
    }

    fn require_writable(&self) -> Result<()> {
        if !self.is_writable {
            return Err(self.error(SQLITE_READONLY, "it is open for reading only"));
        }
        Ok(())
    }

    fn writable_bytes(&mut self) -> Result<&ByteFile> {
        if !self.is_writing {
            self.require_writable()?;
            self.bytes = Some(self.database.cache.begin_write()?);
            self.is_writing = true;
        }
        self.bytes()
    }

    pub(crate) fn write(&mut self, bytes: &[u8], offset: u64) -> Result<()> {
        Ok(self.writable_bytes()?.write_at(bytes, offset)?)
    }

    /// Grows the file in one step, which saves a system call for each new page.
    pub(crate) fn reserve(&mut self, len: u64) -> Result<()> {
        let bytes = self.writable_bytes()?;
        if len > bytes.len() {
            bytes.set_len(len)?;
        }
        Ok(())
    }

    pub(crate) fn truncate(&mut self, len: u64) -> Result<()> {
        self.writable_bytes()?.set_len(len)?;
        self.flush()
    }

    pub(crate) fn flush(&mut self) -> Result<()> {
        self.bytes()?.flush()?;
        self.end_write(true);
        Ok(())
    }

    pub(crate) fn sync(&mut self) -> Result<()> {
        self.bytes()?.sync()?;
        self.end_write(true);
        Ok(())
    }

    fn end_write(&mut self, is_flushed: bool) {
        if std::mem::take(&mut self.is_writing) {
            self.database.cache.end_write(is_flushed);
        }
    }

    /// SQLite still has the journal or the WAL for these pages, so a failure need not be reported
    /// to it.
    fn flush_before_unlocking(&mut self) {
        if self.is_writing && self.flush().is_err() {
            self.end_write(false);
        }
    }

    pub(crate) fn lock(&mut self, level: Level) -> Result<()> {
        if level > Level::Shared {
            self.require_writable()?;
        }
        if self.level == Level::Unlocked {
            self.bytes = Some(self.database.cache.bytes()?);
        }
        self.database.locks.lock().raise(&mut self.level, level)
    }

    pub(crate) fn unlock(&mut self, level: Level) {
        self.flush_before_unlocking();
        let mut locks = self.database.locks.lock();
        locks.lower(&mut self.level, level);
        if !locks.has_holder() {
            self.database.cache.discard_unflushed();
        }
    }

    pub(crate) fn has_writer(&self) -> bool {
        self.database.locks.lock().has_writer()
    }

    /// Whether the file was renamed or removed, so that its journal would not be found.
    pub(crate) fn has_moved(&self) -> bool {
        FileId::at(&self.path) != Some(self.database.id)
    }

    pub(crate) fn sector_size(&self) -> usize {
        self.database.frame_size.max(SECTOR_SIZE)
    }

    /// The pool always writes a full frame. If a frame is larger than a sector, SQLite must also
    /// journal the unchanged pages that share a frame with a changed page.
    pub(crate) fn characteristics(&self) -> c_int {
        let is_powersafe = self.sector_size() == SECTOR_SIZE;
        SUBPAGE_READ | if is_powersafe { SQLITE_IOCAP_POWERSAFE_OVERWRITE } else { 0 }
    }

    pub(crate) fn map_index(
        &mut self,
        region: usize,
        size: usize,
        may_grow: bool,
    ) -> Result<Option<*const AtomicU64>> {
        if !self.database.is_writable {
            // Our lock on a read-only file is shared. In WAL mode that would not stop a writer in
            // another process, which needs only a shared lock on the database.
            let reason = "WAL mode needs write permission, to lock other processes out";
            return Err(self.error(SQLITE_CANTOPEN, reason));
        }
        Ok(self.database.wal_index.lock().map(&mut self.index_connection, region, size, may_grow))
    }

    pub(crate) fn lock_index(&mut self, slots: Range<usize>, mode: Mode) -> Result<()> {
        if mode == Mode::Unlocked {
            self.flush_before_unlocking();
        } else if !self.index_connection.has_lock() {
            // In WAL mode this is how a transaction or a checkpoint begins.
            self.bytes = None;
        }
        self.database.wal_index.lock().lock(&mut self.index_connection, slots, mode)
    }

    pub(crate) fn unmap_index(&mut self) {
        self.database.wal_index.lock().unmap(&mut self.index_connection);
    }

    fn error(&self, code: c_int, reason: &str) -> VfsError {
        VfsError::Coded(code, format!("{}: {reason}", self.path.display()))
    }
}
