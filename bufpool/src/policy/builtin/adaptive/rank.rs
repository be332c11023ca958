//! The order in which pages leave.

use crate::policy::FrameId;

/// The coarse order. Within a tier, worth decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tier {
    Ordinary = 0,
    /// Read ahead less than a turnover ago.
    Awaited = 1,
    /// Part of the working set, while a scan runs.
    Shielded = 2,
    /// Just loaded by a ring or a read-ahead, which is about to want it.
    InGrace = 3,
}

/// Worth and age are kept as the leading bits of a float, which sort as the float does. Its sign is
/// left out, and its exponent takes 8 bits.
const WORTH_BITS: u32 = 16;
const AGE_BITS: u32 = 14;
const AGE_SHIFT: u32 = u32::BITS;
const WORTH_SHIFT: u32 = AGE_SHIFT + AGE_BITS;
const TIER_SHIFT: u32 = WORTH_SHIFT + WORTH_BITS;
const UNSIGNED_FLOAT_BITS: u32 = 31;

/// A frame and its place in the order, in one word that sorts quickly. The lowest goes first: by
/// tier, then by worth, then the youngest, which holds part of a loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank(u64);

impl Rank {
    pub(super) const LAST: Self = Self(u64::MAX);

    #[inline]
    pub(super) fn new(tier: Tier, worth: f32, age: u32, frame: FrameId) -> Self {
        let leading = |value: f32, bits| u64::from(value.to_bits() >> (UNSIGNED_FLOAT_BITS - bits));
        Self(
            (tier as u64) << TIER_SHIFT
                | leading(worth, WORTH_BITS) << WORTH_SHIFT
                | leading(age as f32, AGE_BITS) << AGE_SHIFT
                | frame as u64,
        )
    }

    #[inline]
    pub(super) fn frame(self) -> FrameId {
        self.0 as u32 as FrameId
    }

    /// A page that is worth more than this does not rank lower.
    pub(super) fn greatest_worth(self) -> f32 {
        if self.0 >> TIER_SHIFT != Tier::Ordinary as u64 {
            return f32::INFINITY;
        }
        f32::from_bits(((self.0 >> WORTH_SHIFT) as u32 + 1) << (UNSIGNED_FLOAT_BITS - WORTH_BITS))
    }
}
