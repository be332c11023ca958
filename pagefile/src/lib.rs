//! Pages on disk.

mod error;
mod store;

pub use error::{Error, ErrorKind, Result};
pub use store::{PageRead, PageStore, PageWrite};
