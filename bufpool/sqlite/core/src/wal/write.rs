//! Writing a WAL, and recognising its commits.
//!
//! SQLite's versions differ in whether they write a record's header or its page first. If a
//! transaction has overwritten its own records, SQLite writes their headers without checksums.
//! After the commit record it then reads the last valid checksum, and writes each later header
//! again.

use std::ops::Range;

use super::Wal;
use super::layout::{FILE_HEADER_SIZE, Header, Layout, Part, has_checksum, is_commit};
use crate::error::Result;

/// A transaction is flushed early if it has this many unwritten headers, which take about 4 MiB.
const UNWRITTEN_HEADERS_MAX: usize = 1 << 16;

const ALL_RECORDS: Range<u64> = 0..u64::MAX;

#[derive(Default)]
pub(super) struct Writer {
    /// A record from here on has not been given its page yet.
    next_record: u64,
    /// The lowest record that has been written since the last commit.
    first_uncommitted: Option<u64>,
    last_header: LastHeader,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum LastHeader {
    #[default]
    NoCommit,
    /// The header of this record commits, or may.
    Commit(u64),
    CommitWithoutChecksum(u64),
}

impl Wal {
    pub(crate) fn write(&self, bytes: &[u8], offset: u64) -> Result<()> {
        self.as_writer(|writer| self.try_write(writer, bytes, offset))
    }

    /// After a failure SQLite rolls the transaction back. Its records are then discarded, so that
    /// they do not reach the file later as a commit.
    fn as_writer<T>(&self, step: impl FnOnce(&mut Writer) -> Result<T>) -> Result<T> {
        let writer = &mut *self.writer.lock();
        step(writer).inspect_err(|_| _ = self.discard_uncommitted(writer))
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
        let first = layout.record_at(offset);
        writer.first_uncommitted = Some(writer.first_uncommitted.map_or(first, |it| it.min(first)));
        match (layout.part(offset, bytes.len()), Header::try_from(bytes)) {
            (Part::Header(record), Ok(header)) => self.write_header(writer, record, header),
            (Part::Page(record), _) => self.write_page(writer, layout, record, bytes),
            // With `psow=0`, SQLite splits a commit record at a sector's end, to sync there.
            _ => {
                let last = layout.record_at((offset + bytes.len() as u64).saturating_sub(1));
                self.flush(writer)?;
                self.discard(first..last + 1)?;
                writer.next_record = writer.next_record.max(last + 1);
                writer.last_header = LastHeader::Commit(last);
                self.file().write(bytes, offset)
            }
        }
    }

    fn write_header(&self, writer: &mut Writer, record: u64, header: Header) -> Result<()> {
        let unwritten = self.store.set_header(record, header);
        writer.last_header = match (is_commit(&header), has_checksum(&header)) {
            (false, _) => LastHeader::NoCommit,
            (true, true) => LastHeader::Commit(record),
            (true, false) => LastHeader::CommitWithoutChecksum(record),
        };
        match writer.last_header {
            LastHeader::Commit(_) if record < writer.next_record => self.commit(writer, record),
            LastHeader::NoCommit if unwritten >= UNWRITTEN_HEADERS_MAX => self.flush(writer),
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
        match writer.last_header {
            LastHeader::Commit(commit) if commit == record => self.commit(writer, record),
            _ => Ok(()),
        }
    }

    /// Called when SQLite reads the checksum in `record`. After a rollback to a savepoint, SQLite
    /// 3.40 may ask for one at or beyond its commit record, and then writes no header again. That
    /// read therefore completes the commit, and this returns whether it did.
    pub(super) fn commit_if_last_checksum(&self, record: u64) -> Result<bool> {
        self.as_writer(|writer| match writer.last_header {
            LastHeader::CommitWithoutChecksum(commit) if commit <= record => {
                writer.last_header = LastHeader::NoCommit;
                self.commit(writer, commit).map(|()| true)
            }
            _ => Ok(false),
        })
    }

    fn commit(&self, writer: &mut Writer, record: u64) -> Result<()> {
        if writer.next_record > record + 1 {
            // These were rolled back.
            self.discard(record + 1..u64::MAX)?;
            writer.next_record = record + 1;
        }
        self.flush(writer)?;
        writer.first_uncommitted = None;
        Ok(())
    }

    /// Names the transaction's records, as finding all dirty pages is slower in a larger pool.
    fn flush(&self, writer: &Writer) -> Result<()> {
        if let (Some(pages), Some(layout), Some(first)) =
            (self.attached(), self.store.layout(), writer.first_uncommitted)
        {
            pages.flush_range(layout.pieces(first..writer.next_record.max(first)))?;
        }
        self.store.flush_headers()
    }

    /// Frees the frames of a transaction that has been rolled back. Call it when the writer
    /// releases its lock.
    pub(crate) fn end_transaction(&self) -> Result<()> {
        self.discard_uncommitted(&mut self.writer.lock())
    }

    fn discard_uncommitted(&self, writer: &mut Writer) -> Result<()> {
        writer.last_header = LastHeader::NoCommit;
        let Some(first) = writer.first_uncommitted.take() else { return Ok(()) };
        writer.next_record = writer.next_record.min(first);
        self.discard(first..u64::MAX)
    }

    pub(crate) fn truncate(&self, len: u64) -> Result<()> {
        let _writer = self.writer.lock();
        self.discard(self.store.layout().map_or(0, |layout| layout.record_at(len))..u64::MAX)?;
        self.file().set_len(len)
    }
}
