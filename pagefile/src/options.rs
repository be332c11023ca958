//! The options that both stores have.

use std::path::Path;

use crate::device::AccessOptions;
use crate::{ErrorKind, Result};

/// Opens the file if it exists, and creates it otherwise. If another process creates the file
/// between those two steps, this opens that file.
pub(crate) fn open_or_create<S>(
    path: &Path,
    access: &AccessOptions,
    open: impl Fn(&Path) -> Result<S>,
    create: impl Fn(&Path) -> Result<S>,
) -> Result<S> {
    match open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound && !access.read_only => {}
        outcome => return outcome,
    }
    match create(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => open(path),
        outcome => outcome,
    }
}

/// Defines the methods that both options types have. The type needs a field `access`, and the
/// methods `create` and `$open`.
macro_rules! shared_options {
    ($store:ty, $open:ident) => {
        /// Selects how the store does its I/O. The default is
        /// [`Device::Auto`](crate::Device::Auto).
        pub fn device(mut self, device: $crate::Device) -> Self {
            self.access.device = device;
            self
        }

        /// Turns on direct I/O, which bypasses the OS page cache. It is off by default.
        ///
        /// Opening fails if the file system does not support direct I/O, or if it needs an
        /// alignment that is larger than the page size.
        pub fn direct(mut self, direct: bool) -> Self {
            self.access.direct = direct;
            self
        }

        /// Opens the file for reading only, so that it is never changed. Any number of readers can
        /// have a file open at the same time, but not while a writer has it open.
        pub fn read_only(mut self, read_only: bool) -> Self {
            self.access.read_only = read_only;
            self
        }

        /// Permits [`Device::Mmap`](crate::Device::Mmap), which is refused otherwise.
        ///
        /// # Safety
        /// No other code may change or truncate the file while it is open. The file lock is
        /// advisory, so it only stops programs that take it. In addition, no page may be read while
        /// that page is being written. A buffer pool guarantees this second condition.
        #[allow(unsafe_code)]
        pub unsafe fn allow_mmap(mut self) -> Self {
            self.access.mmap_allowed = true;
            self
        }

        /// Makes every path refer to a file on the simulated `disk`. The options for the device and
        /// for direct I/O are then ignored.
        #[cfg(feature = "sim")]
        pub fn simulated(mut self, disk: &$crate::sim::SimDisk) -> Self {
            self.access.simulated = Some(disk.clone());
            self
        }

        /// Opens the file, or creates it if it does not exist. An existing empty file becomes an
        /// empty store.
        ///
        /// # Errors
        /// Fails for the same reasons as [`open`](Self::open) and [`create`](Self::create).
        pub fn open_or_create(&self, path: impl AsRef<std::path::Path>) -> $crate::Result<$store> {
            $crate::options::open_or_create(
                path.as_ref(),
                &self.access,
                |path| self.$open(path),
                |path| self.create(path),
            )
        }
    };
}

pub(crate) use shared_options;
