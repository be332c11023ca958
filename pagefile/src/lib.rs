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

mod buffer;
mod device;
mod error;
mod limits;
mod options;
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
