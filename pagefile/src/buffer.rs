//! Memory that suits direct I/O.

use std::io;
use std::ops::{Deref, DerefMut};

use memmap2::MmapMut;

/// The strictest alignment that direct I/O may ask of us.
pub(crate) const MAX_ALIGNMENT: usize = 4096;

/// Memory for long direct transfers, which can be twice as fast if it is contiguous. Linux gives huge pages
/// only if `len` is a multiple of their size.
pub(crate) fn map_in_huge_pages(len: usize) -> io::Result<MmapMut> {
    let mapping = MmapMut::map_anon(len)?;
    #[cfg(target_os = "linux")]
    {
        // Only advice: a kernel without huge pages refuses it.
        _ = mapping.advise(memmap2::Advice::HugePage);
    }
    Ok(mapping)
}

/// Bytes that start at a multiple of [`MAX_ALIGNMENT`].
pub(crate) struct AlignedBytes {
    storage: Vec<u8>,
    start: usize,
}

impl AlignedBytes {
    pub(crate) fn zeroed(len: usize) -> Self {
        let mut storage = vec![0; len + MAX_ALIGNMENT];
        let start = storage.as_ptr().addr().wrapping_neg() % MAX_ALIGNMENT;
        storage.truncate(start + len);
        Self { storage, start }
    }

    pub(crate) fn copy_of(bytes: &[u8]) -> Self {
        let mut copy = Self::zeroed(bytes.len());
        copy.copy_from_slice(bytes);
        copy
    }
}

impl Clone for AlignedBytes {
    fn clone(&self) -> Self {
        Self::copy_of(self)
    }
}

impl Deref for AlignedBytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.storage[self.start..]
    }
}

impl DerefMut for AlignedBytes {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.storage[self.start..]
    }
}
