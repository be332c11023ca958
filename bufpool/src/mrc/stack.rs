//! The LRU stack (Mattson, Gecsei, Slutz and Traiger, 1970), which gives each access's stack depth.

const ABSENT: u32 = u32::MAX;

/// Orders the items `0..capacity` by recency. An access takes amortised logarithmic time and never
/// allocates.
///
/// Each item holds the timestamp of its last access. Its depth is the number of later timestamps
/// that are in use.
#[derive(Debug)]
pub struct LruStack {
    stamps: Vec<u32>,
    /// The item that each stamp was given to.
    owners: Vec<u32>,
    /// A bit for each stamp in use.
    in_use: Vec<u64>,
    /// A Fenwick tree over the counts of bits in those words.
    sums: Vec<u32>,
    next_stamp: usize,
    len: u32,
}

impl LruStack {
    /// The most items that 32-bit stamps can serve.
    pub const MAX_CAPACITY: usize = 1 << 30;

    /// Creates an empty stack. `capacity` is limited to [`MAX_CAPACITY`](Self::MAX_CAPACITY).
    pub fn new(capacity: usize) -> Self {
        let capacity = capacity.min(Self::MAX_CAPACITY);
        // With twice as many stamps as items, renumbering costs two steps for each access.
        let words = capacity / 32 + 1;
        Self {
            stamps: vec![ABSENT; capacity],
            owners: vec![0; words * 64],
            in_use: vec![0; words],
            sums: vec![0; words],
            next_stamp: 0,
            len: 0,
        }
    }

    /// Moves `item` to the top. Returns the number of items that were above it, or `None` if it is
    /// new.
    #[inline]
    pub fn touch(&mut self, item: u32) -> Option<u32> {
        let stamp = self.stamps[item as usize];
        let depth = (stamp != ABSENT).then(|| self.later_than(stamp as usize));
        if depth != Some(0) {
            self.remove(item);
            if self.next_stamp == self.owners.len() {
                self.renumber();
            }
            self.push(item);
        }
        depth
    }

    #[inline]
    pub(super) fn remove(&mut self, item: u32) {
        let stamp = std::mem::replace(&mut self.stamps[item as usize], ABSENT);
        if stamp != ABSENT {
            self.flip(stamp as usize, -1);
        }
    }

    #[inline]
    fn push(&mut self, item: u32) {
        self.stamps[item as usize] = self.next_stamp as u32;
        self.owners[self.next_stamp] = item;
        self.flip(self.next_stamp, 1);
        self.next_stamp += 1;
    }

    #[inline]
    fn flip(&mut self, stamp: usize, change: i32) {
        let mut word = stamp / 64;
        self.in_use[word] ^= 1 << (stamp % 64);
        self.len = self.len.wrapping_add_signed(change);
        while let Some(sum) = self.sums.get_mut(word) {
            *sum = sum.wrapping_add_signed(change);
            word |= word + 1;
        }
    }

    #[inline]
    fn later_than(&self, stamp: usize) -> u32 {
        let mut words = stamp / 64;
        let mut up_to_it = (self.in_use[words] << (63 - stamp % 64)).count_ones();
        while words > 0 {
            up_to_it += self.sums[words - 1];
            words &= words - 1;
        }
        self.len - up_to_it
    }

    /// Closes the gaps between the stamps in use.
    #[cold]
    fn renumber(&mut self) {
        self.in_use.fill(0);
        self.sums.fill(0);
        (self.next_stamp, self.len) = (0, 0);
        for stamp in 0..self.owners.len() {
            let item = self.owners[stamp];
            if self.stamps[item as usize] == stamp as u32 {
                self.push(item);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn depths_are_positions_in_a_plain_list() {
        let mut random = fastrand::Rng::with_seed(1);
        for capacity in [1, 2, 31, 32, 33, 300] {
            let (mut stack, mut list) = (LruStack::new(capacity as usize), Vec::new());
            for _ in 0..5000 {
                let item = random.u32(..capacity);
                let depth = list.iter().position(|&other| other == item);
                list.retain(|&other| other != item);
                if random.u8(..10) == 0 {
                    stack.remove(item);
                } else {
                    list.insert(0, item);
                    assert_eq!(stack.touch(item), depth.map(|depth| depth as u32));
                }
            }
        }
    }
}
