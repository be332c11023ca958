//! The B+tree.
//!
//! The tree uses latch coupling: a thread latches a child before it releases the parent, so it
//! never follows a stale pointer. Latches are always taken from the root downward, so there is no
//! deadlock.
//!
//! Most changes need a write latch only on the leaf. A change that splits or frees nodes starts
//! again from the root, and takes write latches on the way down.

use std::io;

use bufpool::{PoolFile, ReadGuard, Result, WriteGuard};

use crate::journal::{Change, Journal, commit};
use crate::log::Reservation;
use crate::node::Node;

/// The maximum length of a key. With this limit, a node has at least seven children before it
/// splits.
pub(crate) const MAX_KEY: usize = 512;
/// The maximum length of a value. Any two cells fit in a page, so a full leaf can always be split.
pub(crate) const MAX_VALUE: usize = 1024;
pub(crate) const PAGE_SIZE: usize = 4096;

/// The root never moves, and is never a leaf.
pub(crate) const ROOT: u64 = 0;

/// Creates an empty tree if the file has none yet.
pub(crate) fn create_if_missing(journal: &Journal) -> io::Result<()> {
    let (reservation, file) = (journal.reserve()?, &journal.file);
    file.redo_allocate(ROOT)?;
    let root = file.write(ROOT)?;
    if root.lsn() == 0 {
        let leaf = file.allocate()?;
        let pointer = leaf.number().to_le_bytes();
        let above = Change::Format { level: 1, cells: vec![(b"", &pointer)] };
        commit(reservation, [(root, above), (leaf, Change::Format { level: 0, cells: vec![] })]);
    }
    Ok(())
}

/// Descends to the parent of `key`'s leaf, and returns the parent with the leaf's index in it.
/// Calls `visit` with each node on the path and the index of the child that is followed.
pub(crate) fn descend<'a>(
    file: &'a PoolFile,
    key: &[u8],
    mut visit: impl FnMut(&Node<ReadGuard<'a>>, usize),
) -> Result<(Node<ReadGuard<'a>>, usize)> {
    let mut node = Node(file.read(ROOT)?);
    loop {
        let index = node.route(key);
        visit(&node, index);
        if node.level() == 1 {
            return Ok((node, index));
        }
        // The assignment drops the parent's guard, after the child's has been taken.
        node = Node(file.read(node.child(index))?);
        node.preload();
    }
}

/// Finds `key`'s leaf, and latches it by calling `latch`.
fn leaf<G: AsRef<[u8]>>(
    file: &PoolFile,
    key: &[u8],
    latch: impl FnOnce(u64) -> Result<G>,
) -> Result<Node<G>> {
    let (parent, index) = descend(file, key, |_, _| ())?;
    latch(parent.child(index)).map(Node).inspect(Node::preload)
}

/// Starts reading the leaves of `keys`. It is only a hint, so a leaf may be split or freed
/// meanwhile, and an error is left for the real request to meet.
pub(crate) fn prefetch<'k>(file: &PoolFile, keys: impl Iterator<Item = &'k [u8]>) {
    let parents = keys.map_while(|key| descend(file, key, |_, _| ()).ok());
    file.prefetch(parents.map(|(parent, index)| parent.child(index)));
}

pub(crate) fn get<T>(
    file: &PoolFile,
    key: &[u8],
    read: impl FnOnce(&[u8]) -> T,
) -> Result<Option<T>> {
    let leaf = leaf(file, key, |page| file.read(page))?;
    Ok(leaf.search(key).ok().map(|index| read(leaf.cell(index).1)))
}

pub(crate) fn put(journal: &Journal, key: &[u8], value: &[u8]) -> io::Result<()> {
    let file = &journal.file;
    loop {
        let reservation = journal.reserve()?;
        let leaf = leaf(file, key, |page| file.write(page))?;
        if leaf.has_space(key, value.len()) {
            commit(reservation, [(leaf.0, Change::Put { key, value })]);
            return Ok(());
        }
        drop(leaf);
        split_highest(file, reservation, key, value.len())?;
    }
}

/// Splits the highest full node on the path to `key`. Its parent is not full, so the new separator
/// fits. If another thread has already made the split, this does nothing.
fn split_highest(
    file: &PoolFile,
    reservation: Reservation<'_>,
    key: &[u8],
    value_len: usize,
) -> Result<()> {
    let is_full = |node: &Node<WriteGuard<'_>>| match node.level() {
        0 => !node.has_space(key, value_len),
        _ => !node.has_space_for_new(MAX_KEY + size_of::<u64>()),
    };
    let mut parent = Node(file.write(ROOT)?);
    if is_full(&parent) {
        return grow(file, reservation, parent);
    }
    while parent.level() > 0 {
        let child = Node(file.write(parent.child(parent.route(key)))?);
        if is_full(&child) {
            return split(file, reservation, parent, child);
        }
        parent = child;
    }
    Ok(())
}

