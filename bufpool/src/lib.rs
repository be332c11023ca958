//! Pages in memory.

pub mod mrc;
pub mod policy;

pub use policy::Policy;
