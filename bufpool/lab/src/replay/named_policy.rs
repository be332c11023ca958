//! The policies that a replay compares.

use anyhow::Result;
use bufpool::Policy;
use bufpool::policy::PolicyKind;

use crate::catalogue::{self, BELADY};
use crate::report::Chart;

/// A policy or the optimum, under the name that the user typed.
#[derive(Clone, Debug)]
pub struct NamedPolicy {
    pub name: String,
    /// `None` for `belady`, which needs to know future requests and so is not a `Policy`.
    pub policy: Option<Policy>,
}

impl NamedPolicy {
    pub fn belady() -> Self {
        Self { name: BELADY.to_owned(), policy: None }
    }

    /// Parses a `--policy` list, in which `all` stands for every policy.
    pub fn parse_list(names: &[String]) -> Result<Vec<Self>> {
        let mut policies = Vec::new();
        for name in names {
            if name.trim().eq_ignore_ascii_case("all") {
                for name in catalogue::kinds().map(PolicyKind::name).chain([BELADY]) {
                    policies.push(Self::parse(name)?);
                }
            } else {
                policies.push(Self::parse(name)?);
            }
        }
        Ok(policies)
    }

    pub fn parse(name: &str) -> Result<Self> {
        let policy = (!catalogue::is_belady(name)).then(|| catalogue::resolve(name)).transpose()?;
        Ok(Self { name: name.trim().to_owned(), policy })
    }

    /// Adds this policy's line to `chart`.
    pub fn draw(&self, chart: Chart, points: Vec<(f64, f64)>) -> Chart {
        match self.policy {
            Some(_) => chart.line(&self.name, points),
            None => chart.bound(&self.name, points),
        }
    }
}
