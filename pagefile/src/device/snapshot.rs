//! Copying a file as it is at one instant, while others go on writing it.
//!
//! Whoever is about to overwrite or cut off bytes that have not been copied copies them first.

use std::ops::Range;
use std::sync::Arc;
use std::thread;

use super::DiskFile;
use crate::buffer::AlignedBytes;
use crate::extents::Extents;
use crate::os::{Condvar, Mutex, map_zeroed, thread_builder};
use crate::{Error, ErrorKind, Result};

/// The most bytes in one transfer: a multiple of every page size, and enough for a disk's full speed.
const CHUNK_SIZE: u64 = 1 << 20;

/// Some read while the others write.
const COPY_THREADS: usize = 4;

/// Judges the pages that were read at an offset, given how many of their bytes the file had.
pub(crate) type Verifier = Box<dyn Fn(u64, &[u8], u64) -> Result<()> + Send + Sync>;

pub(super) struct Snapshot {
    target: DiskFile,
    page_size: u64,
    check: Verifier,
    progress: Mutex<Progress>,
    chunk_ended: Condvar,
}

struct Progress {
    pending: Extents,
    in_flight: Vec<Range<u64>>,
    failure: Option<Error>,
}

impl Snapshot {
    /// Returns once the copy no longer needs the pages of `source` that `bytes` touch. A failure is
    /// the backup's, and not the caller's.
    #[inline(never)]
    pub(super) fn preserve(&self, source: &DiskFile, bytes: Range<u64>) {
        let end = bytes.end.checked_next_multiple_of(self.page_size).unwrap_or(u64::MAX);
        let pages = bytes.start - bytes.start % self.page_size..end;
        let mut buffer = None;
        while let Some(chunk) = self.next_chunk(&pages) {
            let new_buffer =
                || AlignedBytes::zeroed((pages.end - pages.start).min(CHUNK_SIZE) as usize);
            chunk.copy(source, buffer.get_or_insert_with(new_buffer));
        }
    }

    /// `None` once no part of `pages` is pending, or being copied by another thread.
    fn next_chunk(&self, pages: &Range<u64>) -> Option<Chunk<'_>> {
        let mut progress = self.progress.lock();
        if let Some(bytes) = progress.pending.take(pages.clone(), CHUNK_SIZE) {
            progress.in_flight.push(bytes.clone());
            return Some(Chunk { snapshot: self, bytes, outcome: None });
        }
        while progress.in_flight.iter().any(|it| it.start < pages.end && pages.start < it.end) {
            progress = self.chunk_ended.wait(progress, None);
        }
        None
    }

    fn copy(&self, source: &DiskFile, buffer: &mut [u8], offset: u64) -> Result<()> {
        source.run_read(|| {
            source.read_at(buffer, offset).and_then(|count| (self.check)(offset, buffer, count))
        })?;
        // A hole stays one.
        let is_blank = buffer.iter().all(|&byte| byte == 0);
        if is_blank { Ok(()) } else { self.target.write_at(buffer, offset) }
    }
}

/// Bytes that one thread copies. However that ends, those who wait for them go on.
struct Chunk<'a> {
    snapshot: &'a Snapshot,
    bytes: Range<u64>,
    outcome: Option<Result<()>>,
}

impl Chunk<'_> {
    fn copy(mut self, source: &DiskFile, buffer: &mut [u8]) {
        let buffer = &mut buffer[..(self.bytes.end - self.bytes.start) as usize];
        self.outcome = Some(self.snapshot.copy(source, buffer, self.bytes.start));
    }
}

impl Drop for Chunk<'_> {
    fn drop(&mut self) {
        let panicked = || Err(Error::new(ErrorKind::Io, "a thread panicked while it was copying"));
        let mut progress = self.snapshot.progress.lock();
        progress.in_flight.retain(|bytes| *bytes != self.bytes);
        if let Err(error) = self.outcome.take().unwrap_or_else(panicked) {
            progress.failure.get_or_insert(error);
            progress.pending = Extents::default();
        }
        self.snapshot.chunk_ended.notify_all();
    }
}

/// A snapshot that the writers of its source know of, until this is dropped.
pub(crate) struct ActiveSnapshot<'a> {
    source: &'a DiskFile,
    snapshot: Arc<Snapshot>,
}

impl DiskFile {
    /// Fixes the present contents of the whole pages `pending`, for the same offsets in `target`.
    pub(crate) fn snapshot(
        &self,
        target: Self,
        pending: Extents,
        page_size: usize,
        check: Verifier,
    ) -> ActiveSnapshot<'_> {
        let progress = Mutex::new(Progress { pending, in_flight: Vec::new(), failure: None });
        let (page_size, chunk_ended) = (page_size as u64, Condvar::default());
        let snapshot = Arc::new(Snapshot { target, page_size, check, progress, chunk_ended });
        self.snapshots.write().push(Arc::clone(&snapshot));
        ActiveSnapshot { source: self, snapshot }
    }
}

impl ActiveSnapshot<'_> {
    /// Copies what no writer has, and gives the target back, `len` bytes long.
    pub(crate) fn finish(self, len: u64) -> Result<DiskFile> {
        self.source.flusher().check().map_err(|error| error.or_path(self.source.path()))?;
        // Direct writes that lengthen a file take turns. The last page is written whole.
        self.snapshot.target.set_len(len.next_multiple_of(self.snapshot.page_size))?;
        let mut buffers = map_zeroed(COPY_THREADS, CHUNK_SIZE as usize)?;
        let (own, others) = buffers.split_at_mut(CHUNK_SIZE as usize);
        let copy_all = |buffer: &mut [u8]| {
            while let Some(chunk) = self.snapshot.next_chunk(&(0..u64::MAX)) {
                chunk.copy(self.source, buffer);
            }
        };
        thread::scope(|scope| {
            for buffer in others.chunks_mut(CHUNK_SIZE as usize) {
                // Fewer threads are only slower.
                _ = thread_builder("pagefile-backup").spawn_scoped(scope, || copy_all(buffer));
            }
            copy_all(own);
        });
        let snapshot = Arc::clone(&self.snapshot);
        drop(self);
        let Snapshot { target, progress, .. } =
            Arc::into_inner(snapshot).expect("the source has let go of it");
        let failure = progress.lock().failure.take();
        failure.map_or_else(|| target.set_len(len), Err).map(|()| target)
    }
}

impl Drop for ActiveSnapshot<'_> {
    fn drop(&mut self) {
        self.source.snapshots.write().retain(|other| !Arc::ptr_eq(other, &self.snapshot));
    }
}
