//! Anonymous memory, in huge pages where the system allows.

use std::io;

use memmap2::MmapMut;

const HUGE_PAGE: usize = 2 << 20;

/// Maps `count` zeroed items of `size` bytes, aligned to at least 4096. Huge pages spare the TLB, and
/// can double the speed of a long direct transfer.
///
/// # Errors
/// If there is not that much memory.
pub fn map_zeroed(count: usize, size: usize) -> io::Result<MmapMut> {
    let bytes = count.checked_mul(size).filter(|&bytes| bytes < isize::MAX as usize - HUGE_PAGE);
    let bytes = bytes.ok_or(io::ErrorKind::OutOfMemory)?;
    // Linux aligns a mapping to huge pages if its length is a multiple of theirs.
    let huge = bytes >= HUGE_PAGE;
    let mapping = MmapMut::map_anon(if huge { bytes.next_multiple_of(HUGE_PAGE) } else { bytes })?;
    #[cfg(target_os = "linux")]
    if huge {
        // Only advice: a kernel without huge pages refuses it.
        _ = mapping.advise(memmap2::Advice::HugePage);
    }
    Ok(mapping)
}
