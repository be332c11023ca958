//! The library's policies: one file or folder for each, and nothing else.
//!
//! Each file gives the algorithm first. The code that explains a choice or checks invariants comes
//! last. The names, settings and defaults of the policies are in `config/catalogue.rs`.
//!
//! The published algorithms assume that any page can be evicted and that every load is a request.
//! Here every policy skips pinned pages. The catalogue also wraps most policies in a
//! [`ProbationList`](super::parts::ProbationList), which holds the pages that a ring buffer or
//! read-ahead has loaded, so that the algorithm itself sees only ordinary accesses.

mod adaptive;
mod arc;
mod clock_pro;
mod gclock;
mod lirs;
mod lru;
mod lru_k;
mod midpoint;
mod s3_fifo;
mod sieve;
mod slru;
mod two_q;
mod w_tinylfu;

pub(super) use adaptive::Adaptive;
pub(super) use arc::Arc;
pub(super) use clock_pro::ClockPro;
pub(super) use gclock::Gclock;
pub(super) use lirs::Lirs;
pub(super) use lru::Lru;
pub(super) use lru_k::LruK;
pub(super) use midpoint::Midpoint;
pub(super) use s3_fifo::S3Fifo;
pub(super) use sieve::Sieve;
pub(super) use slru::Slru;
pub(super) use two_q::TwoQ;
pub(super) use w_tinylfu::WTinyLfu;
