//! The thread that keeps the asynchronous reads of all files in flight.
//!
//! A request can fail if the thread that submitted it exits, and closing a ring interrupts every
//! thread that has used it. So only the reactor's own thread creates, enters and closes its ring.

mod event_loop;
mod inbox;
mod request;
mod ring;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Weak};
use std::thread::{self, JoinHandle};

use self::inbox::Inbox;
pub(super) use self::request::{Request, Source};
use crate::os::{Mutex, PerProcess, Process, thread_builder};

/// The maximum number of reads that wait in the inbox, and the size of the completion queue.
const READS_MAX: u32 = 4096;

/// A handle on the thread, shared by the files that have used it. Dropping it ends the thread.
pub(super) struct Reactor {
    /// This is `None` if the thread could not be started.
    thread: Option<(JoinHandle<()>, Arc<Inbox>)>,
    process: Process,
}

impl Reactor {
    /// Returns the reactor of this process, and starts one if there is none. One that has failed is
    /// shared too, so that the set-up is not repeated while its files are open.
    pub(super) fn shared() -> Arc<Self> {
        static SHARED: PerProcess<Mutex<Weak<Reactor>>> = PerProcess::new();
        let mut shared = SHARED.get_or_init(Mutex::default).lock();
        shared.upgrade().unwrap_or_else(|| {
            let reactor = Arc::new(Self::start());
            *shared = Arc::downgrade(&reactor);
            reactor
        })
    }

    fn start() -> Self {
        let inbox = Arc::new(Inbox::new());
        let served = inbox.clone();
        let thread = thread_builder("bufpool-uring")
            .spawn(move || event_loop::run(&served, READS_MAX, |ring, waits| ring.enter(waits)));
        Self { thread: thread.ok().map(|thread| (thread, inbox)), process: Process::current() }
    }

    /// Hands `request` to the thread, or declines it. A child of `fork` must not call this.
    pub(super) fn submit(&self, request: Request) {
        if let Some((_, inbox)) = &self.thread {
            inbox.push(request);
        }
    }
}

impl Drop for Reactor {
    fn drop(&mut self) {
        match self.thread.take() {
            Some((thread, inbox)) if self.process.is_current() => {
                inbox.close();
                // A completion may drop the last store. The thread then ends after that returns.
                if thread.thread().id() != thread::current().id() {
                    _ = thread.join();
                }
            }
            // A child of `fork` has no such thread, and the inbox may be locked (rule 12).
            inherited => std::mem::forget(inherited),
        }
    }
}
