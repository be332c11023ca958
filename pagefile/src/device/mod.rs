//! Devices move bytes and know nothing of pages.
//!
//! A [`Backend`] does one system call's worth of work. A [`DiskFile`] turns that into whole transfers,
//! merged batches and shared syncs, and is all that the stores see.

mod access;
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod coalesce;
mod direct;
mod disk_file;
mod file;
mod flush;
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

use std::{fmt, str::FromStr};

pub(crate) use access::AccessOptions;
pub(crate) use disk_file::{Block, DiskFile, READ_MAX, WRITE_MAX};

use crate::{Error, ErrorKind};

/// How a store moves its bytes.
///
/// Its name is `auto`, `positional` (also read as `pread`), `io-uring` (`io_uring`, `uring`) or
/// `mmap`.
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
    /// [`IoUring`](Self::IoUring) where the system allows it, else [`Positional`](Self::Positional).
    #[default]
    Auto,
    /// Vectored reads and writes at an offset, one after another. Works everywhere.
    Positional,
    /// Like `Positional`, but the scattered parts of a batch are in flight together.
    ///
    /// Only on 64-bit Linux.
    IoUring,
    /// Reads copy from a mapping of the file; writes are positional. Never direct.
    ///
    /// Needs [`allow_mmap`](crate::PageFileOptions::allow_mmap). A failing medium raises `SIGBUS`
    /// where the other devices return an error.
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
