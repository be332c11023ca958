//! Everything that the policy knows about one page, resident or evicted, packed into one word.

/// The levels of the access count. Level 0 is a page that was accessed once. The other levels start
/// at decayed counts of 1, 2, 4, 8, 16 and 32.
pub(super) const FREQUENCY_LEVELS: usize = 7;
/// The levels of the gap, which is the time between a page's last two accesses.
pub(super) const GAP_LEVELS: usize = 8;
/// The number of values that the class field can hold. A table of this size needs no bounds check.
pub(super) const CLASSES: usize = 1 << (FILE_SHIFT - CLASS_SHIFT);
/// A page that was accessed once has no gap, so level 0 has only this class and class 0.
pub(super) const STREAMED_CLASS: usize = 1;
/// The number of files that have statistics of their own. Further files share them.
pub(super) const FILES: usize = 64;
/// Ages and marks wrap at 2^31 ticks, so an age above this limit is reduced to half the limit.
pub(super) const MAX_AGE: u32 = 1 << 30;

const CLASS_SHIFT: u32 = 32;
const FILE_SHIFT: u32 = 38;
const STATUS_SHIFT: u32 = 44;
const HOT: u64 = 1 << 46;
const QUEUED: u64 = 1 << 47;
/// A ghost is never queued, so it uses that bit for a flag of its own.
const EVICTED_DURING_SCAN: u64 = QUEUED;
const HAD_CORRELATED_HIT: u64 = 1 << 48;
const ACCESSES_SHIFT: u32 = 49;
/// The access count is a fixed-point number that saturates at 128.
const ONE_ACCESS: f32 = 256.0;
const MAX_ACCESSES: u16 = (u64::MAX >> ACCESSES_SHIFT) as u16;

const _: () = assert!(FREQUENCY_LEVELS * GAP_LEVELS < CLASSES);
const _: () = assert!(FILES == 1 << (STATUS_SHIFT - FILE_SHIFT));

/// Why a page is, or was, in the pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Status {
    /// There is no page.
    Absent = 0,
    /// The page has had an ordinary access.
    Accessed = 1,
    /// The page was read ahead on a hint, and has not been accessed yet.
    ReadAhead = 2,
    /// A ring buffer or automatic read-ahead has loaded the page, and it has had no ordinary
    /// access.
    Transient = 3,
}

/// A page's record. Tables store the bare word, in which 0 means no page, so that they can start as
/// zeroed memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Record(pub(super) u64);

impl Record {
    pub(super) const ABSENT: Self = Self(0);

    /// The record of a page of `file` that has no history.
    pub(super) fn new(status: Status, file: u32, now: u32) -> Self {
        let file = u64::from(file) % FILES as u64;
        let accesses = ONE_ACCESS as u64;
        // The last class belongs to no frequency level, so its hit density stays 0.
        let class = if status == Status::Accessed { 0 } else { CLASSES as u64 - 1 };
        Self(
            accesses << ACCESSES_SHIFT
                | (status as u64) << STATUS_SHIFT
                | file << FILE_SHIFT
                | class << CLASS_SHIFT,
        )
        .stamped(now)
    }

    /// The record of a page that automatic read-ahead has loaded, after its first access.
    pub(super) fn streamed(file: u32, now: u32) -> Self {
        Self(Self::new(Status::Accessed, file, now).0 | (STREAMED_CLASS as u64) << CLASS_SHIFT)
    }

    /// The record after another access, which brings the count to `accesses`. The new record is not
    /// flagged as queued.
    pub(super) fn reused(self, now: u32, accesses: f32, gap_level: usize, is_hot: bool) -> Self {
        let accesses = ((accesses * ONE_ACCESS) as u16).min(MAX_ACCESSES);
        let level = (accesses / ONE_ACCESS as u16).max(1).ilog2() as usize + 1;
        let class = level.min(FREQUENCY_LEVELS - 1) * GAP_LEVELS + gap_level.min(GAP_LEVELS - 1);
        let word = u64::from(accesses) << ACCESSES_SHIFT
            | if is_hot { HOT } else { 0 }
            | (Status::Accessed as u64) << STATUS_SHIFT
            | (self.file() as u64) << FILE_SHIFT
            | (class as u64) << CLASS_SHIFT;
        Self(word).stamped(now)
    }

    pub(super) fn stamped(self, tick: u32) -> Self {
        Self(self.0 >> u32::BITS << u32::BITS | u64::from(tick))
    }

    pub(super) fn queued(self, queued: bool) -> Self {
        Self(if queued { self.0 | QUEUED } else { self.0 & !QUEUED })
    }

    /// The record for the history.
    pub(super) fn evicted(self, during_scan: bool) -> Self {
        Self(self.queued(false).0 | if during_scan { EVICTED_DURING_SCAN } else { 0 })
    }

    pub(super) fn with_correlated_hit(self) -> Self {
        Self(self.0 | HAD_CORRELATED_HIT)
    }

    /// The ticks since the page's last counted access, or since its load if it has had none.
    pub(super) fn age(self, now: u32) -> u32 {
        now.wrapping_sub(self.0 as u32)
    }

    pub(super) fn status(self) -> Status {
        match self.0 >> STATUS_SHIFT & 3 {
            0 => Status::Absent,
            1 => Status::Accessed,
            2 => Status::ReadAhead,
            _ => Status::Transient,
        }
    }

    /// The frequency level and the gap level together. Pages of one class are expected to behave
    /// alike.
    pub(super) fn class(self) -> usize {
        (self.0 >> CLASS_SHIFT) as usize % CLASSES
    }

    pub(super) fn frequency_level(self) -> usize {
        self.class() / GAP_LEVELS
    }

    pub(super) fn file(self) -> usize {
        (self.0 >> FILE_SHIFT) as usize % FILES
    }

    /// The access count, in which old accesses have decayed.
    pub(super) fn accesses(self) -> f32 {
        f32::from((self.0 >> ACCESSES_SHIFT) as u16) / ONE_ACCESS
    }

    /// Whether the page's last access was a hit, or came within one pool size of the access before
    /// it, so that it would have been a hit under LRU.
    pub(super) fn is_hot(self) -> bool {
        self.0 & HOT != 0
    }

    /// Whether the page has had a correlated hit since its last counted access.
    pub(super) fn had_correlated_hit(self) -> bool {
        self.0 & HAD_CORRELATED_HIT != 0
    }

    /// Whether scan protection was active when this ghost's page was evicted.
    pub(super) fn was_evicted_during_scan(self) -> bool {
        self.0 & EVICTED_DURING_SCAN != 0
    }

    /// Whether the page is in the victim queue.
    pub(super) fn is_queued(self) -> bool {
        self.0 & QUEUED != 0
    }
}
