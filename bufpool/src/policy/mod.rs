//! Replacement policies, which choose the page to evict when another page needs a frame.
//!
//! Choose a policy with [`Policy`], and try it on a trace with [`Simulator`]. To write your own,
//! implement [`Replacer`] and run the [`conformance`] kit on it. [`List`] and [`Ghosts`] are the
//! usual building blocks.

// Imports point one way: `conformance` and `simulator`, then `config`, `builtin`, `parts`, and
// `read_ahead`, `replacer` and `frames` at the bottom.

pub mod conformance;

mod builtin;
mod config;
mod frames;
mod parts;
mod read_ahead;
mod replacer;
mod simulator;

pub use crate::id::{FrameId, PageId};
pub use config::{Policy, PolicyError, PolicyKind, Setting, Settings, options};
pub(crate) use frames::FrameView;
pub use frames::Frames;
pub use parts::{Ghosts, List};
pub(crate) use read_ahead::{Demand, MAX_WINDOW, StreamClock, StreamDetector};
pub(crate) use replacer::PageRecord;
pub use replacer::{Entry, Hits, Load, Replacer, Section, Source};
pub use simulator::{Outcome, Resident, Simulator, SimulatorError, SimulatorRing, SimulatorStats};
