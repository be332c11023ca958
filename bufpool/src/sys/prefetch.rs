//! CPU cache prefetching. Without it, an eviction in a large pool waits for up to ten cache misses
//! in turn.

#![allow(unsafe_code)]

/// Asks the processor for the first and the last cache line of `values`, and does not wait.
#[inline]
pub(crate) fn prefetch<T>(values: &[T]) {
    values.first().into_iter().chain(values.last()).for_each(prefetch_line);
}

#[cfg(all(target_arch = "x86_64", target_feature = "sse", not(miri)))]
#[inline]
pub(crate) fn prefetch_line<T>(value: &T) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: rule 2 holds because a prefetch neither accesses memory nor faults. The call only
    // requires SSE, which the `cfg` has checked.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(value).cast()) }
}

#[cfg(not(all(target_arch = "x86_64", target_feature = "sse", not(miri))))]
#[inline]
pub(crate) fn prefetch_line<T>(_value: &T) {}
