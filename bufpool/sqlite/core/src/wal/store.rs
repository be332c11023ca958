//! A WAL file as a store of its records' pages. A page is written in one call with its header.

use std::collections::BTreeMap;
use std::io::{self, IoSlice};
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};

use bufpool::os::Mutex;
use bufpool::{PageRead, PageStore, PageWrite, StoreError};

use super::layout::{HEADER_SIZE, Header, Layout};
use crate::error::Result;
use crate::log_file::LogFile;

pub(super) struct WalStore {
    pub(super) file: LogFile,
    frame_size: usize,
    /// This is 0 until the file's header has been seen. It changes only while nothing is cached.
    page_size: AtomicUsize,
    /// The headers that the file does not have yet, by their records.
    headers: Mutex<BTreeMap<u64, Header>>,
}

impl WalStore {
    pub(super) fn new(file: LogFile, frame_size: usize) -> Self {
        Self { file, frame_size, page_size: AtomicUsize::new(0), headers: Mutex::default() }
    }

    pub(super) fn layout(&self) -> Option<Layout> {
        let page_size = self.page_size.load(Acquire);
        (page_size > 0).then_some(Layout { page_size, frame_size: self.frame_size })
    }

    fn known_layout(&self) -> Layout {
        self.layout().expect("no page is requested before the file's header is known")
    }

    pub(super) fn set_page_size(&self, page_size: Option<usize>) {
        self.page_size.store(page_size.unwrap_or(0), Release);
    }

    pub(super) fn unwritten_header(&self, record: u64) -> Option<Header> {
        self.headers.lock().get(&record).copied()
    }

    /// Returns the number of headers that are now unwritten.
    pub(super) fn set_header(&self, record: u64, header: Header) -> usize {
        let mut headers = self.headers.lock();
        headers.insert(record, header);
        headers.len()
    }

    pub(super) fn discard_headers(&self, records: Range<u64>) {
        self.headers.lock().extract_if(records, |_, _| true).for_each(drop);
    }

    /// Writes the headers that no page has taken along. No page may be dirty, or its write could
    /// put an older header over one of these.
    pub(super) fn flush_headers(&self) -> Result<()> {
        let mut headers = self.headers.lock();
        for (&record, header) in &*headers {
            self.file.write(header, self.known_layout().header_offset(record))?;
        }
        headers.clear();
        Ok(())
    }

    /// Writes each run of adjacent buffers with one call.
    fn write_runs<'a>(&self, buffers: impl Iterator<Item = (u64, &'a [u8])>) -> io::Result<()> {
        let (mut run, mut range) = (Vec::with_capacity(buffers.size_hint().0), 0..0);
        for (offset, bytes) in buffers {
            if offset != range.end {
                self.file.write_vectored(&mut run, range.start)?;
                run.clear();
                range = offset..offset;
            }
            run.push(IoSlice::new(bytes));
            range.end += bytes.len() as u64;
        }
        self.file.write_vectored(&mut run, range.start)
    }
}

impl PageStore for WalStore {
    fn page_size(&self) -> usize {
        self.frame_size
    }

    /// Any record may be written, and reading one that the file lacks is an error.
    fn page_count(&self) -> u64 {
        u64::MAX
    }

    fn path(&self) -> Option<&Path> {
        Some(&self.file.path)
    }

    fn read(&self, pages: &mut [PageRead<'_>]) -> std::result::Result<(), StoreError> {
        let layout = self.known_layout();
        for page in pages {
            let piece = &mut page.bytes[..layout.piece_size()];
            if self.file.try_read(piece, layout.piece_offset(page.number))? < piece.len() {
                return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
            }
        }
        Ok(())
    }

    fn write(&self, pages: &mut [PageWrite<'_>]) -> std::result::Result<(), StoreError> {
        let layout = self.known_layout();
        let header_of = |headers: &BTreeMap<u64, Header>, page: &PageWrite<'_>| {
            let record = layout.record_starting_with(page.number)?;
            Some((record, *headers.get(&record)?))
        };
        let unwritten = self.headers.lock();
        let headers = Vec::from_iter(pages.iter().map(|page| header_of(&unwritten, page)));
        drop(unwritten);

        self.write_runs(pages.iter().zip(&headers).flat_map(|(page, header)| {
            let offset = layout.piece_offset(page.number);
            let header = header.as_ref().map(|(_, it)| (offset - HEADER_SIZE as u64, &it[..]));
            header.into_iter().chain([(offset, &page.bytes[..layout.piece_size()])])
        }))?;

        let mut unwritten = self.headers.lock();
        for (record, written) in headers.into_iter().flatten() {
            // SQLite may have changed the header meanwhile.
            if unwritten.get(&record) == Some(&written) {
                unwritten.remove(&record);
            }
        }
        Ok(())
    }

    /// SQLite syncs the file itself. A checkpoint of the pool must not, since it could take the
    /// report of a failed write away from SQLite.
    fn sync(&self) -> std::result::Result<(), StoreError> {
        Ok(())
    }
}
