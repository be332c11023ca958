//! Files of numbered, fixed-size pages, for storage engines.
//!
//! A *store* keeps numbered pages of one size, and implements the trait [`PageStore`]. This crate
//! has two stores:
//!
//! - [`PageFile`] has a header, an allocation map and a checksum on every page. It repairs torn
//!   writes after a crash, from a doublewrite area.
//! - [`RawFile`] adds no format of its own. It is for engines that already have a file format.
//!
//! Both stores lock their file, can be used by many threads at once, and merge the adjacent pages
//! of a batch into one request. A [`Device`] selects how the I/O is done: with positional reads and
//! writes, with io_uring, or through a memory mapping. The feature `sim` adds the module `sim`,
//! which has a simulated disk for crash tests.
//!
//! ```
//! use pagefile::{ErrorKind, PageFile, PageRead, PageStore, PageWrite};
//!
//! # let directory = tempfile::tempdir()?;
//! # let path = directory.path().join("table");
//! let file = PageFile::open_or_create(&path)?;
//! let (first, second) = (file.allocate()?, file.allocate()?);
//! let (mut ones, mut twos) = ([1; 4096], [2; 4096]);
//! file.write(&mut [PageWrite::new(first, &mut ones, 0), PageWrite::new(second, &mut twos, 0)])?;
//! file.free(first)?;
//! file.sync()?;
//!
//! let mut page = [0; 4096];
//! file.read(&mut [PageRead::new(second, &mut page)])?;
//! assert!(page[..file.payload_size()].iter().all(|&byte| byte == 2));
//!
//! let error = file.read(&mut [PageRead::new(first, &mut page)]).unwrap_err();
//! assert_eq!((error.kind(), error.page()), (ErrorKind::NotAllocated, Some(first)));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod backend;
mod buffer;
mod device;
mod error;
mod extents;
mod limits;
mod options;
#[doc(hidden)]
pub mod os;
mod paged;
mod raw;
#[cfg(feature = "sim")]
pub mod sim;
mod store;

pub use device::Device;
pub use error::{Error, ErrorKind, Result};
pub use paged::{Damage, PageFile, PageFileOptions, Place, Report};
pub use raw::{RawFile, RawFileOptions};
pub use store::{PageRead, PageStore, PageWrite, PendingRead};
