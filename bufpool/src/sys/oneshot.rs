//! A channel that carries one value from a thread to a task. It is built on the loom facade, so
//! that the models check it.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use super::sync::Mutex;
use super::wake::wake;
use crate::os::Process;

struct Channel<T> {
    value: Option<T>,
    waker: Option<Waker>,
    /// Set by whichever end finishes first.
    is_closed: bool,
}

pub(crate) fn channel<T>() -> (Sender<T>, Receiver<T>) {
    let channel = Arc::new(Mutex::new(Channel { value: None, waker: None, is_closed: false }));
    (Sender(Some(Arc::clone(&channel))), Receiver { channel, process: Process::current() })
}

pub(crate) struct Sender<T>(Option<Arc<Mutex<Channel<T>>>>);

impl<T> Sender<T> {
    pub(crate) fn is_closed(&self) -> bool {
        self.0.as_ref().is_none_or(|channel| channel.lock().is_closed)
    }

    /// Returns the value if the receiver has gone.
    pub(crate) fn send(&mut self, value: T) -> Option<T> {
        self.close(Some(value))
    }

    fn close(&mut self, value: Option<T>) -> Option<T> {
        let Some(shared) = self.0.take() else { return value };
        let mut channel = shared.lock();
        if std::mem::replace(&mut channel.is_closed, true) {
            return value;
        }
        channel.value = value;
        let waker = channel.waker.take();
        drop(channel);
        waker.into_iter().for_each(wake);
        None
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        self.close(None);
    }
}

/// Resolves to `None` if the sender is dropped without a value, and in a child of `fork`, which
/// must not take the lock (rule 12).
pub(crate) struct Receiver<T> {
    channel: Arc<Mutex<Channel<T>>>,
    process: Process,
}

impl<T> Receiver<T> {
    pub(crate) fn is_ready(&self) -> bool {
        !self.process.is_current() || self.channel.lock().is_closed
    }

    /// Refuses any later value, and returns one that has arrived.
    pub(crate) fn close(&mut self) -> Option<T> {
        let mut channel = self.process.is_current().then(|| self.channel.lock())?;
        channel.is_closed = true;
        let (value, _waker) = (channel.value.take(), channel.waker.take());
        drop(channel);
        value
    }
}

impl<T> Future for Receiver<T> {
    type Output = Option<T>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<T>> {
        if !self.process.is_current() {
            return Poll::Ready(None);
        }
        // Cloning and dropping a waker run the user's code, so both happen outside the lock.
        let mut waker = Some(context.waker().clone());
        let mut channel = self.channel.lock();
        if channel.is_closed {
            return Poll::Ready(channel.value.take());
        }
        std::mem::swap(&mut channel.waker, &mut waker);
        Poll::Pending
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        self.close();
    }
}
