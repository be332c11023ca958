//! `bufpool mrc`: how much memory does a trace need?

mod knee;
mod profile;
mod results;
mod working_set;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use bufpool::mrc::Sampler;

pub use self::profile::Profile;

use self::results::Results;
use crate::output::Output;
use crate::replay::{self, NamedPolicy, ReplayOptions};
use crate::trace::{GENERATORS, Source, Trace};
use crate::units::{Size, grouped, parse_positive};
use crate::usage::usage;

const EXAMPLES: &str = "\
Examples:
  bufpool mrc trace.csv.zst
  bufpool mrc trace.csv.zst --policy clock-pro,belady --report curve.html
  bufpool mrc trace.txt --frames 1000,64MiB,50% --output csv
  zstd -dc huge.zst | bufpool mrc - --sampled";

/// Compute a trace's miss-ratio curve, and find its knee
#[derive(Debug, clap::Args)]
#[command(after_help = format!("{GENERATORS}\n\n{EXAMPLES}"))]
pub struct Mrc {
    /// The pool sizes to print, each in frames (1000), in bytes (64MiB) or as a share of the
    /// distinct pages (5%) [default: 1, 2, 5, 10, 20 and so on, and the knee]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    frames: Vec<Size>,
    /// Other policies to compare with lru at those sizes; belady is the offline optimum
    #[arg(long, value_name = "LIST", value_delimiter = ',', conflicts_with = "sampled")]
    policy: Vec<String>,
    /// Estimate the curve in constant memory, from a sample of the pages
    #[arg(long)]
    sampled: bool,
    /// The number of pages in the sample
    #[arg(long, value_name = "N", requires = "sampled", default_value = "32768", value_parser = parse_positive)]
    samples: u64,
    /// Print the working set over time instead of the curve
    #[arg(long)]
    working_set: bool,
    /// The number of requests in each working-set window [default: 1% of the trace]
    #[arg(long, value_name = "N", conflicts_with = "sampled", value_parser = parse_positive)]
    window: Option<u64>,
    /// How to print the results
    #[arg(long, value_enum, default_value_t)]
    output: Output,
    /// Also write an HTML report with charts
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    source: Source,
}

impl Mrc {
    pub fn run(self) -> Result<()> {
        let mut others = NamedPolicy::parse_list(&self.policy)?;
        others.retain(|named| !named.name.eq_ignore_ascii_case("lru"));
        self.source.check_report_path(self.report.as_deref())?;
        let (profile, trace) = self.profile()?;
        let knee = knee::knee(&profile);
        let cliff = knee.and_then(|knee| knee::cliff(&profile, knee));
        let page_size = self.source.options.page_size();
        let sizes = match &self.frames[..] {
            [] => default_sizes(profile.distinct_pages, knee),
            asked => replay::frame_counts(asked, page_size, profile.distinct_pages)?,
        };
        let counts = match &trace {
            Some(trace) => replay::replay_all(trace, &others, &sizes, &ReplayOptions::default())?,
            None => Vec::new(),
        };
        let results = Results { source: &self.source, profile, knee, cliff, sizes, others, counts };
        if let Some(path) = &self.report {
            results.report().save(path)?;
        }
        let table = match self.output {
            _ if self.working_set => results.working_sets(),
            Output::Table => results.human_readable(),
            Output::Csv | Output::Json => results.machine_readable(),
        };
        Ok(table.print(self.output)?)
    }

    /// Profiles the trace. Also returns the trace itself, unless it was only streamed.
    fn profile(&self) -> Result<(Profile, Option<Trace>)> {
        if self.sampled {
            let limit = Sampler::MAX_PAGES as u64;
            ensure!(
                self.samples <= limit,
                usage(format!("--samples is at most {}", grouped(limit)))
            );
            return Ok((Profile::sampled(&self.source, self.samples as usize)?, None));
        }
        let trace = Trace::load(&self.source)?;
        Ok((Profile::exact(&trace, self.window)?, Some(trace)))
    }
}

/// Round numbers over the last three powers of ten, the knee, and the size that holds every page.
fn default_sizes(distinct_pages: u64, knee: Option<u64>) -> Vec<u64> {
    let round = (0..19).flat_map(|power| [1, 2, 5].map(|digit| digit * 10_u64.pow(power)));
    let within = round.filter(|frames| (distinct_pages / 1000..distinct_pages).contains(frames));
    let mut sizes: Vec<u64> = within.chain([distinct_pages]).chain(knee).collect();
    sizes.sort_unstable();
    sizes.dedup();
    sizes
}
