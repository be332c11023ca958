//! An open file as the stores see it. It completes short transfers, merges the adjacent blocks of a
//! batch, and lets threads share a sync.

use std::io::{IoSlice, IoSliceMut};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrayvec::ArrayVec;

use super::io_uring::IoUringDriver;
use super::run::Run;
use super::snapshot::Snapshot;
use super::syncer::Syncer;
use super::{AccessOptions, Device, StoredPage};
use crate::backend::{Backend, TransferError, read_all, write_all};
use crate::os::{INHERITED, Process, RwLock};
use crate::{Error, ErrorKind, PendingRead, Result};

// A batch lives on the stack, so that I/O allocates nothing. These limits keep a call within 64 KiB
// of stack. Each list is initialised from a constant, because an unoptimised build would otherwise
// make extra copies of the list on the stack.

/// The maximum number of blocks in one read, and of runs in one write. It equals the io_uring queue
/// depth.
pub(crate) const READ_MAX: usize = 256;

/// The maximum number of blocks in one write. It equals the number of buffers that a vectored call
/// accepts (`IOV_MAX`).
pub(crate) const WRITE_MAX: usize = 1024;

type Runs = ArrayVec<Run, READ_MAX>;

/// A non-empty buffer and its offset in the file.
pub(crate) struct Block<B> {
    pub(crate) offset: u64,
    pub(crate) bytes: B,
}

/// Where a read may take its bytes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReadFrom {
    Anywhere,
    /// The read ends before the first run of blocks that the OS page cache lacks any part of.
    Cache,
}

pub(crate) struct DiskFile {
    io_uring: Option<IoUringDriver>,
    pub(super) device: Device,
    pub(super) is_direct: bool,
    pub(super) backend: Arc<dyn Backend>,
    syncer: Arc<Syncer>,
    /// The backups that are in progress. A thread holds this lock shared while it changes the file.
    pub(super) snapshots: RwLock<Vec<Arc<Snapshot>>>,
    path: PathBuf,
    pub(super) access: AccessOptions,
    process: Process,
}

impl DiskFile {
    pub(crate) fn new(
        backend: impl Backend + 'static,
        path: &Path,
        access: &AccessOptions,
    ) -> Self {
        Self {
            io_uring: None,
            device: Device::Positional,
            is_direct: false,
            backend: Arc::new(backend),
            syncer: Arc::default(),
            snapshots: RwLock::new(Vec::new()),
            path: path.to_owned(),
            access: access.clone(),
            process: Process::current(),
        }
    }

