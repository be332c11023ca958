//! One connection's handle on a database file. It implements SQLite's file methods in safe code.
//!
//! SQLite assumes that a write has reached the OS once `xWrite` returns, but here the write is
//! still in the pool. The difference matters only when SQLite discards the journal or the WAL from
//! which it could recover the write. Before it does so, even with `synchronous=OFF`, SQLite sends
//! `SQLITE_FCNTL_SYNC` (at a commit or a rollback) or truncates the database (at a checkpoint), and
//! it checks the result. Both calls therefore flush the pool's dirty pages. Releasing a lock
//! flushes them too, because the file may be overwritten afterwards.

use std::ffi::c_int;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use crate::cache::{HEADER_SIZE, Locking, PooledFile};
use crate::connection_locks::Level;
use crate::database::Database;
use crate::error::{Result, VfsError};
use crate::id::{ConnectionId, FileId};
use crate::read_buffer::ReadBuffer;
use crate::registry::Registry;
use crate::sys::{self, SQLITE_CANTOPEN, SQLITE_OPEN_CREATE, SQLITE_OPEN_READWRITE};
use crate::wal_index::{IndexConnection, Mode, WRITE_SLOT};

/// The sector size that SQLite's own VFS reports.
pub(crate) const SECTOR_SIZE: usize = 4096;

pub(crate) struct Handle {
    registry: &'static Registry,
    connection: ConnectionId,
    database: Arc<Database>,
    path: PathBuf,
    pub(crate) level: Level,
    index_connection: IndexConnection,
    /// The cached file. It is set once the current transaction has checked that the file was not
    /// overwritten.
    file: Option<Arc<PooledFile>>,
    /// Whether this connection has written since its last flush.
    is_writing: bool,
    is_checkpointing: bool,
    pub(crate) is_writable: bool,
    pub(crate) settings: Settings,
}

/// What a connection chooses with URI parameters and file controls.
pub(crate) struct Settings {
    pub(crate) locking: Locking,
    pub(crate) is_powersafe: bool,
    pub(crate) keeps_wal: bool,
    /// The file's length is rounded up to a multiple of this.
    pub(crate) chunk_size: Option<u64>,
    /// This is only reported back. No file is mapped, because that would bypass the pool.
    pub(crate) mmap_size: i64,
    /// Whether `SQLITE_FCNTL_NULL_IO` has made all further I/O fail.
    pub(crate) is_disabled: bool,
}

impl Settings {
    pub(crate) fn new(locking: Locking, is_powersafe: bool) -> Self {
        let (keeps_wal, is_disabled) = (false, false);
        Self { locking, is_powersafe, keeps_wal, chunk_size: None, mmap_size: 0, is_disabled }
    }
}

impl Handle {
    pub(crate) fn open(
        registry: &'static Registry,
        connection: ConnectionId,
        path: &Path,
        flags: c_int,
        settings: Settings,
    ) -> Result<Self> {
        let database = registry.acquire(
            connection,
            settings.locking,
            path,
            flags & SQLITE_OPEN_CREATE != 0,
        )?;
        Ok(Self {
            registry,
            connection,
            is_writable: flags & SQLITE_OPEN_READWRITE != 0 && database.is_writable(),
            database,
            path: path.to_owned(),
            level: Level::Unlocked,
            index_connection: IndexConnection::default(),
            file: None,
            is_writing: false,
            is_checkpointing: false,
            settings,
        })
    }

    /// Returns whether the handle was inherited through `fork`. If so, it must not be dropped, and
    /// no method that takes a lock or accesses the file may be called (rule 12).
    #[inline]
    pub(crate) fn is_inherited(&self) -> bool {
        !self.registry.process.is_current()
    }

    #[inline]
    pub(crate) fn if_usable(&mut self) -> Result<&mut Self> {
        match (self.is_inherited(), self.settings.is_disabled) {
            (false, false) => Ok(self),
            (true, _) => Err(VfsError::inherited(&self.path)),
            (_, true) => Err(VfsError::io(&self.path, io::Error::from_raw_os_error(libc::EBADF))),
        }
    }

    pub(crate) fn close(mut self) -> Result<()> {
        self.end_unlocked_write();
        self.unmap_index();
        self.unlock(Level::Unlocked);
        self.file = None;
        self.registry.release(self.connection, self.settings.locking, self.database)
    }

    #[inline]
    fn file(&mut self) -> Result<&PooledFile> {
        Ok(match &mut self.file {
            Some(file) => file,
            unchecked => unchecked.insert(self.database.cache.file(self.settings.locking)?),
        })
    }

    /// Reads into `buffer`, and returns how many bytes came from the file.
    pub(crate) fn read(&mut self, buffer: ReadBuffer<'_>, offset: u64) -> Result<usize> {
        if self.level == Level::Unlocked && buffer.len() <= HEADER_SIZE {
            return self.read_header(buffer, offset);
        }
        let count = self.file()?.read(buffer, offset);
        // Another connection may have attached the file again, so drop this reference after an
        // error.
        count.inspect_err(|_| self.file = None)
    }

    /// SQLite reads the header without a lock when it opens the file. With `nolock`, it also does
    /// so before each transaction.
    fn read_header(&mut self, buffer: ReadBuffer<'_>, offset: u64) -> Result<usize> {
        self.end_unlocked_write();
        self.file = None;
        match self.database.cache.file(self.settings.locking) {
            Ok(file) => file.read(buffer, offset),
            // Report an empty file. SQLite reads the header again under a lock, and only there can
            // its busy handler wait for the file.
            Err(error) if error.is_busy() && (offset, buffer.len()) == (0, HEADER_SIZE) => {
                buffer.zeroed();
                Ok(0)
            }
            Err(error) => Err(error),
        }
    }

