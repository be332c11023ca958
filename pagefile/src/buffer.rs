//! Buffers that are aligned for direct I/O.

use std::ops::{Deref, DerefMut};

/// The largest alignment that this crate supports for direct I/O.
pub(crate) const MAX_ALIGNMENT: usize = 4096;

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