/// Moves the contents of the root into a new child, which can then be split like any other node.
fn grow(file: &PoolFile, reservation: Reservation<'_>, root: Node<WriteGuard<'_>>) -> Result<()> {
    let child = file.allocate()?;
    let (old, pointer) = (Node(root.0.to_vec()), child.number().to_le_bytes());
    let above = Change::Format { level: old.level() + 1, cells: vec![(b"", &pointer)] };
    let below = Change::Format { level: old.level(), cells: old.cells().collect() };
    commit(reservation, [(root.0, above), (child, below)]);
    Ok(())
}

/// Moves the upper half of `left` to a new page. One log record covers all three changed pages, so
/// the split is atomic.
fn split(
    file: &PoolFile,
    reservation: Reservation<'_>,
    parent: Node<WriteGuard<'_>>,
    left: Node<WriteGuard<'_>>,
) -> Result<()> {
    let right = file.allocate()?;
    let (old, pointer) = (Node(left.0.to_vec()), right.number().to_le_bytes());
    let (level, mut lower) = (old.level(), Vec::from_iter(old.cells()));
    let mut upper = lower.split_off(lower.len() / 2);
    let separator = upper[0].0;
    if level > 0 {
        upper[0].0 = b"";
    }
    let changes = [
        (parent.0, Change::Put { key: separator, value: &pointer }),
        (left.0, Change::Format { level, cells: lower }),
        (right, Change::Format { level, cells: upper }),
    ];
    commit(reservation, changes);
    Ok(())
}

pub(crate) fn delete(journal: &Journal, key: &[u8]) -> io::Result<bool> {
    let (reservation, file) = (journal.reserve()?, &journal.file);
    let leaf = leaf(file, key, |page| file.write(page))?;
    if leaf.len() == 1 && leaf.search(key).is_ok() {
        drop(leaf);
        return Ok(delete_last(file, reservation, key)?);
    }
    Ok(remove(reservation, leaf, key))
}

fn remove(reservation: Reservation<'_>, leaf: Node<WriteGuard<'_>>, key: &[u8]) -> bool {
    let is_there = leaf.search(key).is_ok();
    if is_there {
        commit(reservation, [(leaf.0, Change::Remove { key })]);
    }
    is_there
}

/// Deletes a key that was the only one in its leaf. Frees the leaf, and every inner node that leads
/// only to that leaf.
fn delete_last(file: &PoolFile, reservation: Reservation<'_>, key: &[u8]) -> Result<bool> {
    // `path` runs from the lowest node that has more than one child down to the leaf's parent.
    let mut path = Vec::new();
    let mut node = Node(file.write(ROOT)?);
    while node.level() > 0 {
        if node.len() > 1 {
            path.clear();
        }
        let child = Node(file.write(node.child(node.route(key)))?);
        path.push(std::mem::replace(&mut node, child));
    }
    // Free nothing if another thread has changed the leaf meanwhile, or if it is the tree's only
    // leaf.
    if node.len() != 1 || node.search(key).is_err() || path[0].len() == 1 {
        return Ok(remove(reservation, node, key));
    }
    let branch = path.remove(0);
    let old = Node(branch.0.to_vec());
    let mut cells = Vec::from_iter(old.cells());
    cells.remove(old.route(key));
    cells[0].0 = b"";
    let unlink = (branch.0, Change::Format { level: old.level(), cells });
    let frees = path.into_iter().chain([node]).map(|node| (node.0, Change::Free));
    commit(reservation, [unlink].into_iter().chain(frees));
    Ok(true)
}

/// Frees the allocated pages that are not reachable from the root, and returns their number. It
/// reads no leaves. Only recovery may call this.
///
/// The WAL rule covers writes and frees, but not allocations. A checkpoint can make another
/// thread's allocation durable before the record that uses the page. If the power then fails, the
/// page is allocated but unused.
pub(crate) fn free_orphans(file: &PoolFile) -> Result<usize> {
    let mut is_reached = vec![false; file.page_count() as usize];
    is_reached[ROOT as usize] = true;
    let mut unvisited = vec![ROOT];
    while let Some(page) = unvisited.pop() {
        let node = Node(file.read(page)?);
        for child in (0..node.len()).map(|index| node.child(index)) {
            is_reached[child as usize] = true;
            if node.level() > 1 {
                unvisited.push(child);
            }
        }
    }
    let is_orphan = |&page: &u64| !is_reached[page as usize] && file.is_allocated(page);
    let orphans = Vec::from_iter((0..file.page_count()).filter(is_orphan));
    orphans.iter().try_for_each(|&page| file.free(page))?;
    Ok(orphans.len())
}
