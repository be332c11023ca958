//! The limits: bare loops of the system calls that the pool makes.

#![allow(unsafe_code)]

use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use io_uring::{IoUring, opcode, types};
use memmap2::MmapMut;
use rustix::fs::OFlags;

use crate::common::{MIB, PAGE, Result, memory};

/// Enough for the deepest queue of the longest requests.
const BUFFER: usize = 64 * MIB;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Direction {
    Read,
    Write,
}

/// A first page, and how many.
pub(crate) type Run = (u32, usize);

pub(crate) struct Bare {
    file: File,
    /// Declared before the buffer, so that it is closed first.
    io_uring: IoUring,
    buffer: MmapMut,
}

impl Bare {
    pub(crate) fn open(path: &Path, is_direct: bool) -> Result<Self> {
        let direct = if is_direct { OFlags::DIRECT } else { OFlags::empty() };
        let flags = (direct | OFlags::NOATIME).bits().cast_signed();
        let mut options = File::options();
        let file = options.read(true).write(true).create(true).custom_flags(flags).open(path)?;
        Ok(Self { file, io_uring: IoUring::new(256)?, buffer: memory(BUFFER)? })
    }

    /// One call for each run, one after the other.
    pub(crate) fn one_by_one(&mut self, way: Direction, runs: impl Iterator<Item = Run>) -> Result {
        for (first, pages) in runs {
            let (bytes, offset) = (&mut self.buffer[..pages * PAGE], first as u64 * PAGE as u64);
            match way {
                Direction::Read => self.file.read_exact_at(bytes, offset)?,
                Direction::Write => self.file.write_all_at(bytes, offset)?,
            }
        }
        Ok(())
    }

    /// Keeps `depth` requests in flight.
    pub(crate) fn overlapped(
        &mut self,
        way: Direction,
        depth: usize,
        runs: impl Iterator<Item = Run>,
    ) -> Result {
        let (mut runs, descriptor) = (runs.fuse(), types::Fd(self.file.as_raw_fd()));
        let (buffer, mut idle) = (self.buffer.as_mut_ptr(), Vec::from_iter(0..depth));
        let stride = BUFFER / depth.next_power_of_two() - PAGE;
        loop {
            while let Some(&slot) = idle.last()
                && let Some((first, pages)) = runs.next()
            {
                idle.pop();
                assert!(pages * PAGE <= stride);
                let (bytes, length) = (buffer.wrapping_add(slot * stride), (pages * PAGE) as u32);
                let offset = first as u64 * PAGE as u64;
                let entry = match way {
                    Direction::Read => {
                        opcode::Read::new(descriptor, bytes, length).offset(offset).build()
                    }
                    Direction::Write => {
                        opcode::Write::new(descriptor, bytes, length).offset(offset).build()
                    }
                };
                // SAFETY: the slot's part of the buffer is this request's alone until it completes,
                // and a failure ends the benchmark without touching the buffer again.
                unsafe { self.io_uring.submission().push(&entry.user_data(slot as u64))? };
            }
            if idle.len() == depth {
                return Ok(());
            }
            self.io_uring.submit_and_wait(1)?;
            for done in self.io_uring.completion() {
                assert!(done.result() > 0, "a bare request gave {}", done.result());
                idle.push(done.user_data() as usize);
            }
        }
    }

    pub(crate) fn sync(&self) -> Result {
        Ok(self.file.sync_data()?)
    }
}

/// Sorted `pages` as runs of adjacent pages, of at most `longest` each.
pub(crate) fn runs(pages: &[u32], longest: usize) -> impl Iterator<Item = Run> {
    let adjacent = pages.chunk_by(|a, b| a + 1 == *b);
    adjacent.flat_map(move |run| run.chunks(longest)).map(|run| (run[0], run.len()))
}
