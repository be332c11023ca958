//! `bufpool sim`: which policy suits a trace?

mod advice;
mod results;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use self::results::Results;
use crate::output::Output;
use crate::replay::{self, Contender, Engine, Plan};
use crate::trace::{self, GENERATORS, Source, Trace};
use crate::units::{Size, grouped, parse_count, parse_duration, parse_positive};
use crate::usage::usage;

const EXAMPLES: &str = "\
Examples:
  bufpool sim trace.csv.zst
  bufpool sim trace.txt --policy lru,lru-k:k=3 --frames 1000,64MiB,5% --output csv
  bufpool sim disk.csv --offset-column lbn --sector-size 512 --size-column size
  bufpool sim zipf-scan:skew=1.1 --rings --report scan.html
  echo 1 2 3 4 1 2 5 1 2 3 4 5 | bufpool sim - --policy fifo --frames 3,4";

/// What the databases use, the best-known rivals, and our own.
const MAIN_POLICIES: &str =
    "lru,gclock,midpoint,lru-k,clock-pro,arc,s3-fifo,w-tinylfu,adaptive,belady";

/// Replay a trace, and compare policies and pool sizes
#[derive(Debug, clap::Args)]
#[command(after_help = format!("{GENERATORS}\n\n{EXAMPLES}"))]
pub struct Sim {
    /// Policies, each as name or name:key=value, or all; `bufpool policies` lists them
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = MAIN_POLICIES)]
    policy: Vec<String>,
    /// Pool sizes, each as frames (1000), bytes (64MiB) or a share of the distinct pages
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "1%,5%,20%")]
    frames: Vec<Size>,
    /// What takes the requests
    #[arg(long, value_enum, default_value_t)]
    engine: Engine,
    /// Send the requests of bulk operations through rings, as the column `strategy` says
    #[arg(long)]
    rings: bool,
    /// The size of each ring [default: PostgreSQL's]
    #[arg(long, value_name = "N", requires = "rings", value_parser = parse_positive)]
    ring_frames: Option<u64>,
    /// Leave this many requests, or this share of them (10%), out of the counts
    #[arg(long, alias = "warm-up", value_name = "N", value_parser = parse_warmup)]
    warmup: Option<Warmup>,
    /// What a miss takes, such as 100us; adds the time spent waiting
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    miss_cost: Option<Duration>,
    /// How far the policies' clock moves with each request
    #[arg(long, value_name = "TIME", value_parser = parse_duration, default_value = "10us")]
    request_time: Duration,
    /// Compare each hit or miss with the column `engine_hit` of FILE, and fail on a difference
    #[arg(long, value_name = "FILE")]
    verdicts: Option<PathBuf>,
    /// How to print the results
    #[arg(long, value_enum, default_value_t)]
    output: Output,
    /// Also write a page with charts
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    source: Source,
}

#[derive(Clone, Copy, Debug)]
enum Warmup {
    Requests(u64),
    Percent(f64),
}

fn parse_warmup(text: &str) -> Result<Warmup, String> {
    let Some(percent) = text.strip_suffix('%') else {
        return parse_count(text).map(Warmup::Requests);
    };
    let percent = percent.trim().parse().ok().filter(|percent| (0.0..100.0).contains(percent));
    percent.map(Warmup::Percent).ok_or_else(|| "expected a share below 100%".to_owned())
}

impl Sim {
    pub fn run(self) -> Result<()> {
        let mut contenders = Contender::all_named(&self.policy)?;
        let shown = contenders.len();
        if contenders.iter().all(|contender| contender.policy.is_some()) {
            contenders.push(Contender::belady());
        }
        self.source.check_report_path(self.report.as_deref())?;
        let trace = Trace::load(&self.source)?;
        let plan = self.plan(&trace)?;
        let sizes = replay::frame_counts(&self.frames, plan.page_size, trace.distinct_pages())?;
        let counts = replay::replay_all(&trace, &contenders, &sizes, &plan)?;
        let results = Results { command: &self, trace, plan, contenders, shown, sizes, counts };
        if let Some(path) = &self.report {
            results.report().save(path)?;
        }
        let printed = results.table().print(self.output);
        results.check_verdicts()?;
        Ok(printed?)
    }

    fn plan(&self, trace: &Trace) -> Result<Plan> {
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
            crate::output::remark("note: --rings changes nothing: no request has a bulk strategy");
        }
        let verdicts = |path: &PathBuf| {
            self.verdicts(path, requests).with_context(|| path.display().to_string())
        };
        Ok(Plan {
            engine: self.engine,
            uses_rings: self.rings,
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
