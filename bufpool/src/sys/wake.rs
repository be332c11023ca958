//! Waking a task. A waker is the user's code, and the pool may call it while it holds a lock.

use std::cell::Cell;
use std::sync::mpsc;
use std::task::{Poll, Waker};

use super::sync::MODELLED;
use crate::os::{contain, thread_builder};

thread_local! {
    static IS_WAKING: Cell<bool> = const { Cell::new(false) };
}

pub(crate) fn wake(waker: Waker) {
    let was_waking = IS_WAKING.replace(true);
    _ = contain(|| waker.wake());
    IS_WAKING.set(was_waking);
}

/// Whether this thread is inside a waker. If the executor has gone, a waker may drop its task, and
/// with it the task's guards and handles.
pub(crate) fn is_waking() -> bool {
    // Loom's threads would share the flag.
    !MODELLED && IS_WAKING.get()
}

/// Runs `work`, which may wait for the pool's locks, threads and I/O. A thread that is inside a
/// waker may be the one that it would wait for, so a new thread runs it then.
pub(crate) fn outside_waker<F: FnOnce() + Send + 'static>(work: F) {
    if is_waking() {
        let (sender, receiver) = mpsc::channel::<F>();
        _ = thread_builder("bufpool-close").spawn(move || receiver.recv().map(|work| work()));
        // Without a thread, the receiver has gone too.
        sender.send(work).unwrap_or_else(|mpsc::SendError(work)| work());
    } else {
        work();
    }
}

/// Lets the executor run other tasks.
pub(crate) async fn yield_now() {
    let mut has_yielded = false;
    std::future::poll_fn(|context| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
