//! A node of the tree, stored as a slotted page. It holds sorted cells, and each cell is a key and
//! a value.
//!
//! ```text
//! level | count | end | a slot per cell, in key order -> ... free ... <- cells
//! ```
//!
//! The header fields and the slots are `u16`s. A slot holds the offset of its cell. A cell consists
//! of the key's length, the value's length, the key and the value.
//!
//! Leaves have level 0. In an inner node, each value is the page number of a child, and its key is
//! the lowest key that belongs in that child. The first key of an inner node is empty.

use std::cmp::Ordering;
use std::hint::black_box;

pub(crate) type Cell<'a> = (&'a [u8], &'a [u8]);

const LEVEL: usize = 0;
const COUNT: usize = 2;
/// Where the free space ends and the cells begin.
const END: usize = 4;
const SLOTS: usize = 6;
const SLOT_SIZE: usize = 2;
const LENGTHS_SIZE: usize = 4;
const CACHE_LINE: usize = 64;

/// Interprets a page as a node. `P` is usually a page guard.
pub(crate) struct Node<P>(pub(crate) P);

impl<P: AsRef<[u8]>> Node<P> {
    pub(crate) fn level(&self) -> usize {
        self.field(LEVEL)
    }

    pub(crate) fn len(&self) -> usize {
        self.field(COUNT)
    }

    pub(crate) fn cell(&self, index: usize) -> Cell<'_> {
        self.cell_at(self.field(slot(index)))
    }

    pub(crate) fn cells(&self) -> impl Iterator<Item = Cell<'_>> {
        (0..self.len()).map(|index| self.cell(index))
    }

    /// Returns the index of `key`, or as the error the index at which it would be inserted.
    pub(crate) fn search(&self, key: &[u8]) -> Result<usize, usize> {
        // Borrow the bytes once, and not through the guard at each step.
        let node = Node(self.0.as_ref());
        let (slots, _) = node.0[SLOTS..slot(node.len())].as_chunks();
        slots.binary_search_by(|&slot| compare(node.key_at(u16::from_le_bytes(slot).into()), key))
    }

    /// Loads the node into the CPU's cache before a search. These loads overlap, whereas each step
    /// of a binary search would wait for its own cache miss. In a large tree that halves a lookup.
    pub(crate) fn preload(&self) {
        black_box(self.0.as_ref().iter().step_by(CACHE_LINE).fold(0, |all, byte| all | byte));
    }

    /// The index of the child in which `key` belongs.
    pub(crate) fn route(&self, key: &[u8]) -> usize {
        self.search(key).unwrap_or_else(|next| next - 1)
    }

    pub(crate) fn child(&self, index: usize) -> u64 {
        u64::from_le_bytes(self.cell(index).1.try_into().expect("a child has a page number"))
    }

    /// Whether a [`put`](Self::put) would fit.
    pub(crate) fn has_space(&self, key: &[u8], value_len: usize) -> bool {
        match self.search(key) {
            Ok(index) => value_len <= self.free() + self.cell(index).1.len(),
            Err(_) => self.has_space_for_new(key.len() + value_len),
        }
    }

    /// Returns whether a new cell would fit, if its key and value have `len` bytes together.
    pub(crate) fn has_space_for_new(&self, len: usize) -> bool {
        SLOT_SIZE + LENGTHS_SIZE + len <= self.free()
    }

    fn key_at(&self, start: usize) -> &[u8] {
        &self.0.as_ref()[start + LENGTHS_SIZE..][..self.field(start)]
    }

    fn cell_at(&self, start: usize) -> Cell<'_> {
        let (key, rest) = self.0.as_ref()[start + LENGTHS_SIZE..].split_at(self.field(start));
        (key, &rest[..self.field(start + 2)])
    }

    fn free(&self) -> usize {
        self.field(END) - slot(self.len())
    }

    fn field(&self, offset: usize) -> usize {
        let bytes = &self.0.as_ref()[offset..offset + 2];
        u16::from_le_bytes([bytes[0], bytes[1]]).into()
    }
}

impl<P: AsRef<[u8]> + AsMut<[u8]>> Node<P> {
    /// Makes this an empty node, whatever the page held.
    pub(crate) fn clear(&mut self, level: usize) {
        self.set_field(LEVEL, level);
        self.set_field(COUNT, 0);
        self.set_field(END, self.0.as_ref().len());
    }

    /// Adds or replaces a cell. The caller must have checked that [it fits](Self::has_space).
    pub(crate) fn put(&mut self, key: &[u8], value: &[u8]) {
        assert!(self.has_space(key, value.len()));
        let index = self.search(key).inspect(|&old| self.remove_at(old)).unwrap_or_else(|new| new);
        let (count, start) = (self.len(), self.field(END) - LENGTHS_SIZE - key.len() - value.len());
        let page = self.0.as_mut();
        page[start + LENGTHS_SIZE..][..key.len()].copy_from_slice(key);
        page[start + LENGTHS_SIZE + key.len()..][..value.len()].copy_from_slice(value);
        page.copy_within(slot(index)..slot(count), slot(index + 1));
        self.set_field(start, key.len());
        self.set_field(start + 2, value.len());
        self.set_field(slot(index), start);
        self.set_field(COUNT, count + 1);
        self.set_field(END, start);
    }

    pub(crate) fn remove(&mut self, key: &[u8]) {
        if let Ok(index) = self.search(key) {
            self.remove_at(index);
        }
    }

    /// Removes a cell and compacts the page, so that the free space is always contiguous.
    fn remove_at(&mut self, index: usize) {
        let (key, value) = self.cell(index);
        let size = LENGTHS_SIZE + key.len() + value.len();
        let (count, end, start) = (self.len(), self.field(END), self.field(slot(index)));
        self.0.as_mut().copy_within(end..start, end + size);
        self.0.as_mut().copy_within(slot(index + 1)..slot(count), slot(index));
        for slot in (0..count - 1).map(slot) {
            if self.field(slot) < start {
                self.set_field(slot, self.field(slot) + size);
            }
        }
        self.set_field(COUNT, count - 1);
        self.set_field(END, end + size);
    }

    fn set_field(&mut self, offset: usize, value: usize) {
        self.0.as_mut()[offset..][..2].copy_from_slice(&(value as u16).to_le_bytes());
    }
}

/// Orders keys as `Ord` does, but eight bytes at a time and without a call to `memcmp`.
#[inline]
pub(crate) fn compare(mut left: &[u8], mut right: &[u8]) -> Ordering {
    while let (Some(a), Some(b)) = (left.split_first_chunk(), right.split_first_chunk()) {
        if a.0 != b.0 {
            return u64::from_be_bytes(*a.0).cmp(&u64::from_be_bytes(*b.0));
        }
        (left, right) = (a.1, b.1);
    }
    left.iter().cmp(right)
}

fn slot(index: usize) -> usize {
    SLOTS + index * SLOT_SIZE
}
