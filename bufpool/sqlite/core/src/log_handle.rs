//! One connection's handle on its rollback journal or its WAL.

use std::cell::Cell;
use std::path::Path;
use std::sync::Arc;

use bufpool::os::Process;

use crate::database::Database;
use crate::error::{Result, VfsError};
use crate::id::ConnectionId;
use crate::log_file::LogFile;
use crate::read_buffer::ReadBuffer;
use crate::wal::Wal;

pub(crate) struct LogHandle {
    log: Log,
    process: Process,
}

enum Log {
    Journal(Arc<Database>, Arc<LogFile>),
    Wal {
        wal: Arc<Wal>,
        connection: ConnectionId,
        /// How many of the WAL's failed syncs this connection knows of, or came too late for.
        failed_syncs: Cell<u64>,
    },
}

impl LogHandle {
    pub(crate) fn open_journal(
        database: Arc<Database>,
        path: &Path,
        may_create: bool,
    ) -> Result<Self> {
        let file = Arc::new(database.open_log_file(path, may_create)?);
        Ok(Self { log: Log::Journal(database, file), process: Process::current() })
    }

    pub(crate) fn open_wal(
        database: &Database,
        connection: ConnectionId,
        path: &Path,
        may_create: bool,
    ) -> Result<Self> {
        let wal = database.open_wal(path, may_create)?;
        Ok(Self {
            log: Log::Wal { failed_syncs: Cell::new(wal.failed_syncs()), wal, connection },
            process: Process::current(),
        })
    }

    pub(crate) fn file(&self) -> &LogFile {
        match &self.log {
            Log::Journal(_, file) => file,
            Log::Wal { wal, .. } => wal.file(),
        }
    }

    /// A handle that was inherited through `fork` must not be used or dropped (rule 12).
    #[inline]
    pub(crate) fn if_usable(&self) -> Result<&Self> {
        self.process
            .is_current()
            .then_some(self)
            .ok_or_else(|| VfsError::inherited(&self.file().path))
    }

    /// Reads into `buffer`, and returns how many bytes came from the file.
    pub(crate) fn read(&self, buffer: ReadBuffer<'_>, offset: u64) -> Result<usize> {
        match &self.log {
            Log::Journal(database, file) => {
                database.cache.journal.read(file, buffer.zeroed(), offset)
            }
            Log::Wal { wal, connection, .. } => wal.read(*connection, buffer, offset),
        }
    }

    pub(crate) fn write(&self, bytes: &[u8], offset: u64) -> Result<()> {
        if !self.file().is_writable {
            return self.file().write(bytes, offset);
        }
        match &self.log {
            Log::Journal(database, file) => database.cache.journal.write(file, bytes, offset),
            Log::Wal { wal, .. } => wal.write(bytes, offset),
        }
    }

    pub(crate) fn truncate(&self, len: u64) -> Result<()> {
        match &self.log {
            Log::Journal(database, file) => database.cache.journal.truncate(file, len),
            Log::Wal { wal, .. } => wal.truncate(len),
        }
    }

    pub(crate) fn sync(&self) -> Result<()> {
        match &self.log {
            Log::Journal(database, file) => database.cache.journal.sync(file),
            Log::Wal { wal, failed_syncs, .. } => wal.sync(failed_syncs),
        }
    }

    pub(crate) fn len(&self) -> Result<u64> {
        match &self.log {
            Log::Journal(database, file) => database.cache.journal.len(file),
            Log::Wal { wal, .. } => wal.file().len(),
        }
    }

    pub(crate) fn close(self) -> Result<()> {
        let Log::Journal(database, file) = self.log else { return Ok(()) };
        database.cache.journal.close(&file, || database.cache.discard())
    }
}
