//! Reading a WAL, from the pool and from the file.

use std::sync::atomic::Ordering::Relaxed;

use super::Wal;
use super::layout::{FILE_HEADER_SIZE, HEADER_SIZE, Layout, Part};
use crate::error::Result;
use crate::id::ConnectionId;
use crate::read_buffer::ReadBuffer;

impl Wal {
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
                } else if layout.page_size <= layout.frame_size
                    && let Ok(page) = self.pages()?.read(record)
                {
                    Ok(buffer.fill_from(&page))
                } else {
                    self.read_pieces(layout, record, buffer.zeroed()).map(|()| layout.page_size)
                }
            }
            // Recovery, and the second pass over a transaction's checksums.
            Some((layout, Part::Record(record))) => {
                self.read_record(layout, record, buffer.zeroed())
            }
            Some((layout, _)) => {
                let (buffer, record) = (buffer.zeroed(), layout.record_at(offset));
                let count = self.read_bytes(layout, buffer, offset)?;
                let is_in_record = offset >= FILE_HEADER_SIZE as u64;
                // A record that was rolled back may never have reached the file.
                let is_stale = is_in_record && self.commit_if_last_checksum(record)?;
                Ok(if is_stale { buffer.len() } else { count })
            }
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
            let Err(error) = pages.read(number).map(|it| piece.copy_from_slice(&it[..piece.len()]))
            else {
                continue;
            };
            // On a full disk, the WAL's own dirty pages may leave no frame for this one.
            pages.flush_page(number)?;
            if self.file().read(piece, layout.piece_offset(number))? < piece.len() {
                return Err(error.into());
            }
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
}
