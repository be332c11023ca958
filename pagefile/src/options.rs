//! The options that both stores have.

use std::path::Path;

use crate::device::AccessOptions;
use crate::{ErrorKind, Result};

/// Opens or creates, whichever applies, also when another process creates the file meanwhile.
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

/// The methods of an options type that has an `access` field, `create` and `$open`.
macro_rules! shared_options {
    ($store:ty, $open:ident) => {
        /// Chooses how bytes are moved. The default is [`Device::Auto`](crate::Device::Auto).
        pub fn device(mut self, device: $crate::Device) -> Self {
            self.access.device = device;
            self
        }

        /// Bypasses the operating system's cache. Off by default.
        ///
        /// Opening fails if the file system refuses, or needs larger pages.
        pub fn direct(mut self, direct: bool) -> Self {
            self.access.direct = direct;
            self
        }

        /// Opens without ever changing the file, beside other readers but no writer.
        pub fn read_only(mut self, read_only: bool) -> Self {
            self.access.read_only = read_only;
            self
        }

        /// Permits [`Device::Mmap`](crate::Device::Mmap), which is refused otherwise.
        ///
        /// # Safety
        /// Nothing else may change or shorten the file while it is open; its lock keeps out only
        /// those who ask for it. No page may be read while it is being written, which a buffer
        /// pool sees to.
        #[allow(unsafe_code)]
        pub unsafe fn allow_mmap(mut self) -> Self {
            self.access.mmap_allowed = true;
            self
        }

        /// Makes paths name files on `disk`. The choice of device and direct I/O is then ignored.
        #[cfg(feature = "sim")]
        pub fn simulated(mut self, disk: &$crate::sim::SimDisk) -> Self {
            self.access.simulated = Some(disk.clone());
            self
        }

        /// Opens the file, or creates it if there is none. An empty file becomes an empty store.
        ///
        /// # Errors
        /// Those of [`open`](Self::open) and [`create`](Self::create).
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
