//! The atomic for handshakes (Dekker's pattern), in which each of two threads stores to one word
//! and then loads the other.
//!
//! At least one thread sees the other's store only if all four accesses are `SeqCst`. Loom can't
//! tell that ordering from `AcqRel`, so this type gives callers no choice, and `models/seq_cst.rs`
//! checks it.

use std::sync::atomic::Ordering::SeqCst;

use super::sync::AtomicU64;

#[derive(Default)]
#[repr(transparent)]
pub(crate) struct SeqCstU64(AtomicU64);

impl SeqCstU64 {
    #[cfg(not(all(test, bufpool_loom)))]
    pub(crate) const fn zero() -> Self {
        Self(AtomicU64::new(0))
    }

    #[inline(always)]
    pub(crate) fn load(&self) -> u64 {
        self.0.load(SeqCst)
    }

    #[inline(always)]
    pub(crate) fn store(&self, value: u64) {
        self.0.swap(value, SeqCst);
    }

    #[inline(always)]
    pub(crate) fn compare_exchange_weak(&self, current: u64, new: u64) -> Result<u64, u64> {
        self.0.compare_exchange_weak(current, new, SeqCst, SeqCst)
    }

    #[inline(always)]
    pub(crate) fn fetch_add(&self, value: u64) -> u64 {
        self.0.fetch_add(value, SeqCst)
    }

    #[inline(always)]
    pub(crate) fn fetch_sub(&self, value: u64) -> u64 {
        self.0.fetch_sub(value, SeqCst)
    }

    #[inline(always)]
    pub(crate) fn fetch_or(&self, bits: u64) -> u64 {
        self.0.fetch_or(bits, SeqCst)
    }

    #[inline(always)]
    pub(crate) fn fetch_and(&self, bits: u64) -> u64 {
        self.0.fetch_and(bits, SeqCst)
    }
}