    /// Switches to io_uring if `access` asks for it and the kernel allows it.
    pub(super) fn enable_io_uring(&mut self, access: &AccessOptions) -> Result<()> {
        if let Some(file) = self.backend.file_for_io_uring()
            && let Some(io_uring) = IoUringDriver::choose(file, access)?
        {
            (self.io_uring, self.device) = (Some(io_uring), Device::IoUring);
        }
        Ok(())
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn device(&self) -> Device {
        self.device
    }

    pub(crate) fn is_direct(&self) -> bool {
        self.is_direct
    }

    pub(crate) fn is_read_only(&self) -> bool {
        self.access.read_only
    }

    pub(crate) fn syncer(&self) -> &Syncer {
        &self.syncer
    }

    /// Runs a store operation, and adds the file's path to its error. Every operation starts here
    /// before it takes any lock, so a child of `fork` is stopped here (rule 12).
    #[inline]
    pub(crate) fn run_operation<T>(&self, operation: impl FnOnce() -> Result<T>) -> Result<T> {
        let inherited = || Err(Error::new(ErrorKind::InvalidInput, INHERITED));
        let outcome = if self.process.is_current() { operation() } else { inherited() };
        outcome.map_err(|error| error.or_path(&self.path))
    }

    /// Like [`run_operation`](Self::run_operation), for a read. The read fails if a sync has
    /// failed, because it could then return an old version of a page.
    #[inline]
    pub(crate) fn run_read<T>(&self, operation: impl FnOnce() -> Result<T>) -> Result<T> {
        self.run_operation(|| {
            let outcome = operation();
            self.syncer.check().and(outcome)
        })
    }

    /// Like [`run_operation`](Self::run_operation), for an operation that changes the file.
    pub(crate) fn run_change<T>(&self, operation: impl FnOnce() -> Result<T>) -> Result<T> {
        self.run_operation(|| {
            if self.is_read_only() {
                return Err(Error::new(ErrorKind::ReadOnly, "the file is open for reading only"));
            }
            self.syncer.check()?;
            operation()
        })
    }

    /// Refuses pages that are too small for direct I/O.
    pub(crate) fn check_alignment(&self, page_size: usize) -> Result<()> {
        let alignment = self.backend.alignment();
        if page_size >= alignment {
            return Ok(());
        }
        let message = format!(
            "direct I/O here needs pages of at least {alignment} bytes, not {page_size}: \
             turn it off or use larger pages"
        );
        Err(Error::new(ErrorKind::Unsupported, message))
    }

    pub(crate) fn len(&self) -> Result<u64> {
        Ok(self.backend.len()?)
    }

    pub(crate) fn set_len(&self, len: u64) -> Result<()> {
        let _change = self.begin_change(&mut std::iter::once(len..u64::MAX));
        self.backend.set_len(len).map_err(|cause| {
            Error::from(cause).context(&format!("cannot make the file {len} bytes long"))
        })
    }

    /// Reserves disk space for `bytes`, and extends the file to hold them.
    pub(crate) fn reserve(&self, bytes: Range<u64>) -> Result<()> {
        let (len, end) = (bytes.end - bytes.start, bytes.end);
        self.backend.reserve(bytes).map_err(|cause| {
            Error::from(cause)
                .context(&format!("cannot reserve disk space for {len} bytes, up to byte {end}"))
        })
    }

    /// Returns whether any part of the file may still need disk space when it is written.
    pub(crate) fn has_holes(&self) -> Result<bool> {
        Ok(self.backend.has_holes()?)
    }

    /// Syncs the file, which makes durable everything that was written before this call.
    pub(crate) fn sync(&self) -> Result<()> {
        self.syncer.sync(&*self.backend)
    }

    /// Fills `bytes`, with zeros past the end of the file. Returns how many bytes the file had.
    #[inline]
    pub(crate) fn read_at(&self, bytes: &mut [u8], offset: u64) -> Result<u64> {
        Ok(read_all(&*self.backend, &mut [IoSliceMut::new(bytes)], offset)?)
    }

    /// Fills `bytes` if the OS page cache has all of them, and returns whether it did.
    #[inline]
    pub(crate) fn read_cached_at(&self, bytes: &mut [u8], offset: u64) -> bool {
        let len = bytes.len() as u64;
        self.backend.read_cached(&mut [IoSliceMut::new(bytes)], offset) == len
    }

    /// Returns whether [`start_read`](Self::start_read) may accept a read. It accepts none in a
    /// child of `fork` (rule 12), or after a failed sync (rule 6).
    #[inline]
    pub(crate) fn can_start_reads(&self) -> bool {
        self.io_uring.is_some() && self.process.is_current() && self.syncer.check().is_ok()
    }

    /// Starts to read `page` without waiting for it, or declines `read`.
    pub(crate) fn start_read(&self, page: StoredPage, read: Box<dyn PendingRead>) {
        if let Some(io_uring) = self.io_uring.as_ref().filter(|_| self.can_start_reads()) {
            io_uring.start_read(&self.backend, &self.syncer, page, read);
        }
    }

    /// Like [`read_at`](Self::read_at), but bypasses the OS page cache if possible. No other thread
    /// may be using the file.
    pub(crate) fn read_uncached(&self, bytes: &mut [u8], offset: u64) -> Result<u64> {
        let Some(read) = self.backend.read_uncached(bytes, offset) else {
            return self.read_at(bytes, offset);
        };
        let count = read?;
        bytes[count..].fill(0);
        Ok(count as u64)
    }

    pub(crate) fn write_at(&self, bytes: &[u8], offset: u64) -> Result<()> {
        let run = Run { offset, len: bytes.len() as u32, buffers: 0..1, is_done: false };
        Ok(self.write_runs(&mut [IoSlice::new(bytes)], &mut [run])?)
    }

    /// Like [`read_at`](Self::read_at), for up to [`READ_MAX`] blocks. This sorts `blocks` by
    /// offset.
    pub(crate) fn read(
        &self,
        blocks: &mut [Block<&mut [u8]>],
        source: ReadFrom,
    ) -> Result<u64, TransferError> {
        blocks.sort_unstable_by_key(|block| block.offset);
        let mut runs = const { Runs::new_const() };
        let mut buffers = const { ArrayVec::<_, READ_MAX>::new_const() };
        for block in blocks {
            assert!(
                add_to_runs(&mut runs, block.offset, block.bytes.len()),
                "a read is short enough"
            );
            buffers.push(IoSliceMut::new(block.bytes));
        }
        if let (Some(io_uring), ReadFrom::Anywhere) = (&self.io_uring, source) {
            io_uring.read(&mut buffers, &mut runs);
        }
        let mut count = 0;
        for run in &runs {
            let (buffers, len) = (&mut buffers[run.buffers()], u64::from(run.len));
            count += match source {
                _ if run.is_done => len,
                ReadFrom::Anywhere => read_all(&*self.backend, buffers, run.offset)?,
                ReadFrom::Cache if self.backend.read_cached(buffers, run.offset) == len => len,
                ReadFrom::Cache => break,
            };
        }
        Ok(count)
    }

    /// Writes blocks, which must be in ascending order and must not overlap.
    #[inline(never)] // Inlining could put two batches in the caller's stack frame.
    pub(crate) fn write<'a>(
        &self,
        blocks: impl Iterator<Item = Block<&'a [u8]>>,
    ) -> Result<(), TransferError> {
        let mut runs = const { Runs::new_const() };
        let mut buffers = const { ArrayVec::<_, WRITE_MAX>::new_const() };
        for Block { offset, bytes } in blocks {
            while buffers.is_full() || !add_to_runs(&mut runs, offset, bytes.len()) {
                self.write_runs(&mut buffers, &mut runs)?;
                runs.clear();
                buffers.clear();
            }
            buffers.push(IoSlice::new(bytes));
        }
        self.write_runs(&mut buffers, &mut runs)
    }

