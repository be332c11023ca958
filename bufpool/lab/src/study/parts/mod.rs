//! What several of the study policies share.

mod costs;
mod describe;
mod eviction_pool;
mod random;
mod ranking;
mod validate;

pub(super) use costs::{COSTS, Costs};
pub(super) use describe::{pins_aside, section};
pub(super) use eviction_pool::{EvictionPool, SAMPLES};
pub(super) use random::{SEED, draw, seeded};
pub(super) use ranking::Ranking;
pub(super) use validate::{check, check_lists, occupied};
