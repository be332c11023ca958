//! One step of a trace, as every reader produces it.

use bufpool::Strategy;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Action {
    #[default]
    Read,
    Write,
    /// A read that pins the page until its `Unpin`.
    Pin,
    /// The one action that is not counted as a request.
    Unpin,
}

/// One step of a trace. A named file or page is identified by the hash of its name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Request {
    pub file: u64,
    pub page: u64,
    pub action: Action,
    pub strategy: Option<Strategy>,
    /// The number of the ring buffer that the engine used, or 0 if the trace does not say.
    pub ring: u32,
}

impl Request {
    pub fn read(page: u64) -> Self {
        Self { page, ..Self::default() }
    }
}
