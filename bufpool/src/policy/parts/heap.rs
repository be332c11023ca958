//! A priority queue of frames from which any can be removed.

use crate::policy::FrameId;

/// Four children halve the depth, and their keys fill one cache line.
const CHILDREN: usize = 4;

/// Frames by ascending key, and by number among equal keys. Never allocates again.
pub(in crate::policy) struct Heap {
    entries: Vec<(u64, u32)>,
    /// Each frame's place in `entries` plus 1, or 0.
    places: Vec<u32>,
}

impl Heap {
    pub(in crate::policy) fn new(frames: usize) -> Self {
        Self { entries: Vec::with_capacity(frames), places: vec![0; frames] }
    }

    pub(in crate::policy) fn first(&self) -> Option<FrameId> {
        self.iter().next()
    }

    /// The frames, level by level: only roughly in order.
    pub(in crate::policy) fn iter(&self) -> impl Iterator<Item = FrameId> {
        self.entries.iter().map(|&(_, frame)| frame as usize)
    }

    /// Adds a `frame` that is not in the heap.
    pub(in crate::policy) fn push(&mut self, frame: FrameId, key: u64) {
        let entry = (key, frame as u32);
        self.entries.push(entry);
        self.settle(self.entries.len() - 1, entry);
    }

    /// Takes `frame` out, and says whether it was in.
    pub(in crate::policy) fn remove(&mut self, frame: FrameId) -> bool {
        let Some(place) = std::mem::take(&mut self.places[frame]).checked_sub(1) else {
            return false;
        };
        if let Some(last) = self.entries.pop()
            && (place as usize) < self.entries.len()
        {
            self.settle(place as usize, last);
        }
        true
    }

    /// Whether each entry has the key that `key` gives, follows its parent, and can be found.
    pub(in crate::policy) fn is_sound(&self, key: impl Fn(FrameId) -> u64) -> bool {
        self.entries.iter().enumerate().all(|(place, &entry)| {
            let frame = entry.1 as usize;
            entry.0 == key(frame)
                && self.entries[place.saturating_sub(1) / CHILDREN] <= entry
                && self.places[frame] as usize == place + 1
        })
    }

    /// Moves the hole at `place` up or down to where `entry` belongs, and fills it.
    fn settle(&mut self, mut place: usize, entry: (u64, u32)) {
        while place > 0 && entry < self.entries[(place - 1) / CHILDREN] {
            let parent = (place - 1) / CHILDREN;
            self.put(place, self.entries[parent]);
            place = parent;
        }
        while let Some(child) = self.least_child(place)
            && self.entries[child] < entry
        {
            self.put(place, self.entries[child]);
            place = child;
        }
        self.put(place, entry);
    }

    fn least_child(&self, place: usize) -> Option<usize> {
        let first = CHILDREN * place + 1;
        (first..self.entries.len().min(first + CHILDREN)).min_by_key(|&child| self.entries[child])
    }

    fn put(&mut self, place: usize, entry: (u64, u32)) {
        self.entries[place] = entry;
        self.places[entry.1 as usize] = place as u32 + 1;
    }
}
