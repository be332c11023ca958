//! What a thread can ask of a frame, and why it can be refused.

/// How a request counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Ordinary,
    Ring,
    /// Not at all: through a pin, which counted when it was taken, or by the pool itself.
    Silent,
}

/// What a thread asks of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Intent {
    /// The shared latch. A reader that is `overtaking` does not queue behind writers.
    Read {
        access: Access,
        overtaking: bool,
    },
    /// The exclusive latch.
    Write {
        access: Access,
        conditions: WriteConditions,
    },
    Pin(Access),
    /// The shared latch, and the right to write a copy of the page.
    Flush,
    /// The frame of a clean page. A ring asks for it only if nobody else has used it.
    Evict {
        ring_only: bool,
    },
    /// The frame, whatever is in it.
    Remove,
    /// As `Remove`, for the holder of the exclusive latch.
    RemoveLatched,
    /// Nothing but the end of the page's write, for the holder of the exclusive latch.
    WriteEnded,
    /// An empty frame.
    Fill,
}

/// What a writer puts up with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct WriteConditions {
    pub(crate) max_pins: u32,
    pub(crate) accepts_poison: bool,
}

impl WriteConditions {
    pub(crate) const PLAIN: Self = Self { max_pins: u32::MAX, accepts_poison: false };
    pub(crate) const REPLACING: Self = Self { accepts_poison: true, ..Self::PLAIN };
}

/// Why a frame can't be had.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LatchConflict {
    /// The frame does not hold that page.
    WrongPage,
    Claimed,
    Writer,
    Readers,
    /// It is the other side's turn.
    Priority,
    Pins,
    Writing,
    Dirty,
    Poisoned,
    TooManyHolders,
    /// The latch in the way is this thread's own.
    OwnLatch,
    TimedOut,
}

impl Intent {
    #[inline(always)]
    pub(super) fn excludes_readers(self) -> bool {
        matches!(self, Self::Write { .. } | Self::Evict { .. } | Self::Remove)
    }
}
