//! A simulated disk for crash tests. It is held in memory, and behaves as badly as a real disk is
//! allowed to.
//!
//! The stores run their real code on top of it. At a crash, each sector that was written since the
//! last sync of its file keeps any one of the contents that it has had since that sync. Writes are
//! thus dropped, reordered and torn.
//!
//! The disk can also fail or stall an operation, fill up, make short transfers, develop bad
//! sectors, and keep lost writes in the OS page cache. It is deterministic: the same seed and the
//! same calls give the same bytes.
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
/// A clone is another handle on the same disk.
#[derive(Clone)]
pub struct SimDisk(Arc<Mutex<DiskState>>);

struct DiskState {
    rng: Rng,
    files: Vec<Contents>,
    /// Maps each path to an index in `files`. A name is durable as soon as it is created.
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

    /// Returns whether there is enough free space to fill the holes in `bytes` of a file.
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
    /// Creates an empty disk. `seed` determines all of its random choices.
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

    /// Gives byte-level access to the file at `path`, and creates the file if necessary. This does
    /// not take the file's lock.
    pub fn file(&self, path: impl AsRef<Path>) -> SimFile {
        let (path, mut state) = (path.as_ref(), self.0.lock());
        let index = state.names.get(path).copied().unwrap_or_else(|| state.add_file());
        state.names.insert(path.to_owned(), index);
        SimFile::new(self, path, index)
    }

    /// Returns how many reads, writes, syncs and changes of length have begun.
    pub fn operations(&self) -> u64 {
        self.0.lock().operations
    }

    /// Limits the capacity of the disk so that `bytes` bytes are free now. Writing into a hole and
    /// allocating a page both use space, and truncating a file releases space. The limit stays in
    /// force after a crash.
    pub fn set_free_space(&self, bytes: u64) {
        let mut state = self.0.lock();
        state.capacity = state.used().saturating_add(bytes);
    }

    /// Calls `hook` before each operation, and injects the fault that it returns. This replaces any
    /// earlier hook or planned fault.
    ///
    /// The hook runs on the thread that does the operation, while the disk is unlocked. It may
    /// therefore block in order to stall the operation, or take a
    /// [`crash_image`](Self::crash_image). If the hook owns a handle on the disk, the disk stays in
    /// memory until [`clear_faults`](Self::clear_faults) or [`crash`](Self::crash) is called.
    ///
    /// ```
    /// use pagefile::sim::{Fault, OperationKind, SimDisk};
    ///
    /// let disk = SimDisk::new(0);
    /// disk.intercept(|operation| (operation.kind == OperationKind::Write).then_some(Fault::Full));
    /// assert!(disk.file("log").write_at(b"no space", 0).is_err());
    /// ```
    pub fn intercept(
        &self,
        hook: impl Fn(&Operation<'_>) -> Option<Fault> + Send + Sync + 'static,
    ) {
        self.set_hook(Some(Arc::new(hook)));
    }

    /// Plans `fault` for the operation that begins when [`operations`](Self::operations) equals
    /// `number`. This replaces any earlier hook or planned fault.
    pub fn fail_at(&self, number: u64, fault: Fault) {
        self.intercept(move |operation| (operation.number == number).then_some(fault));
    }

    /// Removes the hook or the planned fault.
    pub fn clear_faults(&self) {
        self.set_hook(None);
    }

    fn set_hook(&self, hook: Option<Hook>) {
        let old = std::mem::replace(&mut self.0.lock().hook, hook);
        // The old hook is dropped outside the lock. It may own a store, and dropping a store uses
        // the disk.
        drop(old);
    }

    /// Returns whether the power has been cut, after which every operation fails.
    pub fn has_crashed(&self) -> bool {
        self.0.lock().is_powered_off
    }

    /// Cuts the power of this disk permanently, and returns a new disk with the contents that
    /// survived. On the new disk no file is locked, no fault is planned, and the count of
    /// operations is 0.
    #[must_use]
    pub fn crash(&self) -> Self {
        self.0.lock().is_powered_off = true;
        self.clear_faults();
        self.crash_image()
    }

    /// Returns a disk that [`crash`](Self::crash) could return now, but leaves this disk running.
    /// Each call makes a new random choice of the writes that survive.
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
        // If filling fails, the file never gets its name, so its space is released.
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