    pub(crate) fn len(&mut self) -> Result<u64> {
        if self.level == Level::Unlocked {
            // With `nolock`, a transaction may begin with this call.
            self.end_unlocked_write();
            self.file = None;
        }
        Ok(self.file()?.len())
    }

    fn require_writable(&self) -> Result<()> {
        if !self.is_writable {
            return Err(self.error(sys::SQLITE_READONLY, "it is open for reading only"));
        }
        Ok(())
    }

    fn writable_file(&mut self) -> Result<&PooledFile> {
        if !self.is_writing {
            self.require_writable()?;
            self.file = Some(self.database.cache.begin_write(self.settings.locking)?);
            self.is_writing = true;
        }
        self.file()
    }

    pub(crate) fn write(&mut self, bytes: &[u8], offset: u64) -> Result<()> {
        if self.settings.locking == Locking::Needed {
            return self.writable_file()?.write(bytes, offset);
        }
        // With `nolock` we don't learn when a failed transaction ends, and others may then write.
        let written = self.writable_file()?.write_through(bytes, offset);
        written.inspect_err(|_| self.end_unlocked_write())
    }

    /// Without locks, a write that SQLite has not synced says nothing about the file's state now.
    fn end_unlocked_write(&mut self) {
        if self.is_writing && self.settings.locking == Locking::Skipped {
            self.end_write(false);
            self.unlock(Level::Unlocked);
        }
    }

    fn in_whole_chunks(&self, len: u64) -> u64 {
        self.settings.chunk_size.map_or(len, |chunk| len.next_multiple_of(chunk))
    }

    /// Takes the hint that the file will have `len` bytes.
    pub(crate) fn reserve(&mut self, len: u64) -> Result<()> {
        let len = self.in_whole_chunks(len);
        if self.level == Level::Exclusive || self.is_checkpointing || self.is_writing {
            // The pages follow. Growing in one step saves a system call for each of them.
            self.writable_file()?.grow(len)
        } else if self.settings.chunk_size.is_some() {
            let grown = self.writable_file()?.grow(len);
            self.flush_before_unlocking();
            grown
        } else {
            Ok(())
        }
    }

    pub(crate) fn truncate(&mut self, len: u64) -> Result<()> {
        let len = self.in_whole_chunks(len);
        self.writable_file()?.truncate(len)?;
        self.flush()
    }

    pub(crate) fn flush(&mut self) -> Result<()> {
        self.file()?.flush()?;
        self.end_write(true);
        Ok(())
    }

    pub(crate) fn sync(&mut self) -> Result<()> {
        self.file()?.sync()?;
        self.end_write(true);
        Ok(())
    }

    pub(crate) fn begin_checkpoint(&mut self) {
        self.is_checkpointing = true;
        if let Some(wal) = self.database.wal() {
            wal.begin_checkpoint(self.connection);
        }
    }

    pub(crate) fn end_checkpoint(&mut self) -> Result<()> {
        self.is_checkpointing = false;
        // A checkpoint that stops half-way does not truncate. If this fails, later steps try again.
        _ = self.file().and_then(PooledFile::flush);
        self.database.wal().map_or(Ok(()), |wal| wal.end_checkpoint())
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
            self.file = Some(self.database.cache.file(Locking::Needed)?);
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

    /// Whether the journal, if there is one, belongs to a live transaction. SQLite asks this even
    /// with `nolock`.
    pub(crate) fn has_writer(&self) -> Result<bool> {
        let Database { locks, cache, .. } = &*self.database;
        let has_own_writer = locks.lock().has_writer();
        if has_own_writer || cache.is_locked() {
            return Ok(has_own_writer);
        }
        cache.file_lock.is_reserved_elsewhere().map_err(|cause| VfsError::io(&self.path, cause))
    }

    /// Whether the file was renamed or removed, so that its journal would not be found.
    pub(crate) fn has_moved(&self) -> bool {
        FileId::at(&self.path) != Some(self.database.id())
    }

    pub(crate) fn sector_size(&self) -> usize {
        self.database.cache.pool.page_size().max(SECTOR_SIZE)
    }

    /// The pool always writes a full frame. If a frame is larger than a sector, SQLite must also
    /// journal the unchanged pages that share a frame with a changed page.
    pub(crate) fn characteristics(&self) -> c_int {
        let is_powersafe = self.settings.is_powersafe && self.sector_size() == SECTOR_SIZE;
        sys::SQLITE_IOCAP_SUBPAGE_READ
            | if is_powersafe { sys::SQLITE_IOCAP_POWERSAFE_OVERWRITE } else { 0 }
    }

    pub(crate) fn map_index(
        &mut self,
        region: usize,
        size: usize,
        may_grow: bool,
    ) -> Result<Option<*const AtomicU64>> {
        if !self.database.is_writable() {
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
            if slots.contains(&WRITE_SLOT) && self.index_connection.is_writer() {
                // If this fails, the records only take up frames until they are overwritten.
                _ = self.database.wal().map(|wal| wal.end_transaction());
            }
        } else if !self.index_connection.has_lock() {
            // In WAL mode this is how a transaction or a checkpoint begins.
            self.file = None;
        }
        self.database.wal_index.lock().lock(&mut self.index_connection, slots, mode)
    }

    pub(crate) fn unmap_index(&mut self) {
        self.database.wal_index.lock().unmap(&mut self.index_connection);
    }

    fn error(&self, code: c_int, reason: &str) -> VfsError {
        VfsError::new(&self.path, reason).with_code(code)
    }
}
