//! The error that a caller gets when a latch or a pin is refused.

use crate::attachment::Attachment;
use crate::frame::{LatchConflict, MAX_HOLDERS};
use crate::{Error, ErrorKind};

/// Explains why page `number` could not be had.
#[cold]
pub(crate) fn latch_error(file: &Attachment, number: u64, conflict: LatchConflict) -> Error {
    let (kind, message) = match conflict {
        LatchConflict::Poisoned => (
            ErrorKind::Poisoned,
            "a thread panicked while writing it; overwrite or discard it \
                 (a rollback that could not be done has the same effect)"
                .into(),
        ),
        LatchConflict::OwnLatch => {
            (ErrorKind::WouldDeadlock, "this thread holds a guard on it; drop that first".into())
        }
        LatchConflict::TooManyHolders => {
            (ErrorKind::InUse, format!("it has {MAX_HOLDERS} guards or pins, which is the limit"))
        }
        LatchConflict::TimedOut => {
            (ErrorKind::InUse, "timed out waiting for its guards and pins".into())
        }
        LatchConflict::Pins => (ErrorKind::InUse, "it is pinned; drop its pins first".into()),
        _ => (ErrorKind::InUse, "a guard is held on it; drop that first".to_owned()),
    };
    file.error(kind, Some(number), message)
}
