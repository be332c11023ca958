//! Shows each request to the miss-ratio estimator and to the trace recorder, while they run.
//!
//! Their public handles are in `monitor/`. While neither runs, a request only tests one flag.

mod queue;
mod sampling;

use std::sync::OnceLock;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

pub(crate) use self::queue::{Event, Queue};
pub(crate) use self::sampling::Sampling;
use super::{Engine, RingSlots};
use crate::id::FrameId;

/// The trace queue takes 4 MiB, and holds a quarter of a second at a million requests a second.
const TRACE_CAPACITY: usize = 1 << 18;

/// The kinds of listener, as bits. A pool has at most one of each.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Listener {
    Estimator = 1,
    Recording = 2,
}

/// A listener's memory is allocated when it first starts and is then kept, so that a request can
/// use it without a lock or a reference count (rules 3 and 10).
#[derive(Default)]
pub(crate) struct Listeners {
    listening: CachePadded<AtomicU8>,
    /// The listeners that have a public handle. Each is registered before it starts to listen, and
    /// until after it has stopped.
    registered: AtomicU8,
    sampling: OnceLock<Box<Sampling>>,
    trace: OnceLock<Queue>,
}

impl Listeners {
    /// Returns false if a listener of this kind is registered already.
    pub(crate) fn register(&self, listener: Listener) -> bool {
        self.registered.fetch_or(listener as u8, Acquire) & listener as u8 == 0
    }

    pub(crate) fn unregister(&self, listener: Listener) {
        self.stop(listener);
        self.registered.fetch_and(!(listener as u8), Release);
    }

    pub(crate) fn start(&self, listener: Listener) {
        self.listening.fetch_or(listener as u8, Release);
    }

    pub(crate) fn stop(&self, listener: Listener) {
        self.listening.fetch_and(!(listener as u8), Release);
    }

    fn is_listening(&self, listener: Listener) -> bool {
        self.listening.load(Acquire) & listener as u8 != 0
    }

    pub(crate) fn sampling(&self) -> &Sampling {
        self.sampling.get_or_init(Sampling::new)
    }

    /// `None` unless an estimator runs.
    pub(crate) fn active_sampling(&self) -> Option<&Sampling> {
        self.sampling.get().filter(|_| self.is_listening(Listener::Estimator)).map(Box::as_ref)
    }

    pub(crate) fn trace(&self) -> &Queue {
        self.trace.get_or_init(|| Queue::new(TRACE_CAPACITY))
    }
}

impl Engine {
    /// Reports a request to the listeners. The caller has latched or pinned its `frame`.
    #[inline(always)]
    pub(super) fn report_to_listeners(&self, frame: FrameId, ring: Option<&RingSlots>) {
        if self.listeners.listening.load(Relaxed) != 0 {
            self.notify_listeners(frame, ring);
        }
    }

    #[cold]
    #[inline(never)]
    fn notify_listeners(&self, frame: FrameId, ring: Option<&RingSlots>) {
        let (listeners, page) = (&self.listeners, self.frames().header(frame).page());
        if let Some(sampling) = listeners.active_sampling() {
            sampling.note(page);
        }
        if let Some(trace) = listeners.trace.get()
            && listeners.is_listening(Listener::Recording)
        {
            let is_write = self.frames().at(frame).is_written_by_this_thread();
            trace.push(Event { page, is_write, ring: ring.map(|ring| ring.strategy) });
        }
    }
}
