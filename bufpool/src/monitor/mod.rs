//! Tools for a running pool: a live miss-ratio curve, trace recording, warm restart and metrics.
//!
//! | To | Call |
//! |---|---|
//! | learn what half or twice the memory would do | [`BufferPool::estimate_miss_ratio`] |
//! | record requests for `bufpool sim` | [`BufferPool::record_trace`] |
//! | restart with the same pages | [`BufferPool::save_hot_pages`], [`BufferPool::load_hot_pages`] |
//! | feed Prometheus | `BufferPool::metrics`, with the feature `metrics` |
//!
//! Until an estimate or a recording is started, all of this costs a request only the test of one
//! flag.

mod estimate;
#[cfg(feature = "metrics")]
mod export;
mod hot_list;
mod record;
mod warm;

pub use self::estimate::Estimator;
#[cfg(feature = "metrics")]
pub use self::export::Metrics;
pub use self::record::{Recorded, Recording};
pub use self::warm::Warmup;

use crate::engine::{Listener, Listeners};
use crate::{BufferPool, Error, ErrorKind, Result};

/// Registers a pool's one listener of some kind, until this is dropped.
#[derive(Debug)]
struct Registration {
    pool: BufferPool,
    listener: Listener,
}

impl Registration {
    fn take(pool: &BufferPool, listener: Listener) -> Result<Self> {
        pool.engine().require_same_process()?;
        if pool.engine().listeners.register(listener) {
            return Ok(Self { pool: pool.clone(), listener });
        }
        let message = match listener {
            Listener::Estimator => "the pool has an estimator already; share it, or drop it first",
            Listener::Recording => "the pool is being recorded already; finish that first",
        };
        Err(Error::new(ErrorKind::InUse, message))
    }

    fn listeners(&self) -> &Listeners {
        &self.pool.engine().listeners
    }

    fn listen(&self) {
        self.listeners().start(self.listener);
    }

    fn stop_listening(&self) {
        self.listeners().stop(self.listener);
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.listeners().unregister(self.listener);
    }
}
