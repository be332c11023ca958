//! Running a pool: estimate what more memory would do, record a trace, restart warm, export metrics.
//!
//! | To | Call |
//! |---|---|
//! | learn what half or twice the memory would do | [`BufferPool::estimate_miss_ratio`] |
//! | record requests for `bufpool sim` | [`BufferPool::record_trace`] |
//! | restart with the same pages | [`BufferPool::save_hot_pages`], [`BufferPool::load_hot_pages`] |
//! | feed Prometheus | `BufferPool::metrics`, with the feature `metrics` |
//!
//! Until one of the first two is started, a request pays for all this with the test of one flag.

mod estimate;
#[cfg(feature = "metrics")]
mod export;
mod hot_list;
pub(crate) mod queue;
mod record;
mod warm;

use std::sync::OnceLock;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

pub use self::estimate::Estimator;
#[cfg(feature = "metrics")]
pub use self::export::Metrics;
pub use self::record::{Recorded, Recording};
pub use self::warm::Warmup;

use self::estimate::Sampling;
use self::queue::{Event, Queue};
use self::warm::Loader;
use crate::engine::{Engine, RingSlots};
use crate::id::FrameId;
use crate::os::Mutex;
use crate::{BufferPool, Error, ErrorKind, Result};

/// Those who can listen to requests, as bits.
#[derive(Clone, Copy)]
enum Listener {
    Estimator = 1,
    Recording = 2,
}

/// A pool's side of this module. A listener's memory is taken at its first start and then kept, so
/// that a request never has to lock or count a reference to use it (rules 3 and 10).
#[derive(Default)]
pub(crate) struct Monitor {
    listening: CachePadded<AtomicU8>,
    /// The listeners that have a handle. That is from before they listen until after.
    taken: AtomicU8,
    sampling: OnceLock<Box<Sampling>>,
    trace: OnceLock<Queue>,
    loader: Mutex<Option<Loader>>,
    /// Held while a list of hot pages is written.
    saving: Mutex<()>,
}

impl Monitor {
    fn is_listening(&self, listener: Listener) -> bool {
        self.listening.load(Acquire) & listener as u8 != 0
    }
}

impl Engine {
    /// The hook: tells the listeners of a request whose `frame` the caller now holds.
    #[inline(always)]
    pub(crate) fn observe(&self, frame: FrameId, ring: Option<&RingSlots>) {
        if self.monitor.listening.load(Relaxed) != 0 {
            self.tell_listeners(frame, ring);
        }
    }

    #[cold]
    #[inline(never)]
    fn tell_listeners(&self, frame: FrameId, ring: Option<&RingSlots>) {
        let (monitor, page) = (&self.monitor, self.frames().header(frame).page());
        if let Some(sampling) = monitor.sampling() {
            sampling.note(page);
        }
        if let Some(trace) = monitor.trace.get()
            && monitor.is_listening(Listener::Recording)
        {
            let is_write = self.frames().at(frame).is_written_by_this_thread();
            trace.push(Event { page, is_write, ring: ring.map(|ring| ring.strategy) });
        }
    }
}

/// The right to be a pool's one listener of some kind.
#[derive(Debug)]
struct Seat {
    pool: BufferPool,
    bit: u8,
}

impl Seat {
    fn take(pool: &BufferPool, listener: Listener) -> Result<Self> {
        pool.engine().require_own()?;
        let bit = listener as u8;
        if pool.engine().monitor.taken.fetch_or(bit, Acquire) & bit == 0 {
            return Ok(Self { pool: pool.clone(), bit });
        }
        let message = match listener {
            Listener::Estimator => "the pool has an estimator already; share it, or drop it first",
            Listener::Recording => "the pool is being recorded already; finish that first",
        };
        Err(Error::new(ErrorKind::InUse, message))
    }

    fn monitor(&self) -> &Monitor {
        &self.pool.engine().monitor
    }

    fn listen(&self) {
        self.monitor().listening.fetch_or(self.bit, Release);
    }

    fn stop_listening(&self) {
        self.monitor().listening.fetch_and(!self.bit, Release);
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.stop_listening();
        self.monitor().taken.fetch_and(!self.bit, Release);
    }
}

fn no_thread(cause: std::io::Error) -> Error {
    Error::new(ErrorKind::OutOfResources, format!("cannot start a thread: {cause}"))
}
