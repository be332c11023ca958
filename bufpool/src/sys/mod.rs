//! The bottom layer: time, threads, memory and synchronisation. It knows nothing of pages.

pub(crate) mod clock;
pub(crate) mod memory;
pub(crate) mod oneshot;
pub(crate) mod prefetch;
pub(crate) mod seq_cst;
pub(crate) mod sync;
pub(crate) mod thread_slot;
pub(crate) mod wake;
