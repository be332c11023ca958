//! Range scans that do not evict the pool's hot pages.
//!
//! A scan reads leaves through a ring buffer, and reads inner nodes in the ordinary way. It copies
//! one leaf at a time, and descends from the root again to find the next leaf. It therefore holds
//! no latch between items, and leaves need no sibling pointers.

use std::{io, vec};

use bufpool::{PoolFile, Ring, Strategy};

use crate::node::Node;
use crate::tree::descend;

/// The maximum number of leaves to read ahead.
const WINDOW: usize = 16;

/// A key and its value.
pub(crate) type Entry = (Vec<u8>, Vec<u8>);

/// An iterator that returns each key once, in order. It is not a snapshot, so it may or may not see
/// a concurrent change.
pub(crate) struct Scan<'a> {
    file: &'a PoolFile,
    ring: Ring<'a>,
    entries: vec::IntoIter<Entry>,
    /// The key at which to continue after `entries`, or `None` at the end of the scan.
    from: Option<Vec<u8>>,
    end: Option<Vec<u8>>,
}

impl<'a> Scan<'a> {
    pub(crate) fn new(file: &'a PoolFile, from: &[u8], end: Option<&[u8]>) -> Self {
        let (from, end) = (Some(from.to_vec()), end.map(<[u8]>::to_vec));
        Self { file, ring: file.ring(Strategy::BulkRead), entries: Default::default(), from, end }
    }

    fn copy_leaf(&mut self, from: &[u8]) -> bufpool::Result<()> {
        let is_wanted = |key: &[u8]| self.end.as_deref().is_none_or(|end| key < end);
        // The next leaf starts at the separator to the right of the path, in the lowest node that
        // has such a separator.
        let mut next = None;
        let (parent, index) = descend(self.file, from, |node, index| {
            if index + 1 < node.len() {
                next = Some(node.cell(index + 1).0.to_vec());
            }
        })?;
        let leaf = Node(self.ring.read(parent.child(index))?);

        // Leaves are not stored in key order, so the pages to read ahead come from the parent.
        let window = (self.ring.frame_count() / 2).clamp(1, WINDOW);
        if index % window == 0 {
            let ahead = (index + 1..parent.len()).take(window);
            let wanted = ahead.take_while(|&index| is_wanted(parent.cell(index).0));
            self.ring.prefetch(wanted.map(|index| parent.child(index)));
        }

        let cells = leaf.cells().filter(|&(key, _)| from <= key && is_wanted(key));
        let entries = Vec::from_iter(cells.map(|(key, value)| (key.to_vec(), value.to_vec())));
        self.entries = entries.into_iter();
        self.from = next.filter(|key| is_wanted(key));
        Ok(())
    }
}

impl Iterator for Scan<'_> {
    type Item = io::Result<Entry>;

    /// The iteration ends after an error.
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(entry) = self.entries.next() {
                return Some(Ok(entry));
            }
            let from = self.from.take()?;
            if let Err(error) = self.copy_leaf(&from) {
                return Some(Err(error.into()));
            }
        }
    }
}
