//! The device layer reads and writes bytes, and knows nothing about the page format.
//!
//! A [`Backend`](crate::backend::Backend) does the work of one system call at a time. A
//! [`DiskFile`] builds complete transfers, merged batches and shared syncs on top of a backend. The
//! stores use only `DiskFile`.

mod access;
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod coalesce;
mod direct;
mod disk_file;
mod file;
#[cfg_attr(
    not(all(
        target_os = "linux",
        any(
            target_arch = "x86_64",
            target_arch = "aarch64",
            target_arch = "riscv64",
            target_arch = "loongarch64",
            target_arch = "powerpc64"
        )
    )),
    path = "no_io_uring.rs"
)]
mod io_uring;
mod mmap;
mod open;
mod run;
mod snapshot;
mod stored_page;
mod syncer;

use std::{fmt, str::FromStr};

pub(crate) use access::AccessOptions;
pub(crate) use disk_file::{Block, DiskFile, READ_MAX, ReadFrom, WRITE_MAX};
pub(crate) use stored_page::StoredPage;

use crate::{Error, ErrorKind};

/// The mechanism with which a store reads and writes its file.
///
/// A device is displayed as `auto`, `positional`, `io-uring` or `mmap`, and can be parsed from
/// those names. Parsing also accepts `pread` for `positional`, and `io_uring` or `uring` for
/// `io-uring`.
///
/// ```
/// use pagefile::Device;
///
/// assert_eq!("io-uring".parse::<Device>()?, Device::IoUring);
/// assert_eq!(Device::Positional.to_string(), "positional");
/// # Ok::<(), pagefile::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Device {
    /// Uses [`IoUring`](Self::IoUring) if the OS allows it, and [`Positional`](Self::Positional)
    /// otherwise.
    #[default]
    Auto,
    /// Uses vectored reads and writes at an offset (`preadv` and `pwritev`), one after another.
    /// This device works on every platform.
    Positional,
    /// Works like `Positional`, but submits the non-adjacent parts of a batch together through
    /// io_uring, so that they are in flight at the same time. It also keeps the reads of
    /// [`start_read`](crate::PageStore::start_read) in flight, on one thread for the whole process.
    ///
    /// This device is available only on 64-bit Linux.
    IoUring,
    /// Reads by copying from a memory mapping of the file, and writes with positional I/O. This
    /// device cannot be combined with direct I/O.
    ///
    /// It requires [`allow_mmap`](crate::PageFileOptions::allow_mmap). If the disk fails, a read
    /// raises `SIGBUS`, whereas the other devices return an error.
    Mmap,
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Auto => "auto",
            Self::Positional => "positional",
            Self::IoUring => "io-uring",
            Self::Mmap => "mmap",
        })
    }
}

impl FromStr for Device {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        match name {
            "auto" => Ok(Self::Auto),
            "positional" | "pread" => Ok(Self::Positional),
            "io-uring" | "io_uring" | "uring" => Ok(Self::IoUring),
            "mmap" => Ok(Self::Mmap),
            _ => Err(Error::new(
                ErrorKind::InvalidInput,
                format!("unknown device {name:?}: choose auto, positional, io-uring or mmap"),
            )),
        }
    }
}
