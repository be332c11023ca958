//! Observes and empties the OS page cache, which needs no privileges.

use std::fs::{self, File};
use std::path::Path;

use crate::common::Result;

/// The number of bytes that this process has read from the disk, by any means.
pub(crate) fn bytes_from_disk() -> Result<usize> {
    let counts = fs::read_to_string("/proc/self/io")
        .map_err(|error| format!("the setting `disk` needs /proc/self/io: {error}"))?;
    let count = counts.lines().find_map(|line| line.strip_prefix("read_bytes: "));
    Ok(count.ok_or("/proc/self/io has no `read_bytes`")?.parse()?)
}

/// Evicts a file from the OS page cache, except for the pages that are mapped into memory.
pub(crate) fn evict(path: &Path) -> Result {
    let file = File::open(path)?;
    // Dirty pages would stay.
    file.sync_data()?;
    #[cfg(target_os = "linux")]
    rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed)?;
    Ok(())
}
