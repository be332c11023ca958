//! Replacement policies: which page leaves when another needs its frame.
//!
//! Choose one with [`Policy`], and try it on a trace with [`Simulator`]. To write your own,
//! implement [`Replacer`], perhaps on a [`List`] and [`Ghosts`].

pub mod options;

mod books;
mod catalogue;
mod choice;
mod error;
mod frames;
mod ghosts;
mod list;
mod page_index;
mod replacer;
mod setting;
mod simulator;

mod gclock;
mod lru;

pub use catalogue::PolicyKind;
pub use choice::Policy;
pub use error::PolicyError;
pub(crate) use frames::FrameView;
pub use frames::Frames;
pub use ghosts::Ghosts;
pub use list::List;
pub use replacer::{Entry, FrameId, Hits, Load, PageId, Replacer, Section, Source};
pub use setting::{Setting, Settings};
pub use simulator::{Outcome, Resident, Simulator, SimulatorError, SimulatorRing, SimulatorStats};
