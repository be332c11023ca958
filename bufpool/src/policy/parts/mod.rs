//! The data structures that policies are built from.

pub(super) mod books;
pub(super) mod filtered;
pub(super) mod ghosts;
pub(super) mod heap;
pub(super) mod lirs_stack;
pub(super) mod list;
pub(super) mod page_index;
pub(super) mod probation_list;
pub(super) mod sketch;
