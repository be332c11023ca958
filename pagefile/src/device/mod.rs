//! Devices move bytes and know nothing of pages.
//!
//! A [`Medium`] does one system call's worth of work. A [`Disk`] turns that into whole transfers,
//! merged batches and shared syncs, and is all that the stores see.

mod direct;
mod disk;
mod file;
mod flush;
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod joined;
mod mmap;
mod open;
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
    path = "no_ring.rs"
)]
mod ring;
mod snapshot;
mod transfer;

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;
use std::{fmt, str::FromStr};

pub(crate) use disk::{Block, Disk, READ_MAX, WRITE_MAX};
pub(crate) use open::random_id;
pub(crate) use transfer::Failure;
#[cfg(feature = "sim")]
pub(crate) use transfer::{read_all, write_all};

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

/// An open, locked file. Transfers may be short or interrupted, as system calls are.
pub(crate) trait Medium: Send + Sync {
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize>;
    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize>;
    fn sync(&self) -> io::Result<()>;
    fn len(&self) -> io::Result<u64>;
    fn set_len(&self, len: u64) -> io::Result<()>;

    /// Gives `bytes` their room on the disk, and lengthens the file to hold them. A failure leaves
    /// the length as it was.
    fn reserve(&self, bytes: Range<u64>) -> io::Result<()>;

    /// Whether any part of the file may still need room when it is written.
    fn has_holes(&self) -> io::Result<bool>;

    /// The file's Unix permissions.
    fn mode(&self) -> Option<u32> {
        None
    }

    /// Fills `bytes` from the disk itself, as far as the file reaches. No other call may be running.
    /// `None` if that is no different from an ordinary read, or can't be had.
    fn read_uncached(&self, _bytes: &mut [u8], _offset: u64) -> Option<io::Result<usize>> {
        None
    }

    /// Asks the system to forget the file's cached bytes, so that it reads the disk again.
    fn empty_cache(&self) {}

    /// What offsets and lengths must be multiples of: a power of two.
    fn alignment(&self) -> usize {
        1
    }

    /// The file through which a ring may read and write instead.
    ///
    /// It must be the one that holds the lock. A ring's requests outlive a killed process, and they
    /// keep this file, and so the next writer, waiting until they have landed.
    fn file_for_rings(&self) -> Option<&File> {
        None
    }
}
