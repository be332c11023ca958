//! A database file in the pool.

use std::path::Path;
use std::sync::Arc;

use bufpool::os::Mutex;
use bufpool::{BufferPool, ByteFile, FileOptions, PageStore, RawFile};

use super::HEADER_SIZE;
use super::store::DatabaseStore;
use crate::error::Result;
use crate::journal::Journal;
use crate::read_buffer::ReadBuffer;

pub(crate) struct PooledFile {
    pub(super) bytes: ByteFile,
    /// SQLite reads its change counter at the start of each transaction. Those reads are served
    /// from this copy, so that they don't swamp the pool's statistics and traces.
    header: Mutex<Option<[u8; HEADER_SIZE]>>,
    pub(super) store: Arc<DatabaseStore>,
}

impl PooledFile {
    pub(super) fn attach(
        pool: &BufferPool,
        file: RawFile,
        path: &Path,
        journal: &Arc<Journal>,
    ) -> Result<Self> {
        let store = Arc::new(DatabaseStore::new(file, path, Arc::clone(journal)));
        let options = FileOptions::new().log(Arc::<Journal>::clone(journal));
        let bytes = ByteFile::attach_store(pool, store.clone(), options)?;
        Ok(Self { bytes, header: Mutex::default(), store })
    }

    pub(crate) fn len(&self) -> u64 {
        self.bytes.len()
    }

    /// Reads into `buffer`, and returns how many bytes came from the file.
    #[inline]
    pub(crate) fn read(&self, buffer: ReadBuffer<'_>, offset: u64) -> Result<usize> {
        let size = self.store.page_size() as u64;
        if buffer.len() as u64 == size && offset & (size - 1) == 0 && offset + size <= self.len() {
            return Ok(buffer.fill_from(&self.bytes.pages().read(offset >> size.ilog2())?));
        }
        self.read_bytes(buffer.zeroed(), offset)
    }

    fn read_bytes(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        const HEADER_END: u64 = HEADER_SIZE as u64;
        if offset.saturating_add(buffer.len() as u64) > HEADER_END || self.len() < HEADER_END {
            return Ok(self.bytes.read_at(buffer, offset)?);
        }
        let mut copy = self.header.lock();
        let mut header = copy.unwrap_or([0; HEADER_SIZE]);
        if copy.is_none() && self.bytes.read_at(&mut header, 0)? == HEADER_SIZE {
            *copy = Some(header);
        }
        buffer.copy_from_slice(&header[offset as usize..][..buffer.len()]);
        Ok(buffer.len())
    }

    /// Call this after changing the bytes from `offset` on, even if that has failed.
    fn note_change(&self, offset: u64) {
        if offset < HEADER_SIZE as u64 {
            *self.header.lock() = None;
        }
    }

    pub(crate) fn write(&self, bytes: &[u8], offset: u64) -> Result<()> {
        let lsn = self.store.journal.before_page_write()?;
        let written = self.bytes.write_logged(bytes, offset, lsn);
        self.note_change(offset);
        Ok(written?)
    }

    /// Like [`write`](Self::write), but passes the bytes to the OS at once.
    pub(crate) fn write_through(&self, bytes: &[u8], offset: u64) -> Result<()> {
        self.write(bytes, offset)?;
        self.store.journal.flush()?;
        let (size, end) = (self.store.page_size() as u64, offset + bytes.len() as u64);
        Ok(self.bytes.pages().flush_range(offset / size..end.div_ceil(size))?)
    }

    pub(crate) fn grow(&self, len: u64) -> Result<()> {
        if len > self.bytes.len() {
            self.store.journal.before_page_write()?;
            self.bytes.set_len(len)?;
        }
        Ok(())
    }

    pub(crate) fn truncate(&self, len: u64) -> Result<()> {
        self.store.journal.before_page_write()?;
        self.store.journal.flush()?;
        let truncated = self.bytes.set_len(len);
        self.note_change(len);
        Ok(truncated?)
    }

    /// Passes everything that SQLite has written to the OS.
    pub(crate) fn flush(&self) -> Result<()> {
        self.store.journal.flush()?;
        self.store.grow_file()?;
        Ok(self.bytes.flush()?)
    }

    pub(crate) fn sync(&self) -> Result<()> {
        self.store.journal.flush()?;
        self.store.grow_file()?;
        Ok(self.bytes.sync()?)
    }

    /// Forgets whatever has not reached the file, and all other cached pages.
    pub(super) fn discard(&self) -> Result<()> {
        // Dirty pages go first, since they may lie beyond the end of the file.
        self.bytes.pages().discard_range(..)?;
        self.store.reset_len();
        let reloaded = self.bytes.reload_len();
        *self.header.lock() = None;
        Ok(reloaded?)
    }

    /// Flushing no pages fails only after a failed sync (rule 6).
    pub(super) fn has_failed_sync(&self) -> bool {
        self.bytes.pages().flush_range(0..0).is_err() || self.store.journal.has_deferred_sync()
    }

    /// Detaches the file without a write or a sync. SQLite has asked for all those that it needs.
    pub(super) fn abandon(&self) -> Result<()> {
        let outcome = self.bytes.pages().abandon();
        self.store.close();
        Ok(outcome?)
    }
}
