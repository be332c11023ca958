//! A child of `fork`, which takes turns with its parent.
#![allow(unsafe_code)]

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Seconds after which a child that hangs is ended.
const TIMEOUT_SECONDS: u32 = 120;

/// One end of the line between a parent and its child.
pub(crate) struct Gate(UnixStream);

impl Gate {
    pub(crate) fn signal(&self) {
        (&self.0).write_all(&[0]).unwrap();
    }

    pub(crate) fn wait(&self) {
        (&self.0).read_exact(&mut [0]).expect("the other process has ended");
    }

    /// Waits until the other process has ended.
    pub(crate) fn wait_for_end(&self) {
        assert_eq!((&self.0).read(&mut [0]).unwrap(), 0);
    }

    pub(crate) fn pair() -> (Self, Self) {
        let (one, other) = UnixStream::pair().unwrap();
        (Self(one), Self(other))
    }
}

#[must_use]
pub(crate) struct Child {
    id: libc::pid_t,
    pub(crate) gate: Gate,
}

/// Runs `body` in a child. The calling test must run [alone](crate::peer::alone).
pub(crate) fn fork(body: impl FnOnce(&Gate)) -> Child {
    let (ours, theirs) = Gate::pair();
    // SAFETY: no other thread holds a lock of the C library's or SQLite's, and the child never
    // returns.
    unsafe {
        let id = libc::fork();
        assert!(id >= 0);
        if id > 0 {
            return Child { id, gate: ours };
        }
        drop(ours);
        libc::alarm(TIMEOUT_SECONDS);
        libc::_exit(catch_unwind(AssertUnwindSafe(|| body(&theirs))).is_err().into())
    }
}

impl Child {
    pub(crate) fn join(self) {
        assert_eq!(self.status(), 0, "the child's wait status");
    }

    pub(crate) fn kill(self) {
        // SAFETY: it takes no pointer, and the child has not been waited for.
        assert_eq!(unsafe { libc::kill(self.id, libc::SIGKILL) }, 0);
        assert_eq!(self.status(), libc::SIGKILL);
    }

    fn status(&self) -> i32 {
        let mut status = 0;
        // SAFETY: it takes a pointer to an integer.
        assert_eq!(unsafe { libc::waitpid(self.id, &raw mut status, 0) }, self.id);
        status
    }
}
