//! A database buffer pool: an array of page frames in front of any number of files.
//!
//! Build a [`BufferPool`], attach a store such as a [`PageFile`], and ask the resulting
//! [`PoolFile`] for guards on its pages. A *guard* is a latch: a [`ReadGuard`] is shared, and a
//! [`WriteGuard`] is exclusive. A [`PagePin`] keeps a page in the pool without latching it. The
//! pool reads a page when it is first requested, and writes a changed page back when it is evicted
//! or at a [checkpoint](PoolFile::checkpoint).
//!
//! ```
//! use bufpool::{BufferPool, PageFile, Policy, Strategy};
//!
//! fn tour(path: &std::path::Path) -> Result<(), Box<dyn std::error::Error>> {
//!     let pool = BufferPool::builder()
//!         .frames(1024) // or .memory(bytes); .page_size(n) defaults to 4096
//!         .policy("lru-k:k=2".parse::<Policy>()?) // typed constructors too
//!         .build()?;
//!     let file = pool.attach(PageFile::create(path)?)?; // one pool serves many files
//!
//!     let mut page = file.allocate()?; // WriteGuard, zeroed; derefs to the payload
//!     page[..5].copy_from_slice(b"hello");
//!     let number: u64 = page.number(); // from 0; a store's own metadata has no numbers
//!     drop(page);
//!
//!     file.write(number)?[0] = b'j'; // exclusive
//!     assert_eq!(&file.read(number)?[..5], b"jello"); // ReadGuard, shared
//!
//!     let pin = file.pin(number)?; // stays resident, unlatched; Send + 'static
//!     assert_eq!(pin.read()?[0], b'j');
//!     drop(pin);
//!
//!     file.prefetch(0..file.page_count()); // a hint: starts reads, returns at once
//!     for page in file.scan(0..file.page_count()) {
//!         assert_eq!(page?[0], b'j'); // reads ahead; a large range gets a ring buffer
//!     }
//!     let mut ring = file.ring(Strategy::BulkWrite); // BulkRead, BulkWrite, Vacuum
//!     ring.allocate()?[0] = 1; // ring.read(n) and ring.write(n) too
//!     drop(ring);
//!
//!     file.checkpoint()?; // every earlier change is now durable
//!     assert!(file.is_resident(number) && pool.stats().hits > 0); // .misses too
//!     file.close()?; // checkpoints and unlocks; unlike drop, it reports errors
//!
//!     let file = pool.attach(PageFile::open(path)?)?;
//!     assert_eq!(file.read(number)?[0], b'j');
//!     Ok(())
//! }
//! # let directory = tempfile::tempdir().unwrap();
//! # tour(&directory.path().join("tour.pages")).unwrap();
//! ```
//!
//! Tasks can use a pool on any executor, and a pool can be resized and backed up while it is in
//! use:
//!
//! ```
//! use bufpool::{BufferPool, FileOptions, PageFile};
//!
//! async fn tour(path: &std::path::Path) -> Result<(), Box<dyn std::error::Error>> {
//!     let pool = BufferPool::builder()
//!         .frames(1024)
//!         .max_frames(65_536) // or .max_memory(bytes): address space, reserved once
//!         .partitions(4) // by default, chosen from the pool's size and the machine's cores
//!         .build()?;
//!     let options = FileOptions::new().read_ahead(true);
//!     let file = pool.attach_with(PageFile::open(path)?, options)?;
//!
//!     pool.resize(8192)?; // frames, up or down, while others work
//!     assert_eq!(pool.frame_count(), 8192);
//!
//!     let root = file.read_async(0).await?; // Send, so it may be held across an await
//!     let mut leaf = file.write_async(1).await?;
//!     leaf[0] = root[0];
//!     drop((root, leaf));
//!     let pin = file.pin_async(2).await?;
//!     file.checkpoint_async().await?;
//!
//!     let cursor = pin.into_read()?; // an owned guard, Send + 'static; into_write() too
//!     assert_eq!(cursor.number(), 2);
//!
//!     file.backup(path.with_extension("copy"))?; // while others read and write
//!     Ok(())
//! }
//! # let directory = tempfile::tempdir()?;
//! # let (path, pool) = (directory.path().join("tour"), BufferPool::builder().frames(8).build()?);
//! # let file = pool.attach(PageFile::create(&path)?)?;
//! # for byte in 7..10 { file.allocate()?[0] = byte; }
//! # file.close()?;
//! # fn sendable<F: Send>(future: F) -> F { future }
//! # futures_executor::block_on(sendable(tour(&path)))?;
//! # assert_eq!(pool.attach(PageFile::open(path.with_extension("copy"))?)?.read(1)?[0], 7);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | See |
//! |---|---|
//! | choose a replacement policy, or write one | [`Policy`], [`policy`] |
//! | scan or load without evicting the hot pages | [`PoolFile::scan`], [`Ring`] |
//! | use the pool from asynchronous tasks | [`PoolFile::read_async`], [`SendReadGuard`] |
//! | keep a guard in a struct | [`PagePin::into_read`], [`PagePin::into_write`] |
//! | add a write-ahead log | [`WriteAheadLog`], [`WriteGuard::set_lsn`], [`PoolFile::redo_point`] |
//! | run no-steal transactions, with rollback | [`Transaction`] |
//! | grow or shrink a pool that is in use | [`BufferPool::resize`], [`PoolBuilder::max_frames`] |
//! | copy a file that is in use | [`PoolFile::backup`] |
//! | keep pages in a format or a place of your own | [`RawFile`], [`PageStore`] |
//! | read and write by byte offset | [`ByteFile`] |
//! | watch a pool | [`Stats`], [`BufferPool::frames`], [`monitor`] |
//!
//! | Feature | Adds |
//! |---|---|
//! | `metrics` | `BufferPool::metrics`: statistics for the `metrics` crate, and so for Prometheus |
//! | `sim` | the module `sim`: a simulated disk, for crash tests of an engine |
//!
//! The repository's `docs/guide.md` builds a small store step by step. Comments in the source cite
//! the numbered rules in its `docs/architecture.md`.

pub mod monitor;
pub mod mrc;
pub mod policy;

mod api;
mod attachment;
mod directory;
mod engine;
mod error;
mod frame;
mod id;
#[cfg(all(test, bufpool_loom))]
mod models;
mod stats;
mod sys;

#[doc(hidden)]
pub use api::ByteStore;
pub use api::{AsyncScan, OwnedReadGuard, OwnedWriteGuard, SendReadGuard, SendWriteGuard};
pub use api::{BufferPool, ByteFile, FileOptions, PagePin, PoolBuilder, PoolFile};
pub use api::{ReadGuard, Ring, Scan, Transaction, WriteGuard};
pub use attachment::WriteAheadLog;
pub use engine::Strategy;
pub use error::{Error, ErrorKind, Result};
#[doc(hidden)]
pub use pagefile::os;
#[cfg(feature = "sim")]
pub use pagefile::sim;
pub use pagefile::{Damage, Place, Report};
pub use pagefile::{Device, Error as StoreError, ErrorKind as StoreErrorKind};
pub use pagefile::{PageFile, PageFileOptions, RawFile, RawFileOptions};
pub use pagefile::{PageRead, PageStore, PageWrite, PendingRead};
pub use policy::Policy;
pub use stats::{FrameInfo, Latency, Occupancy, Stats};
