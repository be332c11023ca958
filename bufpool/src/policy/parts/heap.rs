//! A priority queue of frames, from which any frame can be removed.

use crate::id::FrameId;

/// Four children halve the depth, and their keys fill one cache line.
const CHILDREN: usize = 4;

/// Orders frames by ascending key, and by frame number among equal keys. Only `new` allocates.
pub(crate) struct Heap {
    entries: Vec<(u64, u32)>,
    /// Each frame's position in `entries` plus 1, or 0 if the frame is not in the heap.
    positions: Vec<u32>,
}

impl Heap {
    pub(crate) fn new(frames: usize) -> Self {
        Self { entries: Vec::with_capacity(frames), positions: vec![0; frames] }
    }

    pub(crate) fn first(&self) -> Option<FrameId> {
        self.iter().next()
    }

    /// The frames level by level, which is only roughly in order of their keys.
    pub(crate) fn iter(&self) -> impl Iterator<Item = FrameId> {
        self.entries.iter().map(|&(_, frame)| frame as usize)
    }

    /// Adds a `frame` that is not in the heap.
    pub(crate) fn push(&mut self, frame: FrameId, key: u64) {
        let entry = (key, frame as u32);
        self.entries.push(entry);
        self.sift(self.entries.len() - 1, entry);
    }

    /// Removes `frame`, and returns whether it was in the heap.
    pub(crate) fn remove(&mut self, frame: FrameId) -> bool {
        let Some(position) = std::mem::take(&mut self.positions[frame]).checked_sub(1) else {
            return false;
        };
        if let Some(last) = self.entries.pop()
            && (position as usize) < self.entries.len()
        {
            self.sift(position as usize, last);
        }
        true
    }

    /// Whether each entry has the key that `key` gives, is not less than its parent, and has its
    /// position recorded.
    pub(crate) fn is_valid(&self, key: impl Fn(FrameId) -> u64) -> bool {
        self.entries.iter().enumerate().all(|(position, &entry)| {
            let frame = entry.1 as usize;
            entry.0 == key(frame)
                && self.entries[position.saturating_sub(1) / CHILDREN] <= entry
                && self.positions[frame] as usize == position + 1
        })
    }

    /// Moves the hole at `position` up or down to where `entry` belongs, and fills it.
    fn sift(&mut self, mut position: usize, entry: (u64, u32)) {
        while position > 0 && entry < self.entries[(position - 1) / CHILDREN] {
            let parent = (position - 1) / CHILDREN;
            self.put(position, self.entries[parent]);
            position = parent;
        }
        while let Some(child) = self.least_child(position)
            && self.entries[child] < entry
        {
            self.put(position, self.entries[child]);
            position = child;
        }
        self.put(position, entry);
    }

    fn least_child(&self, position: usize) -> Option<usize> {
        let first = CHILDREN * position + 1;
        (first..self.entries.len().min(first + CHILDREN)).min_by_key(|&child| self.entries[child])
    }

    fn put(&mut self, position: usize, entry: (u64, u32)) {
        self.entries[position] = entry;
        self.positions[entry.1 as usize] = position as u32 + 1;
    }
}
