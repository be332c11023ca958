//! Page requests from a file, from standard input or from a generator.
//!
//! Readers stream: they pass [`Request`]s on in batches and keep none. [`Trace`] collects them.

mod binary;
mod detect;
mod generate;
mod input;
mod loaded;
mod options;
mod reader;
mod request;
mod scans;
mod sink;
mod source;
mod text;

pub use bufpool::Strategy;

pub use self::generate::GENERATORS;
pub use self::input::MAX_LINE;
pub use self::loaded::{Ring, Trace, page_counts};
pub use self::options::{Format, ReadOptions};
pub use self::reader::read;
pub use self::request::{Action, Request};
pub use self::sink::{Consumer, ReadSummary};
pub use self::source::Source;
pub use self::text::read_verdicts;
