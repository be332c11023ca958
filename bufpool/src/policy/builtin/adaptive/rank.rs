//! The order in which pages are evicted.

use crate::id::FrameId;

/// Pages of lower priority are evicted first. Within one priority, hit density decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Priority {
    Normal = 0,
    /// The page was read ahead less than one pool size ago, and has not been accessed yet.
    ReadAhead = 1,
    /// The page belongs to the working set, and a scan is running.
    ScanProtected = 2,
    /// A ring buffer or read-ahead has just loaded the page, and is about to access it.
    JustLoaded = 3,
}

/// Hit density and age are stored as the leading bits of a float, which sort as the float does. The
/// sign is left out, and the exponent takes 8 of the bits.
const DENSITY_BITS: u32 = 16;
const AGE_BITS: u32 = 14;
const AGE_SHIFT: u32 = u32::BITS;
const DENSITY_SHIFT: u32 = AGE_SHIFT + AGE_BITS;
const PRIORITY_SHIFT: u32 = DENSITY_SHIFT + DENSITY_BITS;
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
        let leading = |value: f32, bits| u64::from(value.to_bits() >> (UNSIGNED_FLOAT_BITS - bits));
        Self(
            (priority as u64) << PRIORITY_SHIFT
                | leading(density, DENSITY_BITS) << DENSITY_SHIFT
                | leading(age as f32, AGE_BITS) << AGE_SHIFT
                | frame as u64,
        )
    }

    #[inline]
    pub(super) fn frame(self) -> FrameId {
        self.0 as u32 as FrameId
    }

    /// The part that decides the order.
    pub(super) fn without_frame(self) -> u32 {
        (self.0 >> AGE_SHIFT) as u32
    }

    /// An upper bound on the hit density of any page that ranks below this one.
    pub(super) fn max_density(self) -> f32 {
        if self.0 >> PRIORITY_SHIFT != Priority::Normal as u64 {
            return f32::INFINITY;
        }
        f32::from_bits(
            ((self.0 >> DENSITY_SHIFT) as u32 + 1) << (UNSIGNED_FLOAT_BITS - DENSITY_BITS),
        )
    }
}
