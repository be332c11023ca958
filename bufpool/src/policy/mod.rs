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
pub use config::{Policy, PolicyError, PolicyKind, Setting, Settings, options};
pub(crate) use frames::FrameView;
pub use frames::Frames;
pub use parts::{Ghosts, List};
pub use replacer::{Entry, Hits, Load, Replacer, Section, Source};
pub use simulator::{Outcome, Resident, Simulator, SimulatorError, SimulatorRing, SimulatorStats};
