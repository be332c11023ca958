//! An open file as the stores see it: whole transfers, merged batches and shared syncs.

use std::io::{IoSlice, IoSliceMut};
use std::ops::Deref;
use std::path::{Path, PathBuf};

use arrayvec::ArrayVec;

use super::flush::Flusher;
use super::ring::Rings;
use super::transfer::{Failure, Run, read_all, write_all};
use super::{Device, Medium};
use crate::options::Access;
use crate::{Error, ErrorKind, Result};

/// The most blocks in one batch: the most buffers that a vectored call takes (`IOV_MAX`).
pub(crate) const BATCH_MAX: usize = 1024;

/// A batch lives on the stack, so that I/O allocates nothing.
pub(crate) type Batch<T> = ArrayVec<T, BATCH_MAX>;

/// Some bytes, at least one, and their place in the file.
pub(crate) struct Block<B> {
    pub(crate) offset: u64,
    pub(crate) bytes: B,
}

pub(crate) struct Disk {
    /// Declared first, to be closed before the medium is unlocked.
    rings: Option<Rings>,
    pub(super) device: Device,
    pub(super) is_direct: bool,
    medium: Box<dyn Medium>,
    flusher: Flusher,
    path: PathBuf,
    is_read_only: bool,
}

impl Disk {
    pub(crate) fn new(medium: impl Medium + 'static, path: &Path, access: &Access) -> Self {
        Self {
            rings: None,
            device: Device::Positional,
            is_direct: false,
            medium: Box::new(medium),
            flusher: Flusher::default(),
            path: path.to_owned(),
            is_read_only: access.read_only,
        }
    }

    /// Switches to io_uring if `access` asks for it and the system agrees.
    pub(super) fn add_rings(&mut self, access: &Access) -> Result<()> {
        if let Some(file) = self.medium.file_for_rings()
            && let Some(rings) = Rings::choose(file, access)?
        {
            (self.rings, self.device) = (Some(rings), Device::IoUring);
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
        self.is_read_only
    }

    pub(crate) fn flusher(&self) -> &Flusher {
        &self.flusher
    }

    /// Runs an operation of a store, naming the file in its error.
    #[inline]
    pub(crate) fn named<T>(&self, operation: impl FnOnce() -> Result<T>) -> Result<T> {
        operation().map_err(|error| error.with_path(&self.path))
    }

    /// Like [`named`](Self::named), for a read. After a failed sync it could find an old version.
    #[inline]
    pub(crate) fn reading(&self, operation: impl FnOnce() -> Result<()>) -> Result<()> {
        self.named(|| {
            let outcome = operation();
            self.flusher.check().and(outcome)
        })
    }

    /// Like [`named`](Self::named), for an operation that changes the file.
    pub(crate) fn changing<T>(&self, operation: impl FnOnce() -> Result<T>) -> Result<T> {
        self.named(|| {
            if self.is_read_only {
                return Err(Error::new(ErrorKind::ReadOnly, "the file is open for reading only"));
            }
            self.flusher.check()?;
            operation()
        })
    }

    /// Refuses pages that are too small for direct I/O.
    pub(crate) fn check_alignment(&self, page_size: usize) -> Result<()> {
        let alignment = self.medium.alignment();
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
        Ok(self.medium.len()?)
    }

    pub(crate) fn set_len(&self, len: u64) -> Result<()> {
        self.medium.set_len(len).map_err(|cause| {
            Error::from(cause).context(&format!("cannot make the file {len} bytes long"))
        })
    }

    /// Makes durable all that was written before this call.
    pub(crate) fn flush(&self) -> Result<()> {
        self.flusher.flush(&*self.medium)
    }

    /// Fills `bytes`, with zeros past the end of the file. Returns how many bytes the file had.
    #[inline]
    pub(crate) fn read_at(&self, bytes: &mut [u8], offset: u64) -> Result<u64> {
        Ok(read_all(&*self.medium, &mut [IoSliceMut::new(bytes)], offset)?)
    }

    pub(crate) fn write_at(&self, bytes: &[u8], offset: u64) -> Result<()> {
        Ok(write_all(&*self.medium, &mut [IoSlice::new(bytes)], offset)?)
    }

    /// Like [`read_at`](Self::read_at) for up to [`BATCH_MAX`] blocks, which get sorted.
    pub(crate) fn read(&self, blocks: &mut [Block<&mut [u8]>]) -> Result<u64, Failure> {
        blocks.sort_unstable_by_key(|block| block.offset);
        let (mut runs, mut buffers) = (Batch::new(), Batch::new());
        find_runs(blocks, &mut runs);
        buffers.extend(blocks.iter_mut().map(|block| IoSliceMut::new(block.bytes)));
        if let Some(rings) = &self.rings {
            rings.read(&mut buffers, &mut runs);
        }
        runs.iter().try_fold(0, |count, run| match run.is_done {
            true => Ok(count + run.len),
            false => read_all(&*self.medium, &mut buffers[run.buffers.clone()], run.offset)
                .map(|more| count + more),
        })
    }

    /// Writes up to [`BATCH_MAX`] blocks that ascend and do not overlap.
    pub(crate) fn write(&self, blocks: &[Block<&[u8]>]) -> Result<(), Failure> {
        let (mut runs, mut buffers) = (Batch::new(), Batch::new());
        find_runs(blocks, &mut runs);
        buffers.extend(blocks.iter().map(|block| IoSlice::new(block.bytes)));
        if let Some(rings) = &self.rings {
            rings.write(&buffers, &mut runs);
        }
        runs.iter().filter(|run| !run.is_done).try_for_each(|run| {
            write_all(&*self.medium, &mut buffers[run.buffers.clone()], run.offset)
        })
    }
}

fn find_runs(blocks: &[Block<impl Deref<Target = [u8]>>], runs: &mut Batch<Run>) {
    for (index, block) in blocks.iter().enumerate() {
        let (offset, len) = (block.offset, block.bytes.len() as u64);
        match runs.last_mut() {
            Some(run) if run.offset + run.len == offset => {
                run.len += len;
                run.buffers.end += 1;
            }
            _ => runs.push(Run { offset, len, buffers: index..index + 1, is_done: false }),
        }
    }
}
