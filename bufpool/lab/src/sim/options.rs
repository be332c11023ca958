//! The flags of `bufpool sim`.

use std::path::PathBuf;
use std::time::Duration;

use crate::output::Output;
use crate::replay::Engine;
use crate::trace::{GENERATORS, Source};
use crate::units::{Size, parse_count, parse_duration, parse_positive};

const EXAMPLES: &str = "\
Examples:
  bufpool sim trace.csv.zst
  bufpool sim trace.txt --policy lru,lru-k:k=3 --frames 1000,64MiB,5% --output csv
  bufpool sim disk.csv --offset-column lbn --sector-size 512 --size-column size
  bufpool sim zipf-scan:skew=1.1 --rings --report scan.html
  echo 1 2 3 4 1 2 5 1 2 3 4 5 | bufpool sim - --policy fifo --frames 3,4";

/// The policies that databases use, the best-known alternatives, and the library's default.
const MAIN_POLICIES: &str =
    "lru,gclock,midpoint,lru-k,clock-pro,arc,s3-fifo,w-tinylfu,adaptive,belady";

/// Replay a trace, and compare policies and pool sizes
#[derive(Debug, clap::Args)]
#[command(after_help = format!("{GENERATORS}\n\n{EXAMPLES}"))]
pub struct Sim {
    /// The policies to compare, each as name or name:key=value, or `all`; `bufpool policies` lists
    /// them
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = MAIN_POLICIES)]
    pub(super) policy: Vec<String>,
    /// The pool sizes, each in frames (1000), in bytes (64MiB) or as a share of the distinct pages
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "1%,5%,20%")]
    pub(super) frames: Vec<Size>,
    /// Whether the simulator or a real pool serves the requests
    #[arg(long, value_enum, default_value_t)]
    pub(super) engine: Engine,
    /// Use ring buffers for the requests that the column `strategy` marks as bulk operations
    #[arg(long)]
    pub(super) rings: bool,
    /// The number of frames in each ring buffer [default: PostgreSQL's sizes]
    #[arg(long, value_name = "N", requires = "rings", value_parser = parse_positive)]
    pub(super) ring_frames: Option<u64>,
    /// Read ahead of sequential requests, as a pool does with direct I/O
    #[arg(long)]
    pub(super) read_ahead: bool,
    /// Replay the first N requests, or a share of them (10%), without counting them
    #[arg(long, alias = "warm-up", value_name = "N", value_parser = parse_warmup)]
    pub(super) warmup: Option<Warmup>,
    /// The time that one read takes, such as 100us; adds a column with the total waiting time
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    pub(super) miss_cost: Option<Duration>,
    /// The simulated time between two requests, for policies that depend on time
    #[arg(long, value_name = "TIME", value_parser = parse_duration, default_value = "10us")]
    pub(super) request_time: Duration,
    /// Compare each hit or miss with the column `engine_hit` of FILE, and fail on a difference
    #[arg(long, value_name = "FILE")]
    pub(super) verdicts: Option<PathBuf>,
    /// How to print the results
    #[arg(long, value_enum, default_value_t)]
    pub(super) output: Output,
    /// Also write an HTML report with charts
    #[arg(long, value_name = "FILE.html")]
    pub(super) report: Option<PathBuf>,
    #[command(flatten)]
    pub(super) source: Source,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Warmup {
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
