//! Runs the event loop on the test's own thread, with errors injected into the kernel's ring.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::sync::mpsc::{Receiver, Sender, channel};

use rustix::io::Errno;

use super::ring::Ring;
use super::*;
use crate::device::StoredPage;
use crate::device::file::LockedFile;
use crate::os::Descriptor;
use crate::{Error, ErrorKind, PendingRead, Result};

const LEN: usize = 8;

struct Read([u8; LEN], Sender<[u8; LEN]>);

impl PendingRead for Read {
    fn number(&self) -> u64 {
        0
    }

    fn bytes(&mut self) -> &mut [u8] {
        &mut self.0
    }

    fn complete(self: Box<Self>, _: Result<u64>) {
        self.1.send(self.0).unwrap();
    }
}

/// An inbox whose reads take their bytes from a pipe, so that they stay in flight until it is fed.
struct Fixture {
    inbox: Inbox,
    source: Arc<Source>,
    pipe: (io::PipeReader, io::PipeWriter),
    completed: (Sender<[u8; LEN]>, Receiver<[u8; LEN]>),
}

impl Fixture {
    /// Queues `count` reads. Returns `None` if io_uring is not available.
    fn new(count: u32) -> Option<Self> {
        io_uring::IoUring::new(1).inspect_err(|_| eprintln!("skipped: no io_uring")).ok()?;
        let (named, pipe) = (tempfile::NamedTempFile::new().unwrap(), io::pipe().unwrap());
        let file = Descriptor::open(File::options().read(true), named.path()).unwrap();
        let _backend = Arc::new(LockedFile::lock(file, true).unwrap());
        let source = Source { descriptor: pipe.0.as_raw_fd(), _backend, syncer: Arc::default() };
        let this = Self { inbox: Inbox::new(), source: source.into(), pipe, completed: channel() };
        (0..count).for_each(|_| this.push());
        Some(this)
    }

    fn push(&self) {
        let lsn_if_intact = |_: &_, _: &_| Some(0);
        let page = StoredPage { number: 0, offset: 0, len: LEN, key: 0, lsn_if_intact };
        let read = Box::new(Read([0; LEN], self.completed.0.clone()));
        self.inbox.push(Request { source: self.source.clone(), page, read });
    }

    fn feed(&self, reads: u32) {
        (&self.pipe.1).write_all(&vec![7; reads as usize * LEN]).unwrap();
    }

    /// Runs the loop to its end, and returns how many reads were completed and not declined.
    /// `enter` also gets the number of calls before this one.
    fn run(
        &self,
        completions_max: u32,
        mut enter: impl FnMut(u32, &mut Ring<'_>, bool) -> io::Result<()>,
    ) -> u32 {
        let mut calls = 0..;
        event_loop::run(&self.inbox, completions_max, |ring, waits| {
            enter(calls.next().unwrap(), ring, waits)
        });
        self.push();
        assert_eq!(Arc::strong_count(&self.source), 1, "every read has ended, also a late one");
        self.completed.1.try_iter().inspect(|bytes| assert_eq!(*bytes, [7; LEN])).count() as u32
    }
}

#[test]
fn a_refused_submission_is_repeated() {
    let Some(fixture) = Fixture::new(600) else { return };
    fixture.feed(600);
    fixture.inbox.close();
    let completed = fixture.run(READS_MAX, |call, ring, waits| match call {
        0 | 4 => Err(Errno::AGAIN.into()),
        1 => Err(Errno::INTR.into()),
        3 => Err(Errno::BUSY.into()),
        _ => ring.enter(waits),
    });
    assert_eq!(completed, 600);
}

#[test]
fn a_broken_ring_waits_for_the_reads_that_the_kernel_holds_and_declines_the_rest() {
    let Some(fixture) = Fixture::new(5) else { return };
    let completed = fixture.run(READS_MAX, |call, ring, waits| {
        (0..300).for_each(|_| fixture.push());
        if call == 0 {
            return ring.enter(waits);
        }
        fixture.feed(100);
        Err(Errno::BADR.into())
    });
    assert_eq!(completed, 5);
}

#[test]
fn a_ring_that_never_accepts_anything_declines_every_read() {
    for errno in [Errno::PERM, Errno::AGAIN] {
        let Some(fixture) = Fixture::new(5) else { return };
        assert_eq!(fixture.run(READS_MAX, |_, _, _| Err(errno.into())), 0);
    }
}

#[test]
fn reads_beyond_the_completion_queue_or_the_inbox_are_declined() {
    let Some(fixture) = Fixture::new(READS_MAX + 10) else { return };
    assert_eq!(Arc::strong_count(&fixture.source), 1 + READS_MAX as usize);
    fixture.inbox.close();
    let completed = fixture.run(8, |_, ring, waits| {
        if waits {
            fixture.feed(1);
        }
        ring.enter(waits)
    });
    assert_eq!(completed, 7);
}

#[test]
fn a_read_is_declined_if_a_sync_fails_while_it_is_in_flight() {
    let Some(fixture) = Fixture::new(1) else { return };
    fixture.inbox.close();
    let completed = fixture.run(READS_MAX, |_, ring, waits| {
        if waits {
            fixture.source.syncer.fail(Error::new(ErrorKind::SyncFailed, "as scripted"));
            fixture.feed(1);
        }
        ring.enter(waits)
    });
    assert_eq!(completed, 0);
}

#[test]
fn a_small_ring_replaces_one_that_is_refused() {
    let Some(fixture) = Fixture::new(10) else { return };
    fixture.feed(10);
    fixture.inbox.close();
    assert_eq!(fixture.run(u32::MAX, |_, ring, waits| ring.enter(waits)), 10);
}
