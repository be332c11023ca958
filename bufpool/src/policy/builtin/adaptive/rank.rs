//! The order in which pages leave.

use crate::id::FrameId;

/// The coarse order. Within a tier, worth decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Priority {
    Normal = 0,
    /// Read ahead less than a turnover ago.
    ReadAhead = 1,
    /// Part of the working set, while a scan runs.
    ScanProtected = 2,
    /// Just loaded by a ring or a read-ahead, which is about to want it.
    JustLoaded = 3,
}

/// Worth and age are kept as the leading bits of a float, which sort as the float does. Its sign is
/// left out, and its exponent takes 8 bits.
const DENSITY_BITS: u32 = 16;
const AGE_BITS: u32 = 14;
const AGE_SHIFT: u32 = u32::BITS;
const DENSITY_SHIFT: u32 = AGE_SHIFT + AGE_BITS;
const PRIORITY_SHIFT: u32 = DENSITY_SHIFT + DENSITY_BITS;
const UNSIGNED_FLOAT_BITS: u32 = 31;

/// A frame and its place in the order, in one word that sorts quickly. The lowest goes first: by
/// tier, then by worth, then the youngest, which holds part of a loop.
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

    /// A page that is worth more than this does not rank lower.
    pub(super) fn max_density(self) -> f32 {
        if self.0 >> PRIORITY_SHIFT != Priority::Normal as u64 {
            return f32::INFINITY;
        }
        f32::from_bits(
            ((self.0 >> DENSITY_SHIFT) as u32 + 1) << (UNSIGNED_FLOAT_BITS - DENSITY_BITS),
        )
    }
}
