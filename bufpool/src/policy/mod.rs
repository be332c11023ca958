//! Replacement policies: which page leaves when another needs its frame.
//!
//! Choose one with [`Policy`], and try it on a trace with [`Simulator`]. To write your own,
//! implement [`Replacer`], perhaps on a [`List`] and [`Ghosts`], and run the [`conformance`]
//! kit on it.

pub mod conformance;

mod builtin;
mod config;
mod frames;
mod parts;
mod replacer;
mod simulator;

pub use crate::id::{FrameId, PageId};
pub use config::catalogue::PolicyKind;
pub use config::choice::Policy;
pub use config::error::PolicyError;
pub use config::options;
pub use config::setting::{Setting, Settings};
pub(crate) use frames::FrameView;
pub use frames::Frames;
pub use parts::ghosts::Ghosts;
pub use parts::list::List;
pub use replacer::{Entry, Hits, Load, Replacer, Section, Source};
pub use simulator::{Outcome, Resident, Simulator, SimulatorError, SimulatorRing, SimulatorStats};
