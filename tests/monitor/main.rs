//! Watching and restarting a pool, through the public API.

mod estimate;
mod export;
mod heap;
mod record;
mod statistics;
mod support;
mod warm;
