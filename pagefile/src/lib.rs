//! Pages on disk.
//!
//! A *store* keeps numbered pages of one size, behind the trait [`PageStore`]:
//!
//! - [`PageFile`] has a header, an allocation map and a checksum on every page, and repairs the
//!   writes that a crash tears.
//! - [`RawFile`] has no format, for engines that own theirs.
//!
//! Both lock their file, serve many threads at once, and merge the neighbours in a batch. A
//! [`Device`] moves their bytes: positional I/O, io_uring or a mapping. The feature `sim` adds the
//! module `sim`, a simulated disk for crash tests.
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
pub use store::{PageRead, PageStore, PageWrite};
