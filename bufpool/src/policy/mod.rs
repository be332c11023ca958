//! Replacement policies: which page leaves when another needs its frame.
//!
//! Choose one with [`Policy`], and try it on a trace with [`Simulator`]. To write your own,
//! implement [`Replacer`], perhaps on a [`List`] and [`Ghosts`], and run the [`conformance`]
//! kit on it.

pub mod conformance;
pub mod options;

mod books;
mod catalogue;
mod choice;
mod error;
mod filtered;
mod frames;
mod ghosts;
mod heap;
mod list;
mod lobby;
mod page_index;
mod replacer;
mod setting;
mod simulator;
mod sketch;
mod stack;

mod adaptive;
mod arc;
mod clock_pro;
mod gclock;
mod lirs;
mod lru;
mod lru_k;
mod midpoint;
mod s3_fifo;
mod sieve;
mod slru;
mod two_q;
mod w_tinylfu;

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
