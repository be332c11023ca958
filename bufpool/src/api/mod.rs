//! The public handles. They check arguments, call the engine, and wrap its latches and pins.

mod builder;
mod bytes;
mod file;
mod guard;
mod pin;
mod pool;
mod ring;
mod scan;
mod transaction;

pub use builder::PoolBuilder;
pub use bytes::ByteFile;
pub use file::{FileOptions, PoolFile};
pub use guard::{ReadGuard, WriteGuard};
pub use pin::PagePin;
pub use pool::BufferPool;
pub use ring::Ring;
pub use scan::Scan;
pub use transaction::Transaction;
