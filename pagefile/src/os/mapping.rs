//! Anonymous memory mappings, which use huge pages if the OS allows it.

use std::io;

use memmap2::{MmapMut, MmapOptions};

const HUGE_PAGE: usize = 2 << 20;

/// Maps `count` zeroed items of `size` bytes, aligned to at least 4096 bytes. Huge pages reduce TLB
/// misses, and can double the speed of a long direct I/O transfer.
///
/// # Errors
/// Fails if that much memory is not available.
pub fn map_zeroed(count: usize, size: usize) -> io::Result<MmapMut> {
    map(count, size, &mut MmapOptions::new())
}

/// Like [`map_zeroed`], but asks only for address space, which may exceed the machine's memory.
///
/// # Errors
/// Fails if that much address space is not available.
pub fn reserve_zeroed(count: usize, size: usize) -> io::Result<MmapMut> {
    map(count, size, MmapOptions::new().no_reserve_swap())
}

fn map(count: usize, size: usize, options: &mut MmapOptions) -> io::Result<MmapMut> {
    let bytes = count.checked_mul(size).filter(|&bytes| bytes < isize::MAX as usize - HUGE_PAGE);
    let bytes = bytes.ok_or(io::ErrorKind::OutOfMemory)?;
    // Linux aligns a mapping to huge pages if its length is a multiple of the huge page size.
    let huge = bytes >= HUGE_PAGE;
    let bytes = if huge { bytes.next_multiple_of(HUGE_PAGE) } else { bytes };
    let mapping = options.len(bytes).map_anon()?;
    #[cfg(target_os = "linux")]
    if huge {
        // This is only advice, and a kernel without huge pages rejects it.
        _ = mapping.advise(memmap2::Advice::HugePage);
    }
    Ok(mapping)
}
