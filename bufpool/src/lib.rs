//! Pages in memory.

pub mod policy;

pub use policy::Policy;
