//! The replacement policies, their shared parts and the simulator, through the public API.

mod adaptive;
mod behaviour;
mod conformance;
mod memory;
mod models;
mod parsing;
mod parts;
mod simulator;

use bufpool::policy::{PageId, Policy, Simulator};

fn page(number: u64) -> PageId {
    PageId::new(0, number)
}

fn every_policy() -> impl Iterator<Item = &'static str> {
    Policy::catalogue().iter().map(|kind| kind.name())
}

fn simulator(policy: &str, frames: u64) -> Simulator {
    Simulator::new(&policy.parse().unwrap(), frames as usize).unwrap()
}
