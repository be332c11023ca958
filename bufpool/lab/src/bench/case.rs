//! The combinations of a policy and a ring buffer setting that the benchmark measures.

use anyhow::Result;
use bufpool::Policy;

use super::options::{Bench, Switch};
use crate::catalogue;

/// A policy, with or without a ring buffer for the scan. Each case is one row of the results.
#[derive(Clone)]
pub(super) struct Case {
    pub(super) name: String,
    pub(super) policy: Policy,
    pub(super) ring: Switch,
}

impl Bench {
    pub(super) fn cases(&self) -> Result<Vec<Case>> {
        let mut cases = Vec::new();
        for name in &self.policy {
            let (name, policy) = (name.trim().to_owned(), catalogue::resolve(name)?);
            let case = |&ring| Case { name: name.clone(), policy: policy.clone(), ring };
            cases.extend(self.ring.iter().map(case));
        }
        Ok(cases)
    }
}
