//! The error that a caller gets when a latch or a pin is refused.

use crate::attachment::Attachment;
use crate::frame::{MAX_HOLDERS, Obstacle};
use crate::{Error, ErrorKind};

/// Explains why page `number` could not be had.
#[cold]
pub(crate) fn latch_error(file: &Attachment, number: u64, obstacle: Obstacle) -> Error {
    let (kind, message) = match obstacle {
        Obstacle::Poisoned => (
            ErrorKind::Poisoned,
            "a thread panicked while writing it; overwrite or discard it \
                 (a rollback that could not be done has the same effect)"
                .into(),
        ),
        Obstacle::OwnLatch => {
            (ErrorKind::WouldDeadlock, "this thread holds a guard on it; drop that first".into())
        }
        Obstacle::TooManyHolders => {
            (ErrorKind::InUse, format!("it has {MAX_HOLDERS} guards or pins, which is the limit"))
        }
        Obstacle::TimedOut => {
            (ErrorKind::InUse, "timed out waiting for its guards and pins".into())
        }
        Obstacle::Pins => (ErrorKind::InUse, "it is pinned; drop its pins first".into()),
        _ => (ErrorKind::InUse, "a guard is held on it; drop that first".to_owned()),
    };
    file.error(kind, Some(number), message)
}
