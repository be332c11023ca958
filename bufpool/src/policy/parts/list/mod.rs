//! A doubly linked list of small integers.

mod search;

use std::fmt;

use search::Cursors;

use crate::policy::parts::describe::section;
use crate::policy::replacer::{Frames, Section};

/// The sentinel node of the circular list. Node 0 is unused, so that zeroed links mean "not in the
/// list".
const ENDS: u32 = 1;
const FIRST_NODE: usize = 2;
const PREV: usize = 0;
const NEXT: usize = 1;

/// A doubly linked list of indices below a fixed capacity, such as
/// [frames](crate::policy::FrameId). Each index is in the list at most once.
///
/// The list takes 8 bytes for each possible index and allocates only when it is created. Inserting,
/// moving and removing an index take O(1) time. By convention the newest index is at the front.
///
/// ```
/// let mut recency = bufpool::policy::List::new(8);
/// for frame in [3, 5, 7, 3] {
///     recency.push_front(frame);
/// }
/// assert!(recency.iter().eq([3, 7, 5]));
/// ```
///
/// # Panics
/// Each method that takes an index panics if the index is not below the capacity.
#[derive(Clone)]
pub struct List {
    links: Vec<[u32; 2]>,
    len: usize,
    cursors: Cursors,
}

#[inline]
fn node_of(index: usize) -> usize {
    index.saturating_add(FIRST_NODE)
}

#[inline]
fn index_of(node: u32) -> Option<usize> {
    (node as usize).checked_sub(FIRST_NODE)
}

impl List {
    /// Creates an empty list for the indices `0..capacity`.
    ///
    /// # Panics
    /// If the capacity does not fit in 32 bits.
    pub fn new(capacity: usize) -> Self {
        assert!(u32::try_from(node_of(capacity)).is_ok(), "a list's capacity must fit in 32 bits");
        let mut links = vec![[0; 2]; node_of(capacity)];
        links[ENDS as usize] = [ENDS; 2];
        Self { links, len: 0, cursors: Cursors::START }
    }

    /// Returns the number of indices in the list.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Returns whether the list is empty.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Returns whether `index` is in the list.
    #[inline]
    pub fn contains(&self, index: usize) -> bool {
        self.links[node_of(index)][NEXT] != 0
    }

    /// Returns the first index.
    #[inline]
    pub fn front(&self) -> Option<usize> {
        index_of(self.links[ENDS as usize][NEXT])
    }

    /// Returns the last index.
    #[inline]
    pub fn back(&self) -> Option<usize> {
        index_of(self.links[ENDS as usize][PREV])
    }

    /// The index before `index`, if `index` is in the list and is not the first.
    #[inline]
    pub(crate) fn prev(&self, index: usize) -> Option<usize> {
        index_of(self.links[node_of(index)][PREV])
    }

    /// Inserts `index` at the front, or moves it there if it is already in the list.
    #[inline]
    pub fn push_front(&mut self, index: usize) {
        self.move_after(ENDS, index);
    }

    /// Inserts `index` at the back, or moves it there if it is already in the list.
    #[inline]
    pub fn push_back(&mut self, index: usize) {
        self.remove(index);
        self.move_after(self.links[ENDS as usize][PREV], index);
    }

    /// Puts `index` directly behind `anchor`, moving it if it is in the list already.
    ///
    /// # Panics
    /// If `anchor` is not in the list, or is `index`.
    #[inline]
    pub(crate) fn insert_after(&mut self, anchor: usize, index: usize) {
        assert!(self.contains(anchor) && anchor != index, "the anchor must be another in the list");
        self.move_after(node_of(anchor) as u32, index);
    }

    /// Removes `index`, and returns whether it was in the list.
    #[inline]
    pub fn remove(&mut self, index: usize) -> bool {
        let [prev, next] = std::mem::take(&mut self.links[node_of(index)]);
        if next == 0 {
            return false;
        }
        self.cursors.step_off(node_of(index) as u32, next);
        self.links[prev as usize][NEXT] = next;
        self.links[next as usize][PREV] = prev;
        self.len -= 1;
        true
    }

    /// Removes the last index and returns it.
    #[inline]
    pub fn pop_back(&mut self) -> Option<usize> {
        self.back().inspect(|&index| _ = self.remove(index))
    }

    /// Iterates over the indices from front to back. Reverse the iterator to start at the back.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = usize> + ExactSizeIterator + '_ {
        Iter { list: self, ends: self.links[ENDS as usize], left: self.len }
    }

    /// Lists the pages in a list of frames from front to back, for
    /// [`describe`](crate::policy::Replacer::describe).
    pub fn describe(&self, title: impl Into<String>, frames: Frames<'_>) -> Section {
        section(title, frames, self.iter(), |_| String::new())
    }

    #[inline]
    fn move_after(&mut self, anchor: u32, index: usize) {
        let (links, node) = (self.links.as_mut_slice(), node_of(index));
        // An absent node has node 0 on both sides, so unlinking it changes nothing.
        let [prev, next] = links[node];
        self.cursors.step_off(node as u32, next);
        links[prev as usize][NEXT] = next;
        links[next as usize][PREV] = prev;
        let behind = std::mem::replace(&mut links[anchor as usize][NEXT], node as u32);
        links[behind as usize][PREV] = node as u32;
        links[node] = [anchor, behind];
        self.len += usize::from(next == 0);
    }
}

impl fmt::Debug for List {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

struct Iter<'a> {
    list: &'a List,
    /// The node that comes next in each direction.
    ends: [u32; 2],
    left: usize,
}

impl Iter<'_> {
    #[inline]
    fn step(&mut self, direction: usize) -> Option<usize> {
        self.left = self.left.checked_sub(1)?;
        let node = self.ends[direction];
        self.ends[direction] = self.list.links[node as usize][direction];
        index_of(node)
    }
}

impl Iterator for Iter<'_> {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        self.step(NEXT)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl DoubleEndedIterator for Iter<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<usize> {
        self.step(PREV)
    }
}

impl ExactSizeIterator for Iter<'_> {}
