//! Submits the runs of a batch through io_uring, so that they are in flight together, and
//! passes asynchronous reads to the reactor.
//!
//! io_uring is only an optimisation. If it does not complete a run in one attempt, for whatever
//! reason, the run is not marked as done. The caller then repeats the run with positional I/O,
//! which also reports the real error. An asynchronous read is declined in the same cases.

mod queue;
mod reactor;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::{Arc, OnceLock};

use arrayvec::ArrayVec;
use rustix::io::Errno;

use self::queue::{Buffers, KernelQueue, Queue};
use self::reactor::{Reactor, Request, Source};
use super::run::Run;
use super::syncer::Syncer;
use super::{AccessOptions, Device, StoredPage};
use crate::backend::Backend;
use crate::os::{Mutex, PerProcess};
use crate::{Error, ErrorKind, PendingRead, Result};

/// The number of requests in flight per batch. This covers a full read-ahead window, and an SSD
/// gains nothing from more.
const DEPTH: u32 = 256;

/// The maximum number of io_uring instances in the process. Each takes a descriptor and 28 KiB of
/// the user's locked memory. A batch that finds them all busy uses positional I/O, as the disk
/// already has plenty of requests by then.
const INSTANCES_MAX: usize = 8;

/// The io_uring instances of the process, which are created on demand. A batch uses an instance
/// exclusively, so no batch waits for another. Instances stay open, because closing one interrupts
/// a system call in each thread that has used it.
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
        // A sandbox may allow `io_uring_setup` and still forbid `io_uring_enter`.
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

/// Submits the batches of one file to the shared io_uring instances.
pub(super) struct IoUringDriver {
    /// The backend of the same `DiskFile` owns this descriptor.
    descriptor: RawFd,
    takes_writes: bool,
    /// The file's first asynchronous read sets this.
    reactor: OnceLock<(Arc<Reactor>, Arc<Source>)>,
}

impl IoUringDriver {
    /// Returns a driver if `access` asks for io_uring and io_uring is available.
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
        // A buffered write is only a copy into the OS page cache. io_uring would hand that copy to
        // a kernel thread, at extra cost.
        let takes_writes = is_explicit || access.direct;
        match probe() {
            Ok(()) => Ok(Some(Self { descriptor, takes_writes, reactor: OnceLock::new() })),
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

    /// Starts or declines `read`. `backend` and `syncer` are those of the driver's own file.
    pub(super) fn start_read(
        &self,
        backend: &Arc<dyn Backend>,
        syncer: &Arc<Syncer>,
        page: StoredPage,
        read: Box<dyn PendingRead>,
    ) {
        let (reactor, source) = self.reactor.get_or_init(|| {
            let (_backend, syncer) = (backend.clone(), syncer.clone());
            (Reactor::shared(), Arc::new(Source { descriptor: self.descriptor, _backend, syncer }))
        });
        reactor.submit(Request { source: source.clone(), page, read });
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
