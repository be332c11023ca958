//! What is known of one page, resident or evicted, in one word.

/// Steps of the count of uses: used once, then counts from 1, 2, 4, 8, 16 and 32.
pub(super) const FREQUENCY_LEVELS: usize = 7;
/// Steps of the gap between a page's last two uses.
pub(super) const GAP_LEVELS: usize = 8;
/// Every value that a record's class can hold, so that a table of them needs no bounds check.
pub(super) const CLASSES: usize = 1 << (FILE_SHIFT - CLASS_SHIFT);
/// Files that are told apart. Further ones share their statistics.
pub(super) const FILES: usize = 64;
/// Ages and marks wrap at 2^31 ticks, so a page this old is made half as old.
pub(super) const MAX_AGE: u32 = 1 << 30;

const CLASS_SHIFT: u32 = 32;
const FILE_SHIFT: u32 = 38;
const STATUS_SHIFT: u32 = 44;
const HOT: u64 = 1 << 46;
const QUEUED: u64 = 1 << 47;
const HAD_CORRELATED_HIT: u64 = 1 << 48;
const ACCESSES_SHIFT: u32 = 49;
/// The count of uses is in fixed point, and saturates at 128.
const ONE_ACCESS: f32 = 256.0;
const MAX_ACCESSES: u16 = (u64::MAX >> ACCESSES_SHIFT) as u16;

const _: () = assert!(FREQUENCY_LEVELS * GAP_LEVELS < CLASSES);
const _: () = assert!(FILES == 1 << (STATUS_SHIFT - FILE_SHIFT));

/// Why a page is, or was, in the pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Status {
    /// There is no page.
    Absent = 0,
    /// It has had an ordinary use.
    Accessed = 1,
    /// It was read ahead, and not used yet.
    ReadAhead = 2,
    /// Only a ring has wanted it.
    Ring = 3,
}

/// Tables hold the bare word, in which 0 is no page, so that they can start as zeroed memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Record(pub(super) u64);

impl Record {
    pub(super) const ABSENT: Self = Self(0);

    /// A page of `file` with no past.
    pub(super) fn new(status: Status, file: u32, now: u32) -> Self {
        let file = u64::from(file) % FILES as u64;
        let accesses = ONE_ACCESS as u64;
        // The last class is beyond the steps, so it learns nothing and is worth nothing.
        let class = if status == Status::Accessed { 0 } else { CLASSES as u64 - 1 };
        Self(
            accesses << ACCESSES_SHIFT
                | (status as u64) << STATUS_SHIFT
                | file << FILE_SHIFT
                | class << CLASS_SHIFT,
        )
        .stamped(now)
    }

    /// The same page after another use, which brings its count to `accesses`. It is not queued.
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

    pub(super) fn with_correlated_hit(self) -> Self {
        Self(self.0 | HAD_CORRELATED_HIT)
    }

    /// The ticks since its last counted use, or since its load if it has had none.
    pub(super) fn age(self, now: u32) -> u32 {
        now.wrapping_sub(self.0 as u32)
    }

    pub(super) fn status(self) -> Status {
        match self.0 >> STATUS_SHIFT & 3 {
            0 => Status::Absent,
            1 => Status::Accessed,
            2 => Status::ReadAhead,
            _ => Status::Ring,
        }
    }

    /// Its step and its gap together: pages of one class are expected to behave alike.
    pub(super) fn class(self) -> usize {
        (self.0 >> CLASS_SHIFT) as usize % CLASSES
    }

    pub(super) fn frequency_level(self) -> usize {
        self.class() / GAP_LEVELS
    }

    pub(super) fn file(self) -> usize {
        (self.0 >> FILE_SHIFT) as usize % FILES
    }

    /// Its count of uses, in which old ones have faded.
    pub(super) fn accesses(self) -> f32 {
        f32::from((self.0 >> ACCESSES_SHIFT) as u16) / ONE_ACCESS
    }

    /// Whether its last use was a hit, or came soon enough to be one under LRU.
    pub(super) fn is_hot(self) -> bool {
        self.0 & HOT != 0
    }

    /// Whether it has had a hit that did not count, since the last that did.
    pub(super) fn had_correlated_hit(self) -> bool {
        self.0 & HAD_CORRELATED_HIT != 0
    }

    /// Whether it is in the queue of victims.
    pub(super) fn is_queued(self) -> bool {
        self.0 & QUEUED != 0
    }
}
