//! Overlapping the runs of a batch through io_uring.
//!
//! The ring is only an accelerator. A run that it does not finish in one go, for whatever reason,
//! stays undone, and the caller repeats it positionally, which also yields the true error.

mod queue;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::{AsRawFd, RawFd};

use parking_lot::Mutex;
use rustix::io::Errno;

use self::queue::{Buffers, KernelQueue, Queue};
use super::Device;
use super::transfer::Run;
use crate::options::Access;
use crate::{Error, ErrorKind, Result};

/// Requests in flight per batch: a whole read-ahead window, and more than an SSD gains from.
const DEPTH: u32 = 256;

/// Idle rings kept per file. Each holds a descriptor, and a new one costs less than a disk read.
const IDLE_MAX: usize = 8;

/// The rings of one file. A batch has a ring to itself, so no batch waits for another.
pub(super) struct Rings {
    /// Owned by the medium of the same disk.
    descriptor: RawFd,
    idle: Mutex<Vec<KernelQueue>>,
    takes_writes: bool,
}

impl Rings {
    /// The rings that `access` asks for, if any.
    pub(super) fn choose(file: &File, access: &Access) -> Result<Option<Self>> {
        // A sandbox may allow making a ring and still forbid entering it.
        Self::choose_with(file.as_raw_fd(), access, || KernelQueue::new(1)?.enter(0))
    }

    fn choose_with(
        descriptor: RawFd,
        access: &Access,
        probe: impl FnOnce() -> io::Result<()>,
    ) -> Result<Option<Self>> {
        let is_explicit = match access.device {
            Device::IoUring => true,
            Device::Auto => false,
            _ => return Ok(None),
        };
        // A buffered write is a copy, which a ring only hands to a kernel thread at extra cost.
        let takes_writes = is_explicit || access.direct;
        match probe() {
            Ok(()) => {
                let idle = Mutex::new(Vec::with_capacity(IDLE_MAX));
                Ok(Some(Self { descriptor, idle, takes_writes }))
            }
            Err(cause) if is_explicit => Err(refused(cause)),
            Err(_) => Ok(None),
        }
    }

    pub(super) fn read(&self, buffers: &mut [IoSliceMut<'_>], runs: &mut [Run]) {
        self.overlap(Buffers::Read(buffers), runs);
    }

    pub(super) fn write(&self, buffers: &[IoSlice<'_>], runs: &mut [Run]) {
        if self.takes_writes {
            self.overlap(Buffers::Write(buffers), runs);
        }
    }

    fn overlap(&self, buffers: Buffers<'_, '_>, runs: &mut [Run]) {
        if runs.len() < 2 {
            return;
        }
        let idle = self.idle.lock().pop();
        let Some(ring) = idle.or_else(|| KernelQueue::new(DEPTH).ok()) else { return };
        if let Some(ring) = queue::transfer(ring, self.descriptor, buffers, runs) {
            let mut idle = self.idle.lock();
            if idle.len() < IDLE_MAX {
                idle.push(ring);
            }
        }
    }
}

fn refused(cause: io::Error) -> Error {
    let likely = match Errno::from_io_error(&cause) {
        Some(Errno::PERM | Errno::ACCESS) => {
            "a container's seccomp profile or the kernel.io_uring_disabled sysctl forbids it"
        }
        Some(Errno::NOSYS) => "the kernel or the sandbox lacks it",
        Some(Errno::NOMEM) => "the limit on locked memory (ulimit -l) is too low",
        Some(Errno::MFILE | Errno::NFILE) => "the limit on open files (ulimit -n) is too low",
        _ => "the kernel is too old",
    };
    let message = format!("io_uring is refused, probably as {likely}; choose another device");
    Error::from(cause).with_kind(ErrorKind::Unsupported).context(&message)
}
