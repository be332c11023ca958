//! A seeded disk in memory that does the worst that a real one may.
//!
//! It runs under the real format code. At a crash, each sector that was written since its file's
//! last sync keeps any one of the contents that it has had since then, so writes are dropped,
//! reordered and torn. It can also fail, stall, fill up, transfer short, grow bad sectors and keep
//! lost writes in its cache. The same seed and the same calls give the same bytes.
//!
//! ```
//! use pagefile::sim::SimDisk;
//! use pagefile::{PageFile, PageRead, PageStore, PageWrite};
//!
//! let disk = SimDisk::new(7);
//! let file = PageFile::options().simulated(&disk).create("table")?;
//! let log = disk.file("log");
//!
//! let page = file.allocate()?;
//! file.write(&mut [PageWrite::new(page, &mut [1; 4096], 0)])?;
//! file.sync()?;
//! log.write_at(b"fill with twos", 0)?;
//! log.sync()?;
//! file.write(&mut [PageWrite::new(page, &mut [2; 4096], 0)])?;
//!
//! let disk = disk.crash();
//! let file = PageFile::options().simulated(&disk).open("table")?;
//! let mut bytes = [0; 4096];
//! file.read(&mut [PageRead::new(page, &mut bytes)])?;
//! assert!(bytes.starts_with(&[1; 4072]) || bytes.starts_with(&[2; 4072]));
//! assert_eq!(disk.file("log").to_vec(), b"fill with twos");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod contents;
mod fault;
mod file;

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;

use self::contents::Contents;
pub use self::fault::{Fault, Operation, OperationKind};
use self::file::LockedSimFile;
pub use self::file::SimFile;
use crate::{Error, ErrorKind, Result};

