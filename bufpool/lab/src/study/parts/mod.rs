//! What several of the study policies share.

mod candidates;
mod chance;
mod costs;
mod describe;
mod ranking;
mod validate;

pub(super) use candidates::{Candidates, SAMPLES};
pub(super) use chance::{SEED, draw, seeded};
pub(super) use costs::{COSTS, Costs};
pub(super) use describe::{noted, pins_aside};
pub(super) use ranking::Ranking;
pub(super) use validate::{audit, ensure, full};
