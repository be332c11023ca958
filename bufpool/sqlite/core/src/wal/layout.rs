//! Where the records of a WAL lie in its file, and which pages of the pool hold them.
//!
//! After the file's header, each record has a header of its own and then a database page. SQLite
//! calls a record a frame, but here that word belongs to the pool.

use std::ops::Range;

pub(super) const FILE_HEADER_SIZE: usize = 32;
pub(super) const HEADER_SIZE: usize = 24;

pub(super) type Header = [u8; HEADER_SIZE];

/// Only the header that commits a transaction states the size of the database.
pub(super) fn is_commit(header: &Header) -> bool {
    header[4..8] != [0; 4]
}

/// A header without a checksum has no salt either.
pub(super) fn has_checksum(header: &Header) -> bool {
    header[8..] != [0; 16]
}

/// What a read or a write covers, with the number of its record.
pub(super) enum Part {
    Header(u64),
    Page(u64),
    Record(u64),
    Other,
}

/// Only the records' pages are kept in the pool, so that each starts at the start of a frame.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub(super) page_size: usize,
    pub(super) frame_size: usize,
}

impl Layout {
    /// Returns the page size that the file's header states, if that is a valid one.
    pub(super) fn page_size_in(file_header: &[u8]) -> Option<usize> {
        let size = u32::from_be_bytes(*file_header.get(8..)?.first_chunk()?) as usize;
        (size.is_power_of_two() && (512..=65536).contains(&size)).then_some(size)
    }

    fn record_size(self) -> u64 {
        (HEADER_SIZE + self.page_size) as u64
    }

    pub(super) fn header_offset(self, record: u64) -> u64 {
        FILE_HEADER_SIZE as u64 + record * self.record_size()
    }

    /// The record that holds this byte of the file, or else the first one.
    pub(super) fn record_at(self, offset: u64) -> u64 {
        offset.saturating_sub(FILE_HEADER_SIZE as u64) / self.record_size()
    }

    pub(super) fn part(self, offset: u64, len: usize) -> Part {
        let record = self.record_at(offset);
        match offset.checked_sub(self.header_offset(record)).map(|start| start as usize) {
            Some(0) if len == HEADER_SIZE => Part::Header(record),
            Some(0) if len == HEADER_SIZE + self.page_size => Part::Record(record),
            Some(HEADER_SIZE) if len == self.page_size => Part::Page(record),
            _ => Part::Other,
        }
    }

    /// The bytes of a record's page that one frame holds.
    pub(super) fn piece_size(self) -> usize {
        self.page_size.min(self.frame_size)
    }

    fn pieces_per_record(self) -> u64 {
        (self.page_size / self.piece_size()) as u64
    }

    /// The numbers in the pool of the pieces of `records`.
    pub(super) fn pieces(self, records: Range<u64>) -> Range<u64> {
        let first = |record: u64| record.saturating_mul(self.pieces_per_record());
        first(records.start)..first(records.end)
    }

    /// The record whose header comes right before `piece`, if there is one.
    pub(super) fn record_starting_with(self, piece: u64) -> Option<u64> {
        piece.is_multiple_of(self.pieces_per_record()).then(|| piece / self.pieces_per_record())
    }

    pub(super) fn piece_offset(self, piece: u64) -> u64 {
        let (record, index) = (piece / self.pieces_per_record(), piece % self.pieces_per_record());
        self.header_offset(record) + HEADER_SIZE as u64 + index * self.piece_size() as u64
    }
}