type Hook = Arc<dyn Fn(&Operation<'_>) -> Option<Fault> + Send + Sync>;

/// A simulated disk with any number of files, which all crash at the same instant.
///
/// Clones are handles on the same disk.
#[derive(Clone)]
pub struct SimDisk(Arc<Mutex<DiskState>>);

struct DiskState {
    rng: Rng,
    files: Vec<Contents>,
    /// Names are durable at once.
    names: BTreeMap<PathBuf, usize>,
    operations: u64,
    hook: Option<Hook>,
    is_powered_off: bool,
    capacity: u64,
}

impl DiskState {
    fn used(&self) -> u64 {
        self.files.iter().map(|file| file.allocated_in(0..u64::MAX)).sum()
    }

    /// Whether the holes among `bytes` of a file can be filled.
    fn has_space(&self, file: usize, bytes: Range<u64>) -> bool {
        self.capacity == u64::MAX
            || self.files[file].holes_in(bytes) <= self.capacity.saturating_sub(self.used())
    }

    fn add_file(&mut self) -> usize {
        self.files.push(Contents::default());
        self.files.len() - 1
    }
}

impl SimDisk {
    /// An empty disk whose every choice follows from `seed`.
    pub fn new(seed: u64) -> Self {
        Self::with_files(Rng::with_seed(seed), Vec::new(), BTreeMap::new(), u64::MAX)
    }

    fn with_files(
        rng: Rng,
        files: Vec<Contents>,
        names: BTreeMap<PathBuf, usize>,
        capacity: u64,
    ) -> Self {
        let state = DiskState {
            rng,
            files,
            names,
            operations: 0,
            hook: None,
            is_powered_off: false,
            capacity,
        };
        Self(Arc::new(Mutex::new(state)))
    }

    /// The plain bytes of the file at `path`, which is created if need be. No lock is taken.
    pub fn file(&self, path: impl AsRef<Path>) -> SimFile {
        let (path, mut state) = (path.as_ref(), self.0.lock());
        let index = state.names.get(path).copied().unwrap_or_else(|| state.add_file());
        state.names.insert(path.to_owned(), index);
        SimFile::new(self, path, index)
    }

    /// How many reads, writes, syncs and changes of length have begun.
    pub fn operations(&self) -> u64 {
        self.0.lock().operations
    }

    /// Makes the disk so small that `bytes` of it are free now. Writing a hole takes room, and so
    /// does allocating a page. Shortening a file gives room back. A crash changes none of this.
    pub fn set_free_space(&self, bytes: u64) {
        let mut state = self.0.lock();
        state.capacity = state.used().saturating_add(bytes);
    }

    /// Calls `hook` before each operation, in place of any earlier hook or planned fault.
    ///
    /// It runs on the calling thread with the disk unlocked, so it may block to stall the
    /// operation, or take a [`crash_image`](Self::crash_image). A hook that owns a handle on the
    /// disk keeps it in memory until [`clear_faults`](Self::clear_faults) or a crash.
    ///
    /// ```
    /// use pagefile::sim::{Fault, OperationKind, SimDisk};
    ///
    /// let disk = SimDisk::new(0);
    /// disk.intercept(|operation| (operation.kind == OperationKind::Write).then_some(Fault::Full));
    /// assert!(disk.file("log").write_at(b"no room", 0).is_err());
    /// ```
    pub fn intercept(
        &self,
        hook: impl Fn(&Operation<'_>) -> Option<Fault> + Send + Sync + 'static,
    ) {
        self.set_hook(Some(Arc::new(hook)));
    }

    /// Plans `fault` for the operation that begins when [`operations`](Self::operations) is
    /// `number`, in place of any earlier hook or planned fault.
    pub fn fail_at(&self, number: u64, fault: Fault) {
        self.intercept(move |operation| (operation.number == number).then_some(fault));
    }

    /// Removes the hook or the planned fault.
    pub fn clear_faults(&self) {
        self.set_hook(None);
    }

    fn set_hook(&self, hook: Option<Hook>) {
        let old = std::mem::replace(&mut self.0.lock().hook, hook);
        // It may own a store, which uses the disk when it is dropped.
        drop(old);
    }

    /// Whether the power has been cut, so that every operation fails.
    pub fn has_crashed(&self) -> bool {
        self.0.lock().is_powered_off
    }

    /// Cuts the power for good, and returns the disk as it is found afterwards: unlocked, without
    /// faults, and with its count of operations at 0.
    #[must_use]
    pub fn crash(&self) -> Self {
        self.0.lock().is_powered_off = true;
        self.clear_faults();
        self.crash_image()
    }

    /// What [`crash`](Self::crash) might return now. This disk goes on, and each call draws anew.
    #[must_use]
    pub fn crash_image(&self) -> Self {
        let mut state = self.0.lock();
        let mut rng = state.rng.fork();
        let files = state.files.iter().map(|file| file.after_crash(&mut rng)).collect();
        Self::with_files(rng, files, state.names.clone(), state.capacity)
    }

    pub(crate) fn random_id(&self) -> u64 {
        self.0.lock().rng.u64(..)
    }

    pub(crate) fn open(&self, path: &Path, read_only: bool) -> Result<LockedSimFile> {
        let index = self.0.lock().names.get(path).copied();
        let missing = || Error::new(ErrorKind::NotFound, "no such file on the simulated disk");
        self.attach(path, index.ok_or_else(missing)?, read_only)
    }

    pub(crate) fn create<T>(
        &self,
        path: &Path,
        fill: impl FnOnce(LockedSimFile) -> Result<T>,
    ) -> Result<T> {
        let index = self.0.lock().add_file();
        let filled = fill(self.attach(path, index, false)?);
        // A file that never got its name takes no room.
        let file = filled.inspect_err(|_| self.0.lock().files[index] = Contents::default())?;
        let named = *self.0.lock().names.entry(path.to_owned()).or_insert(index);
        if named == index { Ok(file) } else { Err(Error::already_exists()) }
    }

    fn attach(&self, path: &Path, index: usize, read_only: bool) -> Result<LockedSimFile> {
        LockedSimFile::new(SimFile::new(self, path, index), read_only)
    }
}

impl fmt::Debug for SimDisk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = self.0.lock();
        f.debug_struct("SimDisk")
            .field("files", &state.names.keys())
            .field("operations", &state.operations)
            .field("has_crashed", &state.is_powered_off)
            .finish()
    }
}
