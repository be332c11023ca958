//! Ages on a logarithmic scale.

/// With two buckets for each doubling of age, the buckets reach 64 pool sizes. That is far longer
/// than a record stays in the history.
pub(super) const BUCKETS: usize = 28;

/// The first buckets are measured in 1/256 of a pool size, which is shorter than the correlated
/// reference period.
const UNITS_PER_POOL_SIZE: f32 = 256.0;
/// A float's exponent and the top bit of its fraction are its logarithm, in half octaves.
const HALF_OCTAVE_SHIFT: u32 = f32::MANTISSA_DIGITS - 2;
const FIRST: u32 = 1f32.to_bits() >> HALF_OCTAVE_SHIFT;
const LAST_START: f32 = f32::from_bits((FIRST + BUCKETS as u32 - 1) << HALF_OCTAVE_SHIFT);

/// Divides ages into buckets whose widths are in proportion to the size of the pool.
pub(super) struct AgeBuckets {
    units_per_tick: f32,
    /// The width of each bucket, in ticks.
    pub(super) widths: [f32; BUCKETS],
}

impl AgeBuckets {
    pub(super) fn new(frames: usize) -> Self {
        let units_per_tick = (UNITS_PER_POOL_SIZE / frames as f32).min(1.0);
        let start = |bucket: usize| {
            let units = f32::from_bits((FIRST + bucket as u32) << HALF_OCTAVE_SHIFT) - 1.0;
            (units / units_per_tick).ceil()
        };
        // In a small pool an early bucket contains no integer age. Its width must still not be 0.
        let widths = std::array::from_fn(|bucket| (start(bucket + 1) - start(bucket)).max(0.01));
        Self { units_per_tick, widths }
    }

    #[inline]
    pub(super) fn of(&self, age: u32) -> usize {
        // Ages are below 2^31, and a signed number converts faster.
        let units = (age & i32::MAX as u32) as i32 as f32 * self.units_per_tick + 1.0;
        // SSE2 has a minimum of floats, but none of integers.
        let units = if units < LAST_START { units } else { LAST_START };
        (units.to_bits() >> HALF_OCTAVE_SHIFT).wrapping_sub(FIRST) as usize
            % BUCKETS.next_power_of_two()
    }
}
