//! What the journal of the current write transaction still has to write and sync.
//!
//! A journal is a series of segments, one for each spill. SQLite appends a header and its records,
//! syncs them if `synchronous` is `FULL`, fills in the header's magic number and record count, and
//! syncs again. Recovery stops at the first header without that count. So any number of segments
//! can share the two syncs, as long as all their counts are written between the two.

use std::ptr;
use std::sync::Arc;

use crate::error::{Result, VfsError};
use crate::log_file::LogFile;

const MAGIC: [u8; 8] = [0xd9, 0xd5, 0x05, 0xf9, 0x20, 0xa1, 0x63, 0xd7];
/// The used part of a header. It ends with the sector size and the page size.
const HEADER_SIZE: usize = 28;
/// SQLite writes each record in three calls. They are gathered until they fill this many bytes.
const BUFFER_SIZE: usize = 128 << 10;

/// The start of a header: the magic number, and the number of records.
type RecordCount = [u8; 12];

pub(super) enum WriteKind {
    FirstHeader,
    RecordCount(RecordCount),
    Other,
}

impl WriteKind {
    pub(super) fn of(bytes: &[u8], offset: u64) -> Self {
        match (RecordCount::try_from(bytes), bytes.first_chunk()) {
            (Ok(count), _) if count.starts_with(&MAGIC) => Self::RecordCount(count),
            (_, Some(header)) if offset == 0 && is_new_header(header) => Self::FirstHeader,
            _ => Self::Other,
        }
    }
}

/// The test is strict, so that nothing is deferred if a VFS above ours encrypts the journal.
fn is_new_header(header: &[u8; HEADER_SIZE]) -> bool {
    let (words, _) = header.as_chunks();
    let [_, _, count, _, _, sector_size, page_size] = words else { return false };
    let is_unfilled = header.starts_with(&[0; size_of::<RecordCount>()]);
    let is_unsynced = header.starts_with(&MAGIC) && *count == [0xff; 4];
    let is_size = |word: &[u8; 4]| u32::from_be_bytes(*word).is_power_of_two();
    (is_unfilled || is_unsynced) && is_size(sector_size) && is_size(page_size)
}

/// The last thing that SQLite did with the journal, as far as that matters.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Call {
    Write,
    Sync,
    Length,
    /// It asked for the length and then read the first header, which only a rollback of the whole
    /// transaction does. That needs no further record in the file, and must work on a full disk.
    Rollback,
}

pub(super) struct Transaction {
    file: Arc<LogFile>,
    buffer: Vec<u8>,
    buffer_offset: u64,
    /// With `synchronous=OFF` a header is valid at once, and no sync comes before a spill.
    is_unsynced: bool,
    last_call: Call,
    /// The deferred steps, in their order. The counts are sorted by their offsets.
    syncs_records: bool,
    counts: Vec<(u64, RecordCount)>,
    syncs_counts: bool,
    /// The failure of a deferred step is final, because a second sync could falsely succeed.
    failure: Option<VfsError>,
}

impl Transaction {
    pub(super) fn begin(file: Arc<LogFile>, header: &[u8]) -> Self {
        Self {
            file,
            buffer: header.to_vec(),
            buffer_offset: 0,
            is_unsynced: header.starts_with(&MAGIC),
            last_call: Call::Write,
            syncs_records: false,
            counts: Vec::new(),
            syncs_counts: false,
            failure: None,
        }
    }

    pub(super) fn is_on(&self, file: &LogFile) -> bool {
        ptr::eq(&*self.file, file)
    }

    fn buffer_end(&self) -> u64 {
        self.buffer_offset + self.buffer.len() as u64
    }

    fn note(&mut self, call: Call) {
        if self.last_call != Call::Rollback {
            self.last_call = call;
        }
    }

    pub(super) fn len(&mut self) -> Result<u64> {
        self.note(Call::Length);
        Ok(self.file.len()?.max(self.buffer_end()))
    }

