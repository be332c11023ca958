//! One connection's view of a database file: what SQLite's file methods do, in safe code.
//!
//! SQLite assumes that the operating system has a write once `xWrite` returns, whereas here the pool
//! has it. That matters only when SQLite gives up the journal or log that could repeat the write.
//! Even with `synchronous=OFF` it first sends `SQLITE_FCNTL_SYNC` (commit, rollback) or truncates
//! the database (checkpoint), and heeds their errors. Both therefore flush. So does giving up a lock,
//! after which the file may be overwritten.

use std::ffi::c_int;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use bufpool::ByteFile;
use libsqlite3_sys::{SQLITE_CANTOPEN, SQLITE_IOCAP_POWERSAFE_OVERWRITE, SQLITE_READONLY};
use libsqlite3_sys::{SQLITE_OPEN_CREATE, SQLITE_OPEN_READWRITE};

use crate::connection_locks::Level;
use crate::database::Database;
use crate::error::{Result, VfsError};
use crate::file_lock::FileId;
use crate::fingerprint::HEADER_SIZE;
use crate::registry::Registry;
use crate::wal_index::{IndexConnection, Mode};

/// What SQLite's own VFS reports.
const SECTOR_SIZE: usize = 4096;

/// `SQLITE_IOCAP_SUBPAGE_READ`, which older bindings lack: reads need not be whole pages.
const SUBPAGE_READ: c_int = 0x8000;

pub(crate) struct Handle {
    registry: &'static Registry,
    database: Arc<Database>,
    path: PathBuf,
    level: Level,
    index_connection: IndexConnection,
    /// The file, if this transaction has made sure that it was not overwritten.
    bytes: Option<Arc<ByteFile>>,
    /// Whether it has written since its last flush.
    is_writing: bool,
    pub(crate) is_writable: bool,
    /// `SQLITE_FCNTL_PERSIST_WAL`, which SQLite leaves to the VFS to remember.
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

    /// Whether it came through `fork`. No method that takes a lock or reaches the file may then be called,
    /// and it must not be dropped (rule 12).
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

    /// Returns how many bytes the file had.
    pub(crate) fn read(&mut self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        if self.level == Level::Unlocked && buffer.len() <= HEADER_SIZE {
            return self.read_header(buffer, offset);
        }
        let count = self.bytes()?.read_at(buffer, offset);
        // Another connection may have attached the file anew.
        Ok(count.inspect_err(|_| self.bytes = None)?)
    }

    /// SQLite reads the header without a lock as it opens, and with `nolock` before each transaction.
    fn read_header(&mut self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        self.bytes = None;
        match self.database.cache.bytes() {
            Ok(bytes) => Ok(bytes.read_at(buffer, offset)?),
            // It will read again under a lock. Only there can its busy handler wait for the file.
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

    /// Grows the file in one step, which spares each new page a system call.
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

    /// SQLite still has the journal or log for these pages, so a failure is not its concern.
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

    /// Frames are written whole. If they are larger than a sector, SQLite must journal the pages that
    /// share a frame with a changed one.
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
            // In WAL mode a writer needs only a shared lock on the database, like ours.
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
