//! What a thread can ask of a frame, and why it can be refused.

/// How an access counts for the replacement policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Ordinary,
    /// Like `Ordinary`, but it is refused if it would be the first use of a page that was read
    /// ahead.
    Repeated,
    Ring,
    /// It does not count. It is made by the pool itself, or through a pin that counted when it was
    /// taken.
    Silent,
}

/// What a thread asks of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Intent {
    /// The shared latch.
    Read(Access),
    /// The exclusive latch.
    Write {
        access: Access,
        conditions: WriteConditions,
    },
    Pin(Access),
    /// The shared latch, and the right to write a copy of the page.
    Flush,
    /// The frame of a clean page. With `ring_only`, it is refused if the page was accessed outside
    /// a ring buffer.
    Evict {
        ring_only: bool,
    },
    /// The frame, even if its page is dirty.
    Remove,
    /// Like `Remove`, but new users queue behind it while it waits for the present ones.
    Seize,
    /// Like `Remove`, for the holder of the exclusive latch.
    RemoveLatched,
    /// Only waits until the page's write has ended. For the holder of the exclusive latch.
    WriteEnded,
    /// An empty frame.
    Fill,
}

/// Where a request stands among the waiters for a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Turn {
    /// It yields to waiters that have priority, as every new request does.
    Later,
    /// It need not yield to anyone, so only the frame's holders can refuse it.
    Next,
}

/// The conditions under which a writer accepts a page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct WriteConditions {
    pub(crate) max_pins: u32,
    pub(crate) accepts_poison: bool,
}

impl WriteConditions {
    pub(crate) const PLAIN: Self = Self { max_pins: u32::MAX, accepts_poison: false };
    pub(crate) const REPLACING: Self = Self { accepts_poison: true, ..Self::PLAIN };
}

/// Why an intent can't be granted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LatchConflict {
    /// The frame does not hold the page that the caller expected.
    WrongPage,
    /// The pool is loading or removing the page.
    Claimed,
    /// The page's load is queued. Nobody waits for that: the caller takes it over or cancels it.
    Queued,
    /// A user holds the exclusive latch.
    Writer,
    Readers,
    /// A waiter has priority.
    Priority,
    Pins,
    /// The pool is writing the page back, or a waiter has priority over this flush.
    WriteInProgress,
    Dirty,
    Poisoned,
    TooManyHolders,
    /// The conflicting latch is held by this thread.
    OwnLatch,
    TimedOut,
}

impl Intent {
    pub(super) fn is_read(self) -> bool {
        matches!(self, Self::Read(_))
    }

    pub(super) fn is_write(self) -> bool {
        matches!(self, Self::Write { .. })
    }

    #[inline(always)]
    pub(super) fn excludes_readers(self) -> bool {
        matches!(self, Self::Write { .. } | Self::Evict { .. } | Self::Remove | Self::Seize)
    }
}
