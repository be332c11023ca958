//! Range scans that do not evict the pool's hot pages.
//!
//! A scan copies one leaf at a time, and descends from the root again to find the next leaf. It
//! therefore holds no latch between items, and leaves need no sibling pointers. A long scan reads
//! its leaves through a ring buffer. Inner nodes are always read in the ordinary way.

use std::io;
use std::iter::once;
use std::ops::Range;

use bufpool::{PoolFile, Ring, Strategy};

use crate::node::{Cell, Node};
use crate::tree::descend;

/// A scan counts as long after this many leaves. A short one is not worth a ring buffer, or a
/// hand-over to the pool's I/O threads.
const SHORT: usize = 6;
/// The maximum number of leaves to read ahead in a long scan.
const WINDOW: usize = 16;

/// A key and its value.
pub(crate) type Entry = (Vec<u8>, Vec<u8>);

/// Returns each key once, in order. It is not a snapshot, so it may or may not see a concurrent
/// change. The scan ends after an error.
pub(crate) struct Scan<'a> {
    file: &'a PoolFile,
    ring: Option<Ring<'a>>,
    leaves_read: usize,
    leaf: Node<Vec<u8>>,
    /// The cells of `leaf` that are still to be returned.
    cells: Range<usize>,
    /// The key at which to continue after `cells`, or `None` at the end of the scan.
    from: Option<Vec<u8>>,
    end: Option<Vec<u8>>,
}

impl<'a> Scan<'a> {
    pub(crate) fn new(file: &'a PoolFile, from: &[u8], end: Option<&[u8]>) -> Self {
        let (from, end) = (Some(from.to_vec()), end.map(<[u8]>::to_vec));
        Self { file, ring: None, leaves_read: 0, leaf: Node(Vec::new()), cells: 0..0, from, end }
    }

    /// Like [`next`](Iterator::next), but lends the key and the value instead of allocating them.
    #[inline]
    pub(crate) fn next_cell(&mut self) -> io::Result<Option<Cell<'_>>> {
        while self.cells.is_empty()
            && let Some(from) = self.from.take()
        {
            self.copy_leaf(&from)?;
        }
        Ok(self.cells.next().map(|index| self.leaf.cell(index)))
    }

    fn copy_leaf(&mut self, from: &[u8]) -> bufpool::Result<()> {
        let is_wanted = |key: &[u8]| self.end.as_deref().is_none_or(|end| key < end);
        // The next leaf starts at the separator to the right of the path, in the lowest node that
        // has such a separator.
        let mut next = None;
        let (parent, index) = descend(self.file, from, |node, index| {
            if index + 1 < node.len() {
                node.cell(index + 1).0.clone_into(next.get_or_insert_default());
            }
        })?;
        // Leaves are not stored in key order, so the pages to read ahead come from the parent.
        let ahead = (index + 1..parent.len()).take_while(|&index| is_wanted(parent.cell(index).0));
        let (page, ahead) = (parent.child(index), ahead.map(|index| parent.child(index)));

        self.leaves_read += 1;
        let leaf = if self.leaves_read <= SHORT {
            // Many scans end in their first leaf. One that goes on reads its next few together.
            if self.leaves_read > 1 && !self.file.is_resident(page) {
                let count = (SHORT - self.leaves_read).min(self.file.pool().frame_count() / 64);
                // If a page can't be read, the scan fails only when it needs that page.
                _ = self.file.read_many(&Vec::from_iter(once(page).chain(ahead.take(count))));
            }
            self.file.read(page)?
        } else {
            let ring = self.ring.get_or_insert_with(|| self.file.ring(Strategy::BulkRead));
            let (leaf, window) = (ring.read(page)?, (ring.frame_count() / 2).clamp(1, WINDOW));
            if index % window == 0 {
                ring.prefetch(ahead.take(window));
            }
            leaf
        };
        leaf[..].clone_into(&mut self.leaf.0);

        let position = |key| self.leaf.search(key).unwrap_or_else(|next| next);
        self.cells = position(from)..self.end.as_deref().map_or(self.leaf.len(), position);
        self.from = next.filter(|key| is_wanted(key));
        Ok(())
    }
}

impl Iterator for Scan<'_> {
    type Item = io::Result<Entry>;

    fn next(&mut self) -> Option<Self::Item> {
        let cell = self.next_cell().transpose()?;
        Some(cell.map(|(key, value)| (key.to_vec(), value.to_vec())))
    }
}
