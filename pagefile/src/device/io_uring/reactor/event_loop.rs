//! The body of the reactor's thread, which moves requests from the inbox through the ring.

use std::collections::VecDeque;
use std::io;

use super::Request;
use super::inbox::Inbox;
use super::ring::Ring;
use crate::device::io_uring::queue::{PAUSE, RETRIES_MAX, is_transient};

/// Serves `inbox` until it is closed or the ring fails. Every request has ended when this returns.
/// `enter` is [`Ring::enter`], into which tests inject errors.
pub(super) fn run(
    inbox: &Inbox,
    completions_max: u32,
    enter: impl FnMut(&mut Ring<'_>, bool) -> io::Result<()>,
) {
    let mut batch = VecDeque::new();
    let mut ring = inbox.open_doorbell().and_then(|doorbell| Ring::new(doorbell, completions_max));
    if let Ok(ring) = &mut ring {
        // The blocking reads that replace the declined ones report any error that matters.
        _ = serve(inbox, ring, &mut batch, enter);
    }
    inbox.close();
    batch.drain(..).for_each(Request::decline);
    inbox.take(&mut batch);
    batch.drain(..).for_each(Request::decline);
}

fn serve(
    inbox: &Inbox,
    ring: &mut Ring<'_>,
    batch: &mut VecDeque<Request>,
    mut enter: impl FnMut(&mut Ring<'_>, bool) -> io::Result<()>,
) -> io::Result<()> {
    let mut retries = 0;
    loop {
        if batch.is_empty() && !inbox.take(batch) && batch.is_empty() && ring.is_idle() {
            return Ok(());
        }
        // A round that submits reads does not sleep, so nobody has to ring the doorbell during it.
        let waits = ring.watch_doorbell() && batch.is_empty();
        ring.push_from(batch);
        let entered = enter(ring, waits);
        inbox.mark_awake();
        ring.reap()?;
        match entered {
            Ok(()) => retries = 0,
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) if is_transient(&cause) && retries < RETRIES_MAX => {
                retries += 1;
                std::thread::sleep(PAUSE);
            }
            Err(cause) => return Err(cause),
        }
    }
}
