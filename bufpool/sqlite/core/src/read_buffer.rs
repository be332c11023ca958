//! The buffer of `xRead`, which SQLite has not initialised.

use std::mem::MaybeUninit;

/// Zeroing it is a large part of the cost of a hit, so a read of one whole page skips that.
pub(crate) struct ReadBuffer<'a>(pub(crate) &'a mut [MaybeUninit<u8>]);

impl<'a> ReadBuffer<'a> {
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    /// Fills the buffer from the start of `source`, and returns the buffer's length.
    #[inline]
    pub(crate) fn fill_from(self, source: &[u8]) -> usize {
        self.0.write_copy_of_slice(&source[..self.0.len()]).len()
    }

    /// For a read that may be short, after which SQLite requires zeros.
    pub(crate) fn zeroed(self) -> &'a mut [u8] {
        self.0.fill(MaybeUninit::new(0));
        // SAFETY: rule 2. Every byte has just been written.
        unsafe { self.0.assume_init_mut() }
    }
}
