//! A database's write-ahead log, with its pages cached in the pool.
//!
//! The records of the open transaction may be dirty, so spilling a page and reading it back costs
//! no system call. The write that completes a commit record flushes them all, and reports any
//! failure. A committed record is therefore always in the file, as it is with SQLite's own VFS.
//!
//! SQLite lets one connection write at a time, while others may read committed records and sync.

mod layout;
mod store;

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

use bufpool::os::Mutex;
use bufpool::{BufferPool, PoolFile};

use self::layout::{FILE_HEADER_SIZE, HEADER_SIZE, Header, Layout, Part, is_commit};
use self::store::WalStore;
use crate::error::Result;
use crate::id::ConnectionId;
use crate::log_file::LogFile;
use crate::read_buffer::ReadBuffer;

/// A transaction is flushed early if it has this many unwritten headers, which take about 4 MiB.
const UNWRITTEN_HEADERS_MAX: usize = 1 << 16;

const ALL_RECORDS: Range<u64> = 0..u64::MAX;

pub(crate) struct Wal {
    store: Arc<WalStore>,
    pool: BufferPool,
    /// The store is attached only for its first record, since many connections never write.
    pages: OnceLock<PoolFile>,
    attaching: Mutex<()>,
    writer: Mutex<Writer>,
    /// The connection that is taking a checkpoint, or 0.
    checkpointer: AtomicUsize,
    /// The records before this one have been copied by that checkpoint, or are replaced by one that
    /// has.
    checkpointed: AtomicU64,
}

/// SQLite's versions differ in whether they write a record's header or its page first.
#[derive(Default)]
struct Writer {
    /// A record from here on has not been given its page yet.
    next_record: u64,
    /// The last record that has, or may have, a commit header.
    commit_record: Option<u64>,
}

impl Wal {
    pub(crate) fn new(file: LogFile, pool: &BufferPool) -> Self {
        Self {
            store: Arc::new(WalStore::new(file, pool.page_size())),
            pool: pool.clone(),
            pages: OnceLock::new(),
            attaching: Mutex::default(),
            writer: Mutex::default(),
            checkpointer: AtomicUsize::new(0),
            checkpointed: AtomicU64::new(0),
        }
    }

    /// Syncs and the length need nothing but the file, which has every committed record.
    pub(crate) fn file(&self) -> &LogFile {
        &self.store.file
    }

    pub(crate) fn attached(&self) -> Option<&PoolFile> {
        self.pages.get()
    }

    fn pages(&self) -> Result<&PoolFile> {
        if let Some(pages) = self.pages.get() {
            return Ok(pages);
        }
        let _attaching = self.attaching.lock();
        if let Some(pages) = self.pages.get() {
            return Ok(pages);
        }
        let pages = self.pool.attach(Arc::clone(&self.store))?;
        Ok(self.pages.get_or_init(|| pages))
    }

    /// A checkpoint reads each record for the last time, so it loads none into the pool.
    pub(crate) fn begin_checkpoint(&self, connection: ConnectionId) {
        self.checkpointed.store(0, Relaxed);
        self.checkpointer.store(connection.0, Relaxed);
    }

    /// Frees the frames of the records that are now in the database, or that later ones replace.
    pub(crate) fn end_checkpoint(&self) -> Result<()> {
        self.checkpointer.store(0, Relaxed);
        self.discard(0..self.checkpointed.load(Relaxed))
    }

    /// Reads into `buffer`, and returns how many bytes came from the file.
    #[inline]
    pub(crate) fn read(
        &self,
        connection: ConnectionId,
        buffer: ReadBuffer<'_>,
        offset: u64,
    ) -> Result<usize> {
        let layout = self.store.layout();
        match layout.map(|layout| (layout, layout.part(offset, buffer.len()))) {
            None => self.read_file_header(buffer.zeroed(), offset),
            Some((layout, Part::Page(record))) => {
                if self.checkpointer.load(Relaxed) == connection.0 {
                    self.read_for_checkpoint(layout, record, buffer.zeroed())
                } else if layout.page_size <= layout.frame_size {
                    Ok(buffer.fill_from(&self.pages()?.read(record)?))
                } else {
                    self.read_pieces(layout, record, buffer.zeroed()).map(|()| layout.page_size)
                }
            }
            // Recovery, and the second pass over a transaction's checksums.
            Some((layout, Part::Record(record))) => {
                self.read_record(layout, record, buffer.zeroed())
            }
            Some((layout, _)) => self.read_bytes(layout, buffer.zeroed(), offset),
        }
    }

    /// SQLite reads or writes the file's header before any record.
    fn read_file_header(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        let count = self.file().read(buffer, offset)?;
        if (offset, count) == (0, FILE_HEADER_SIZE) {
            self.store.set_page_size(Layout::page_size_in(buffer));
        }
        Ok(count)
    }

    fn read_pieces(&self, layout: Layout, record: u64, page: &mut [u8]) -> Result<()> {
        let (pages, pieces) = (self.pages()?, page.chunks_mut(layout.piece_size()));
        for (number, piece) in layout.pieces(record..record + 1).zip(pieces) {
            piece.copy_from_slice(&pages.read(number)?[..piece.len()]);
        }
        Ok(())
    }

    fn is_cached(&self, layout: Layout, record: u64) -> bool {
        let mut pieces = layout.pieces(record..record + 1);
        self.attached().is_some_and(|pages| pieces.any(|number| pages.is_resident(number)))
    }

    fn read_for_checkpoint(&self, layout: Layout, record: u64, page: &mut [u8]) -> Result<usize> {
        self.checkpointed.fetch_max(record + 1, Relaxed);
        if self.is_cached(layout, record) {
            return self.read_pieces(layout, record, page).map(|()| page.len());
        }
        self.file().read(page, layout.header_offset(record) + HEADER_SIZE as u64)
    }

