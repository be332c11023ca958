//! Miss-ratio curves, which give the share of requests that LRU would miss at each pool size.
//!
//! A [`Sampler`] estimates the curve in fixed memory. It tracks only the pages whose hash is below
//! a threshold, and scales up their reuse distances (SHARDS: Waldspurger, Park, Garthwaite and
//! Ahmad, FAST 2015).
//!
//! ```
//! use bufpool::mrc::Sampler;
//! use bufpool::policy::PageId;
//!
//! let mut sampler = Sampler::new(2048);
//! let requests = 200_000;
//! for request in 0..requests {
//!     sampler.record(PageId::new(0, request % 20_000));
//! }
//! let curve = sampler.curve(requests);
//! assert!(curve.miss_ratio(15_000) > 0.9); // the loop does not fit
//! assert!(curve.miss_ratio(25_000) < 0.15); // only its first round misses
//! ```

mod curve;
mod sampler;
mod stack;

pub use curve::Curve;
pub(crate) use sampler::Filter;
pub use sampler::Sampler;
#[doc(hidden)] // for the exact curve of the `bufpool` command; not part of the API
pub use stack::LruStack;
