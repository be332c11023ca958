//! The order in which pages are evicted.

use crate::id::FrameId;

/// Pages of lower priority are evicted first. Within one priority, hit density decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Priority {
    Normal = 0,
    /// The page is not hot, but it is from before the scan that is running.
    BeforeScan = 1,
    /// The page was read ahead less than one pool size ago, and has not been accessed yet.
    ReadAhead = 2,
    /// The page belongs to the working set, and a scan is running.
    ScanProtected = 3,
    /// A ring buffer or read-ahead has just loaded the page, and is about to access it.
    JustLoaded = 4,
}

/// Hit density and age are stored as the leading bits of a float, which sort as the float does. The
/// sign is left out, and the exponent takes 8 of the bits.
const DENSITY_BITS: u32 = 16;
const AGE_BITS: u32 = 13;
const UNSIGNED_FLOAT_BITS: u32 = 31;

/// A frame and its place in the eviction order, in one word that sorts quickly. Ranks compare by
/// priority, then by hit density, then by age. Among equals the youngest page is evicted first,
/// which keeps part of a looping scan resident.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank(u64);

impl Rank {
    pub(super) const LAST: Self = Self(u64::MAX);

    #[inline]
    pub(super) fn new(priority: Priority, density: f32, age: u32, frame: FrameId) -> Self {
        Self(u64::from(Self::order(priority, density, age)) << u32::BITS | frame as u64)
    }

    /// A rank [without its frame](Self::without_frame).
    #[inline(always)]
    pub(super) fn order(priority: Priority, density: f32, age: u32) -> u32 {
        let leading = |value: f32, bits| value.to_bits() >> (UNSIGNED_FLOAT_BITS - bits);
        // Ages are below 2^31, and a signed number converts faster.
        (priority as u32) << (DENSITY_BITS + AGE_BITS)
            | leading(density, DENSITY_BITS) << AGE_BITS
            | leading((age & i32::MAX as u32) as i32 as f32, AGE_BITS)
    }

    #[inline]
    pub(super) fn frame(self) -> FrameId {
        self.0 as u32 as FrameId
    }

    /// The part that decides the order.
    pub(super) fn without_frame(self) -> u32 {
        (self.0 >> u32::BITS) as u32
    }
}