    fn read_record(&self, layout: Layout, record: u64, buffer: &mut [u8]) -> Result<usize> {
        // Look in this order, because a header or a page that is not in memory is in the file.
        let (header, is_cached) =
            (self.store.unwritten_header(record), self.is_cached(layout, record));
        let mut count = buffer.len();
        if let Some(pages) = self.attached().filter(|_| !is_cached) {
            // A page that is changing frames may be dirty without counting as resident.
            pages.flush_range(layout.pieces(record..record + 1))?;
        }
        if header.is_none() || !is_cached {
            count = self.file().read(buffer, layout.header_offset(record))?;
        }
        if let Some(header) = header {
            buffer[..HEADER_SIZE].copy_from_slice(&header);
        }
        if is_cached {
            self.read_pieces(layout, record, &mut buffer[HEADER_SIZE..])?;
            count = buffer.len();
        }
        Ok(count)
    }

    /// Reads any range of bytes, such as the checksum in a header.
    fn read_bytes(&self, layout: Layout, buffer: &mut [u8], offset: u64) -> Result<usize> {
        let in_file_header = FILE_HEADER_SIZE.saturating_sub(offset as usize).min(buffer.len());
        let mut count = self.file().read(&mut buffer[..in_file_header], offset)?;
        while (in_file_header..buffer.len()).contains(&count) {
            let record = layout.record_at(offset + count as u64);
            let mut bytes = vec![0; HEADER_SIZE + layout.page_size];
            let end = self.read_record(layout, record, &mut bytes)?;
            let start = (offset + count as u64 - layout.header_offset(record)) as usize;
            let more = end.saturating_sub(start).min(buffer.len() - count);
            if more == 0 {
                break;
            }
            buffer[count..][..more].copy_from_slice(&bytes[start..][..more]);
            count += more;
        }
        Ok(count)
    }

    /// After a failed write SQLite rolls the transaction back. Its records are then discarded, so
    /// that they neither fill the pool nor reach the file later as a commit.
    pub(crate) fn write(&self, bytes: &[u8], offset: u64) -> Result<()> {
        let writer = &mut *self.writer.lock();
        self.try_write(writer, bytes, offset).inspect_err(|_| _ = self.discard(ALL_RECORDS))
    }

    fn try_write(&self, writer: &mut Writer, bytes: &[u8], offset: u64) -> Result<()> {
        if (offset, bytes.len()) == (0, FILE_HEADER_SIZE) {
            // The log starts again, and nobody reads its old records.
            self.discard(ALL_RECORDS)?;
            *writer = Writer::default();
            self.store.set_page_size(Layout::page_size_in(bytes));
            return self.file().write(bytes, offset);
        }
        let Some(layout) = self.store.layout() else { return self.file().write(bytes, offset) };
        match (layout.part(offset, bytes.len()), Header::try_from(bytes)) {
            (Part::Header(record), Ok(header)) => self.write_header(writer, record, header),
            (Part::Page(record), _) => self.write_page(writer, layout, record, bytes),
            // With `psow=0`, SQLite splits a commit record at a sector's end, to sync there.
            _ => {
                let last = layout.record_at((offset + bytes.len() as u64).saturating_sub(1));
                self.flush()?;
                self.discard(layout.record_at(offset)..last + 1)?;
                writer.next_record = writer.next_record.max(last + 1);
                writer.commit_record = Some(last);
                self.file().write(bytes, offset)
            }
        }
    }

    fn write_header(&self, writer: &mut Writer, record: u64, header: Header) -> Result<()> {
        let unwritten = self.store.set_header(record, header);
        writer.commit_record = is_commit(&header).then_some(record);
        match writer.commit_record {
            Some(_) if record < writer.next_record => self.commit(writer, record),
            None if unwritten >= UNWRITTEN_HEADERS_MAX => self.flush(),
            _ => Ok(()),
        }
    }

    fn write_page(
        &self,
        writer: &mut Writer,
        layout: Layout,
        record: u64,
        page: &[u8],
    ) -> Result<()> {
        let (pages, pieces) = (self.pages()?, page.chunks(layout.piece_size()));
        for (number, piece) in layout.pieces(record..record + 1).zip(pieces) {
            pages.overwrite(number)?[..piece.len()].copy_from_slice(piece);
        }
        writer.next_record = writer.next_record.max(record + 1);
        if writer.commit_record == Some(record) { self.commit(writer, record) } else { Ok(()) }
    }

    fn commit(&self, writer: &mut Writer, record: u64) -> Result<()> {
        if writer.next_record > record + 1 {
            // These were rolled back.
            self.discard(record + 1..u64::MAX)?;
            writer.next_record = record + 1;
        }
        self.flush()
    }

    fn flush(&self) -> Result<()> {
        self.attached().map_or(Ok(()), PoolFile::flush)?;
        self.store.flush_headers()
    }

    /// Drops `records` from memory, so that the file's version counts.
    fn discard(&self, records: Range<u64>) -> Result<()> {
        if let Some((pages, layout)) = self.attached().zip(self.store.layout()) {
            pages.discard_range(layout.pieces(records.clone()))?;
        }
        self.store.discard_headers(records);
        Ok(())
    }

    pub(crate) fn truncate(&self, len: u64) -> Result<()> {
        let _writer = self.writer.lock();
        self.discard(self.store.layout().map_or(0, |layout| layout.record_at(len))..u64::MAX)?;
        self.file().set_len(len)
    }
}

impl Drop for Wal {
    /// Whatever is still dirty was not committed.
    fn drop(&mut self) {
        _ = self.attached().map(PoolFile::abandon);
    }
}
