//! Replacement policies: which page leaves when another needs its frame.

mod choice;
mod frames;
mod gclock;
mod replacer;

pub use choice::Policy;
pub(crate) use frames::FrameView;
pub use frames::Frames;
pub use replacer::{Entry, FrameId, Hits, Load, PageId, Replacer, Section, Source};
