//! The data structures that policies are built from.

mod describe;
mod filtered;
mod ghosts;
mod heap;
mod lirs_stack;
mod list;
mod next_victims;
mod page_index;
mod percent;
mod probation_list;
mod segmented_lru;
mod sketch;
mod validate;

pub use ghosts::Ghosts;
pub use list::List;

pub(super) use describe::section;
pub(super) use filtered::FilteredFrames;
pub(super) use heap::Heap;
pub(super) use lirs_stack::{Item, LirsStack, cold_share};
pub(super) use next_victims::{filter_bounded, visit_victims};
pub(super) use page_index::PageIndex;
pub(super) use percent::percent_of;
pub(super) use probation_list::ProbationList;
pub(super) use segmented_lru::SegmentedLru;
pub(super) use sketch::FrequencySketch;
pub(super) use validate::{check, check_ghosts, check_listed};
