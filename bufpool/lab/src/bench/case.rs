//! The combinations of a policy and a kind of scan that the benchmark measures.

use anyhow::Result;
use bufpool::Policy;

use super::options::{Bench, ScanKind, Switch};
use crate::catalogue;

/// A policy and a kind of scan. Each case is one row of the results.
#[derive(Clone)]
pub(super) struct Case {
    pub(super) name: String,
    pub(super) policy: Policy,
    pub(super) ring: ScanKind,
}

impl Bench {
    pub(super) fn cases(&self) -> Result<Vec<Case>> {
        let kinds = match (&self.ring[..], self.read_ahead) {
            ([], Switch::On) => &[ScanKind::Prefetching, ScanKind::Ring, ScanKind::Plain],
            // Without read-ahead, a scan that has no ring buffer is a plain loop already.
            ([], Switch::Off) => &[ScanKind::Prefetching, ScanKind::Ring][..],
            (chosen, _) => chosen,
        };
        let mut cases = Vec::new();
        for name in &self.policy {
            let (name, policy) = (name.trim().to_owned(), catalogue::resolve(name)?);
            let case = |&ring| Case { name: name.clone(), policy: policy.clone(), ring };
            cases.extend(kinds.iter().map(case));
        }
        Ok(cases)
    }
}
