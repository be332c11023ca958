//! The options that choose a file's device and access mode.

use super::Device;

/// How to reach a file's bytes.
#[derive(Clone, Debug, Default)]
pub(crate) struct AccessOptions {
    pub(crate) device: Device,
    pub(crate) direct: bool,
    pub(crate) read_only: bool,
    pub(crate) mmap_allowed: bool,
    /// The Unix permissions of a new file, if not the usual ones.
    pub(crate) mode: Option<u32>,
    #[cfg(feature = "sim")]
    pub(crate) simulated: Option<crate::sim::SimDisk>,
}

impl AccessOptions {
    /// Random, or on a simulated disk drawn from its seed.
    pub(crate) fn new_file_id(&self) -> u64 {
        #[cfg(feature = "sim")]
        if let Some(disk) = &self.simulated {
            return disk.random_id();
        }
        super::open::random_id()
    }
}
