//! The rows, and the answers that every contender must give.

use std::ops::Range;

pub(crate) const VALUE_BYTES: usize = 120;
pub(crate) const ROW_BYTES: usize = size_of::<u64>() + VALUE_BYTES;

pub(crate) type Row = (u64, [u8; VALUE_BYTES]);

/// The key of row `number`. Keys are distinct, because each step can be undone, and they come in a
/// random order. They have 56 bits, which SQLite stores in 8 bytes as the others do.
pub(crate) fn key(number: usize) -> u64 {
    let scramble = |bits: u64| (bits ^ bits >> 28).wrapping_mul(0x9E37_79B9_7F4A_7C15) % (1 << 56);
    scramble(scramble(scramble(number as u64)))
}

fn value(key: u64) -> [u8; VALUE_BYTES] {
    let mut value = [0; VALUE_BYTES];
    fastrand::Rng::with_seed(key).fill(&mut value);
    value
}

pub(crate) fn rows(numbers: Range<usize>) -> Vec<Row> {
    numbers.map(key).map(|key| (key, value(key))).collect()
}

pub(crate) fn sorted_keys(count: usize) -> Vec<u64> {
    let mut keys = Vec::from_iter((0..count).map(key));
    keys.sort_unstable();
    keys
}

/// A checksum of a sequence of rows. It reads every byte, and depends on the order of the rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Digest(u64);

impl Digest {
    pub(crate) fn of(keys: impl IntoIterator<Item = u64>) -> Self {
        let mut digest = Self::default();
        keys.into_iter().for_each(|key| digest.add(key, &value(key)));
        digest
    }

    #[inline]
    pub(crate) fn add(&mut self, key: u64, value: &[u8]) {
        let words = value.as_chunks().0.iter().map(|&word| u64::from_le_bytes(word));
        let sum = words.fold(key ^ value.len() as u64, u64::wrapping_add);
        self.0 = self.0.wrapping_mul(31).wrapping_add(sum);
    }
}
