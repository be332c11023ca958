//! The public handles. They check arguments, call the engine, and wrap its latches and pins.

mod builder;
mod bytes;
mod file;
mod guard;
mod pin;
mod pool;
mod ring;
mod scan;
mod send_guard;
mod transaction;

pub use builder::PoolBuilder;
pub use bytes::{ByteFile, ByteStore};
pub use file::{FileOptions, PoolFile};
pub use guard::{ReadGuard, WriteGuard};
pub use pin::PagePin;
pub use pool::BufferPool;
pub use ring::Ring;
pub use scan::{AsyncScan, Scan};
pub use send_guard::{OwnedReadGuard, OwnedWriteGuard, SendReadGuard, SendWriteGuard};
pub use transaction::Transaction;
