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

use arrayvec::ArrayVec;
use rustix::io::Errno;

use self::queue::{Buffers, KernelQueue, Queue};
use super::run::Run;
use super::{AccessOptions, Device};
use crate::os::{Mutex, PerProcess};
use crate::{Error, ErrorKind, Result};

/// Requests in flight per batch: a whole read-ahead window, and more than an SSD gains from.
const DEPTH: u32 = 256;

/// Rings in the whole process. Each takes a descriptor, and 28 KiB of the memory that a user may lock.
/// A batch that finds none goes positionally, to a disk that has plenty to do already.
const INSTANCES_MAX: usize = 8;

/// The rings of the process, made as they are needed. A batch has one to itself, so no batch waits for
/// another. They stay open, since closing one interrupts a system call of each thread that used it.
#[derive(Default)]
struct Instances {
    idle: ArrayVec<KernelQueue, INSTANCES_MAX>,
    count: usize,
}

fn instances() -> &'static Mutex<Instances> {
    static INSTANCES: PerProcess<Mutex<Instances>> = PerProcess::new();
    INSTANCES.get_or_init(Mutex::default)
}

impl Instances {
    fn add_instance(&mut self) -> io::Result<()> {
        let mut instance = KernelQueue::new(DEPTH)?;
        // A sandbox may allow making a ring and still forbid entering it.
        instance.enter(0)?;
        self.idle.push(instance);
        self.count += 1;
        Ok(())
    }

    fn take_instance(&mut self) -> Option<KernelQueue> {
        if self.idle.is_empty() && self.count < INSTANCES_MAX {
            self.add_instance().ok()?;
        }
        self.idle.pop()
    }
}

/// One file's way to the rings.
pub(super) struct IoUringDriver {
    /// Owned by the medium of the same disk.
    descriptor: RawFd,
    takes_writes: bool,
}

impl IoUringDriver {
    /// The rings that `access` asks for, if any.
    pub(super) fn choose(file: &File, access: &AccessOptions) -> Result<Option<Self>> {
        Self::choose_with(file.as_raw_fd(), access, || {
            let mut instances = instances().lock();
            if instances.count == 0 { instances.add_instance() } else { Ok(()) }
        })
    }

    fn choose_with(
        descriptor: RawFd,
        access: &AccessOptions,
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
            Ok(()) => Ok(Some(Self { descriptor, takes_writes })),
            Err(cause) if is_explicit => Err(unavailable(cause)),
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
        let Some(instance) = instances().lock().take_instance() else { return };
        match queue::transfer(instance, self.descriptor, buffers, runs) {
            Some(instance) => instances().lock().idle.push(instance),
            None => instances().lock().count -= 1,
        }
    }
}

fn unavailable(cause: io::Error) -> Error {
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
