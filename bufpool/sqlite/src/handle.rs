//! One connection's view of a database file: what SQLite's file methods do, in safe code.
//!
//! SQLite assumes that the operating system has a write once `xWrite` returns, whereas here the pool
//! has it. That matters only when SQLite gives up the journal or log that could repeat the write.
//! Even with `synchronous=OFF` it first sends `SQLITE_FCNTL_SYNC` (commit, rollback) or truncates
//! the database (checkpoint), and heeds their errors. Both therefore flush.

use std::ffi::c_int;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use bufpool::ByteFile;
use libsqlite3_sys::{SQLITE_CANTOPEN, SQLITE_IOCAP_POWERSAFE_OVERWRITE, SQLITE_READONLY};
use libsqlite3_sys::{SQLITE_OPEN_CREATE, SQLITE_OPEN_READWRITE};

use crate::database::Database;
use crate::failure::{Failure, Result};
use crate::lockout::FileId;
use crate::locks::Level;
use crate::registry::Registry;
use crate::wal_index::{Mode, Share};

const HEADER_SIZE: usize = 100;

/// What SQLite's own VFS reports.
const SECTOR_SIZE: usize = 4096;

/// `SQLITE_IOCAP_SUBPAGE_READ`, which older bindings lack: reads need not be whole pages.
const SUBPAGE_READ: c_int = 0x8000;

pub(crate) struct Handle {
    registry: &'static Registry,
    database: Arc<Database>,
    path: PathBuf,
    level: Level,
    share: Share,
    pub(crate) is_writable: bool,
    /// `SQLITE_FCNTL_PERSIST_WAL`, which SQLite leaves to the VFS to remember.
    pub(crate) keeps_wal: bool,
}

impl Handle {
    pub(crate) fn open(registry: &'static Registry, path: &Path, flags: c_int) -> Result<Self> {
        let database = registry.acquire(path, flags & SQLITE_OPEN_CREATE != 0)?;
        Ok(Self {
            registry,
            is_writable: flags & SQLITE_OPEN_READWRITE != 0 && database.is_writable(),
            database,
            path: path.to_owned(),
            level: Level::Unlocked,
            share: Share::default(),
            keeps_wal: false,
        })
    }

    pub(crate) fn close(mut self) -> Result<()> {
        self.unmap_index();
        self.unlock(Level::Unlocked);
        self.registry.release(self.database)
    }

    /// Returns how many bytes the file had.
    pub(crate) fn read(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        match self.database.bytes() {
            Ok(bytes) => Ok(bytes.read_at(buffer, offset)?),
            // SQLite peeks at the header as it opens, and reads it again under a lock. Only there
            // can its busy handler wait for the file.
            Err(Failure::Busy) if (offset, buffer.len()) == (0, HEADER_SIZE) => Ok(0),
            Err(failure) => Err(failure),
        }
    }

    pub(crate) fn len(&self) -> Result<u64> {
        Ok(self.database.bytes()?.len())
    }

    fn writable_bytes(&self) -> Result<&ByteFile> {
        if !self.is_writable {
            return Err(self.refusal(SQLITE_READONLY, "it is open for reading only"));
        }
        self.database.bytes()
    }

    pub(crate) fn write(&self, bytes: &[u8], offset: u64) -> Result<()> {
        Ok(self.writable_bytes()?.write_at(bytes, offset)?)
    }

    /// Grows the file in one step, which spares each new page a system call.
    pub(crate) fn reserve(&self, len: u64) -> Result<()> {
        let bytes = self.writable_bytes()?;
        if len > bytes.len() {
            bytes.set_len(len)?;
        }
        Ok(())
    }

    pub(crate) fn truncate(&self, len: u64) -> Result<()> {
        self.writable_bytes()?.set_len(len)?;
        self.flush()
    }

    pub(crate) fn flush(&self) -> Result<()> {
        Ok(self.database.bytes()?.flush()?)
    }

    pub(crate) fn sync(&self) -> Result<()> {
        Ok(self.database.bytes()?.sync()?)
    }

    pub(crate) fn lock(&mut self, level: Level) -> Result<()> {
        _ = if level > Level::Shared { self.writable_bytes()? } else { self.database.bytes()? };
        self.database.locks.lock().raise(&mut self.level, level)
    }

    pub(crate) fn unlock(&mut self, level: Level) {
        self.database.locks.lock().lower(&mut self.level, level);
    }

    pub(crate) fn has_writer(&self) -> bool {
        self.database.locks.lock().has_writer()
    }

    /// Whether the file was renamed or removed, so that its journal would not be found.
    pub(crate) fn has_moved(&self) -> bool {
        FileId::at(&self.path) != Some(self.database.id())
    }

    pub(crate) fn sector_size(&self) -> usize {
        self.database.frame_size().max(SECTOR_SIZE)
    }

    /// Frames are written whole. If they are larger than a sector, SQLite must journal the pages that
    /// share a frame with a changed one.
    pub(crate) fn characteristics(&self) -> c_int {
        let spares_neighbours = self.sector_size() == SECTOR_SIZE;
        SUBPAGE_READ | if spares_neighbours { SQLITE_IOCAP_POWERSAFE_OVERWRITE } else { 0 }
    }

    pub(crate) fn map_index(
        &mut self,
        region: usize,
        size: usize,
        may_grow: bool,
    ) -> Result<Option<*const AtomicU64>> {
        if !self.database.is_writable() {
            // In WAL mode a writer needs only a shared lock on the database, like ours.
            let reason = "WAL mode needs write permission, to lock other processes out";
            return Err(self.refusal(SQLITE_CANTOPEN, reason));
        }
        Ok(self.database.wal_index.lock().map(&mut self.share, region, size, may_grow))
    }

    pub(crate) fn lock_index(&mut self, slots: Range<usize>, mode: Mode) -> Result<()> {
        self.database.wal_index.lock().lock(&mut self.share, slots, mode)
    }

    pub(crate) fn unmap_index(&mut self) {
        self.database.wal_index.lock().unmap(&mut self.share);
    }

    fn refusal(&self, code: c_int, reason: &str) -> Failure {
        Failure::Coded(code, format!("{}: {reason}", self.path.display()))
    }
}
