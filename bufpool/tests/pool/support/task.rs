//! A future that a test polls by hand.

use std::pin::{Pin, pin};
use std::sync::{Arc, Condvar, Mutex};
use std::task::{Context, Poll, Wake, Waker};

use super::FOR_EVER;

/// Children of `fork` use this too, in which `parking_lot` can lose a wake-up.
#[derive(Default)]
struct Signal {
    is_woken: Mutex<bool>,
    changed: Condvar,
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        *self.is_woken.lock().unwrap() = true;
        self.changed.notify_all();
    }
}

pub(crate) struct Task<'a, T> {
    future: Pin<Box<dyn Future<Output = T> + Send + 'a>>,
    signal: Arc<Signal>,
}

impl<'a, T> Task<'a, T> {
    pub(crate) fn new(future: impl Future<Output = T> + Send + 'a) -> Self {
        Self {
            future: Box::pin(future),
            signal: Arc::new(Signal { is_woken: true.into(), ..Signal::default() }),
        }
    }

    /// Polls `future` once, and asserts that it is not ready.
    #[track_caller]
    pub(crate) fn pending(future: impl Future<Output = T> + Send + 'a) -> Self {
        let mut task = Self::new(future);
        task.assert_pending();
        task
    }

    /// Each poll has a new waker, so waking an earlier one is of no use.
    pub(crate) fn poll(&mut self) -> Option<T> {
        self.signal = Arc::default();
        self.poll_with(&self.signal.clone().into())
    }

    pub(crate) fn poll_with(&mut self, waker: &Waker) -> Option<T> {
        match self.future.as_mut().poll(&mut Context::from_waker(waker)) {
            Poll::Ready(output) => Some(output),
            Poll::Pending => None,
        }
    }

    #[track_caller]
    pub(crate) fn assert_pending(&mut self) {
        assert!(self.poll().is_none(), "the task is ready too soon");
    }

    #[track_caller]
    pub(crate) fn await_wake(&self) {
        let Signal { is_woken, changed } = &*self.signal;
        let waited = changed.wait_timeout_while(is_woken.lock().unwrap(), FOR_EVER, |it| !*it);
        assert!(*waited.unwrap().0, "the task is never woken");
    }

    /// Polls only after a wake-up, so a lost one fails the test.
    #[track_caller]
    pub(crate) fn finish(mut self) -> T {
        loop {
            self.await_wake();
            if let Some(output) = self.poll() {
                return output;
            }
        }
    }
}

#[track_caller]
pub(crate) fn block_on<T>(future: impl Future<Output = T> + Send) -> T {
    Task::new(future).finish()
}

/// Asserts that `future` is ready at its first poll. It allocates nothing.
#[track_caller]
pub(crate) fn at_once<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("the future is not ready at its first poll"),
    }
}
