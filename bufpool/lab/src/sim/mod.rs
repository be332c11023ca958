//! `bufpool sim`: which policy suits a trace?

mod advice;
mod options;
mod results;

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

pub use self::options::Sim;

use self::options::Warmup;
use self::results::Results;
use crate::replay::{self, NamedPolicy, ReplayOptions};
use crate::trace::{self, Trace};
use crate::units::grouped;
use crate::usage::usage;

impl Sim {
    pub fn run(self) -> Result<()> {
        let mut policies = NamedPolicy::parse_list(&self.policy)?;
        let shown = policies.len();
        if policies.iter().all(|named| named.policy.is_some()) {
            policies.push(NamedPolicy::belady());
        }
        self.source.check_report_path(self.report.as_deref())?;
        let trace = Trace::load(&self.source)?;
        let options = self.replay_options(&trace)?;
        let sizes = replay::frame_counts(&self.frames, options.page_size, trace.distinct_pages())?;
        let counts = replay::replay_all(&trace, &policies, &sizes, &options)?;
        let results = Results { command: &self, trace, options, policies, shown, sizes, counts };
        if let Some(path) = &self.report {
            results.report().save(path)?;
        }
        let printed = results.table().print(self.output);
        results.check_verdicts()?;
        Ok(printed?)
    }

    fn replay_options(&self, trace: &Trace) -> Result<ReplayOptions> {
        let requests = trace.requests();
        let warmup = match self.warmup {
            None => 0,
            Some(Warmup::Requests(count)) => count,
            Some(Warmup::Percent(percent)) => (requests as f64 * percent / 100.0) as u64,
        };
        ensure!(
            warmup < requests,
            usage(format!("--warmup leaves none of the trace's {} requests", grouped(requests)))
        );
        if self.rings && trace.rings.is_empty() {
            crate::output::print_stderr(
                "note: --rings has no effect, because no request has a bulk strategy",
            );
        }
        if self.read_ahead && trace.is_renumbered {
            crate::output::print_stderr(
                "note: --read-ahead has no effect, because the pages are names or hashes, which \
                 have no order",
            );
        }
        let verdicts = |path: &PathBuf| {
            self.verdicts(path, requests).with_context(|| path.display().to_string())
        };
        Ok(ReplayOptions {
            engine: self.engine,
            uses_rings: self.rings,
            reads_ahead: self.read_ahead && !trace.is_renumbered,
            ring_frames: self.ring_frames,
            page_size: self.source.options.page_size(),
            request_time: self.request_time,
            warmup,
            verdicts: self.verdicts.as_ref().map(verdicts).transpose()?,
        })
    }

    fn verdicts(&self, path: &Path, requests: u64) -> Result<Vec<bool>> {
        let verdicts = trace::read_verdicts(File::open(path)?)?;
        let count = verdicts.len() as u64;
        ensure!(
            count == requests || (count > requests && self.source.options.limit == Some(requests)),
            "has {} verdicts, but the trace has {} requests",
            grouped(count),
            grouped(requests)
        );
        Ok(verdicts)
    }
}