    /// Reads the journal as SQLite has written it. `buffer` must hold zeros.
    pub(super) fn read(&mut self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        if self.last_call == Call::Length && offset < HEADER_SIZE as u64 {
            self.note(Call::Rollback);
        }
        let count = self.file.read(buffer, offset)?;
        overlay(buffer, offset, &self.buffer, self.buffer_offset);
        let first = self.counts.partition_point(|(at, count)| at + count.len() as u64 <= offset);
        let end = offset + buffer.len() as u64;
        for (at, count) in self.counts[first..].iter().take_while(|(at, _)| *at < end) {
            overlay(buffer, offset, count, *at);
        }
        Ok(count.max(self.buffer_end().min(end).saturating_sub(offset) as usize))
    }

    /// Whether a write at `offset` only extends the journal.
    pub(super) fn may_buffer(&self, offset: u64) -> bool {
        let last_header = self.counts.last().map_or(0, |&(at, _)| at);
        offset >= last_header + HEADER_SIZE as u64 && self.last_call != Call::Rollback
    }

    pub(super) fn write(&mut self, bytes: &[u8], offset: u64) -> Result<()> {
        if offset != self.buffer_end() || self.buffer.len() + bytes.len() > BUFFER_SIZE {
            self.write_buffer()?;
            self.buffer_offset = offset;
        }
        self.buffer.extend_from_slice(bytes);
        self.note(Call::Write);
        Ok(())
    }

    pub(super) fn write_count(&mut self, count: RecordCount, offset: u64) -> Result<()> {
        self.write_buffer()?;
        self.syncs_records |= self.last_call == Call::Sync;
        self.note(Call::Write);
        // A commit that was busy is repeated, and so is its count.
        match self.counts.binary_search_by_key(&offset, |&(at, _)| at) {
            Ok(index) => self.counts[index].1 = count,
            Err(index) => self.counts.insert(index, (offset, count)),
        }
        Ok(())
    }

    pub(super) fn request_sync(&mut self) {
        // The count, or else the page, that depends on these records reports a failure. SQLite also
        // syncs before it rolls back after an error, and that must work on a full disk.
        _ = self.write_buffer();
        self.syncs_counts = true;
        self.note(Call::Sync);
    }

    pub(super) fn before_page_write(&mut self) -> Result<()> {
        if self.is_unsynced { self.write_buffer() } else { Ok(()) }
    }

    /// After a failure the buffer is kept, because SQLite will read those records to roll back.
    pub(super) fn write_buffer(&mut self) -> Result<()> {
        match self.file.write(&self.buffer, self.buffer_offset) {
            Ok(()) => {
                self.buffer_offset = self.buffer_end();
                self.buffer.clear();
                Ok(())
            }
            Err(_) if self.last_call == Call::Rollback => Ok(()),
            failure => failure,
        }
    }

    pub(super) fn do_deferred(&mut self) -> Result<()> {
        if self.failure.is_none() {
            self.failure = self.sync_and_write_counts().err();
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    fn sync_and_write_counts(&mut self) -> Result<()> {
        if self.syncs_records {
            self.file.sync()?;
        }
        self.counts.iter().try_for_each(|(at, count)| self.file.write(count, *at))?;
        if self.syncs_counts {
            self.file.sync()?;
        }
        (self.syncs_records, self.syncs_counts) = (false, false);
        self.counts.clear();
        Ok(())
    }
}

/// Copies the part of `source` that overlaps `target`. Each starts at its own offset in the file.
fn overlay(target: &mut [u8], target_offset: u64, source: &[u8], source_offset: u64) {
    let start = target_offset.max(source_offset);
    let skip = |offset: u64| usize::try_from(start - offset).unwrap_or(usize::MAX);
    if let (Some(target), Some(source)) =
        (target.get_mut(skip(target_offset)..), source.get(skip(source_offset)..))
    {
        let count = target.len().min(source.len());
        target[..count].copy_from_slice(&source[..count]);
    }
}
