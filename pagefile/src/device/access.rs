//! The options that choose a file's device and access mode.

use super::Device;

/// How a file is opened, and which device does its I/O.
#[derive(Clone, Debug, Default)]
pub(crate) struct AccessOptions {
    pub(crate) device: Device,
    pub(crate) direct: bool,
    pub(crate) read_only: bool,
    pub(crate) mmap_allowed: bool,
    /// The Unix permissions of a new file, if they differ from the default.
    pub(crate) mode: Option<u32>,
    #[cfg(feature = "sim")]
    pub(crate) simulated: Option<crate::sim::SimDisk>,
}

impl AccessOptions {
    pub(crate) fn is_simulated(&self) -> bool {
        cfg_select! {
            feature = "sim" => self.simulated.is_some(),
            _ => false,
        }
    }

    /// Returns a random file id. On a simulated disk, the id comes from the disk's seed.
    pub(crate) fn new_file_id(&self) -> u64 {
        #[cfg(feature = "sim")]
        if let Some(disk) = &self.simulated {
            return disk.random_id();
        }
        super::open::random_id()
    }
}
