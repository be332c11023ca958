//! The library's policies: one file or folder for each, and nothing else.

pub(super) mod adaptive;
pub(super) mod arc;
pub(super) mod clock_pro;
pub(super) mod gclock;
pub(super) mod lirs;
pub(super) mod lru;
pub(super) mod lru_k;
pub(super) mod midpoint;
pub(super) mod s3_fifo;
pub(super) mod sieve;
pub(super) mod slru;
pub(super) mod two_q;
pub(super) mod w_tinylfu;
