//! The data structures that policies are built from.

pub(super) mod books;
pub(super) mod filtered;
pub(super) mod ghosts;
pub(super) mod heap;
pub(super) mod list;
pub(super) mod lobby;
pub(super) mod page_index;
pub(super) mod sketch;
pub(super) mod stack;
