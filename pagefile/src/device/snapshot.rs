//! Copies a file as it was at one instant, while other threads continue to write it.
//!
//! This is copy-before-write: a thread that is about to overwrite or truncate bytes that have not
//! been copied yet copies them first.

use std::ops::Range;
use std::sync::Arc;
use std::thread;

use super::DiskFile;
use crate::buffer::AlignedBytes;
use crate::extents::Extents;
use crate::os::{Condvar, Mutex, map_zeroed, thread_builder};
use crate::{Error, ErrorKind, Result};

/// The maximum size of one transfer. It is a multiple of every page size, and large enough for a
/// disk to reach full speed.
const CHUNK_SIZE: u64 = 1 << 20;

/// With several threads, some can read while the others write.
const COPY_THREADS: usize = 4;

/// Verifies pages that were read. Its arguments are the offset, the pages, and the number of bytes
/// that came from the file. If it accepts pages of zeros, a hole that follows them is skipped.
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
    /// Returns once the pages of `source` that overlap `bytes` have been copied. An error fails the
    /// backup, and does not fail the caller's write.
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

    /// Takes the next chunk of `pages` to copy. If none is left, waits until no other thread is
    /// copying any part of `pages`, and returns `None`.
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
        // Skip zeros, so that a hole in the source stays a hole in the copy.
        let is_blank = buffer.iter().all(|&byte| byte == 0);
        if !is_blank {
            return self.target.write_at(buffer, offset);
        }
        self.skip_hole(source, offset + buffer.len() as u64);
        Ok(())
    }

    /// Takes the pages of the hole at `start` off the pending set, so that they are not read.
    ///
    /// A page that is still pending has not changed since the snapshot began. If it is in a hole
    /// now, it was therefore zeros then, and the target already has those.
    fn skip_hole(&self, source: &DiskFile, start: u64) {
        let end = source.backend.hole_end(start);
        let pages = start..end - end % self.page_size;
        let mut progress = self.progress.lock();
        while progress.pending.take(pages.clone(), u64::MAX).is_some() {}
    }
}

/// A range that one thread is copying. Dropping it wakes the threads that wait for the range, even
/// after an error or a panic.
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

/// Keeps a snapshot registered with the writers of its source, until this is dropped.
pub(crate) struct ActiveSnapshot<'a> {
    source: &'a DiskFile,
    snapshot: Arc<Snapshot>,
}

impl DiskFile {
    /// Starts a snapshot of the pages in `pending`. Their current contents will be copied to the
    /// same offsets in `target`.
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
    /// Copies everything that the writers have not copied, sets the target's length to `len`, and
    /// returns the target.
    pub(crate) fn finish(self, len: u64) -> Result<DiskFile> {
        self.source.syncer().check().map_err(|error| error.or_path(self.source.path()))?;
        // Set the length first, because the kernel serialises direct writes that extend a file.
        // Round it up, because the last page is written in full.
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
                // If a thread cannot be started, the copy is only slower.
                _ = thread_builder("pagefile-backup").spawn_scoped(scope, || copy_all(buffer));
            }
            copy_all(own);
        });
        let snapshot = Arc::clone(&self.snapshot);
        drop(self);
        let Snapshot { target, progress, .. } =
            Arc::into_inner(snapshot).expect("the source has released it");
        let failure = progress.lock().failure.take();
        failure.map_or_else(|| target.set_len(len), Err).map(|()| target)
    }
}

impl Drop for ActiveSnapshot<'_> {
    fn drop(&mut self) {
        self.source.snapshots.write().retain(|other| !Arc::ptr_eq(other, &self.snapshot));
    }
}