    fn write_runs(
        &self,
        buffers: &mut [IoSlice<'_>],
        runs: &mut [Run],
    ) -> Result<(), TransferError> {
        let _change = self.begin_change(&mut runs.iter().map(Run::bytes));
        if let Some(io_uring) = &self.io_uring {
            io_uring.write(buffers, runs);
        }
        let mut undone = runs.iter().filter(|run| !run.is_done);
        let written = undone
            .try_for_each(|run| write_all(&*self.backend, &mut buffers[run.buffers()], run.offset));
        self.syncer.evict_if_failed(&*self.backend);
        written
    }

    /// Lets the backups in progress copy `places` before those bytes change. No new backup starts
    /// until the returned guard is dropped.
    fn begin_change(&self, places: &mut dyn Iterator<Item = Range<u64>>) -> impl Sized + use<'_> {
        let snapshots = self.snapshots.read();
        for place in places.take_while(|_| !snapshots.is_empty()) {
            snapshots.iter().for_each(|snapshot| snapshot.preserve(self, place.clone()));
        }
        snapshots
    }
}

impl Drop for DiskFile {
    fn drop(&mut self) {
        if self.process.is_current() {
            self.syncer.evict_if_failed(&*self.backend);
        }
    }
}

/// Adds the next buffer to the last run, or starts a new run. Returns false if `runs` is full.
fn add_to_runs(runs: &mut Runs, offset: u64, len: usize) -> bool {
    // The length fits in 32 bits, because a full batch of the largest pages is 1 GiB.
    let len = len as u32;
    match runs.last_mut() {
        Some(run) if run.bytes().end == offset => {
            run.len += len;
            run.buffers.end += 1;
            true
        }
        last => {
            let first = last.map_or(0, |run| run.buffers.end);
            runs.try_push(Run { offset, len, buffers: first..first + 1, is_done: false }).is_ok()
        }
    }
}
