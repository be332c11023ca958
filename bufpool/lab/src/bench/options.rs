//! The flags of `bufpool bench`, and the sizes that follow from them.

use std::fmt;
use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use bufpool::Device;
use clap::{ValueEnum, value_parser};

use crate::output::Output;
use crate::units::{Size, grouped, parse_bytes, parse_duration, parse_share, parse_skew};
use crate::usage::usage;

const EXAMPLES: &str = "\
Examples:
  bufpool bench
  bufpool bench --report bench.html
  bufpool bench --policy lru,adaptive --frames 64MiB --threads 2 --writes 20% --phase 2s
  bufpool bench --ring off --touches 4 --output csv
  bufpool bench --preset bustub --delay 1ms";

/// The benchmark keeps 12 bytes for each page. This many pages of 4 KiB are 1 TiB.
const MAX_PAGES: u64 = 1 << 28;

/// Run a table scan against OLTP on a real file, under each policy, with and without a ring buffer
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Bench {
    /// The policies to compare, each as name or name:key=value; `bufpool policies` lists them
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    #[arg(default_value = "lru,gclock,clock-pro,midpoint,lru-k,adaptive")]
    pub(super) policy: Vec<String>,
    /// Whether the scan uses a ring buffer; each value gives one row per policy [default: all, but
    /// off,on without read-ahead]
    #[arg(long, value_name = "LIST", value_enum, value_delimiter = ',')]
    pub(super) ring: Vec<ScanKind>,
    /// Take the defaults of the flags below from a preset
    #[arg(long, value_enum)]
    preset: Option<Preset>,
    /// How to print the results
    #[arg(long, value_enum, default_value_t)]
    pub(super) output: Output,
    /// Also write an HTML report that charts the hit ratio over time
    #[arg(long, value_name = "FILE.html")]
    pub(super) report: Option<PathBuf>,
    /// Also write a chart of the hit ratio over time as an SVG image
    #[arg(long, value_name = "FILE.svg")]
    pub(super) svg: Option<PathBuf>,

    /// The size of the pool, in frames (1000) or bytes (64MiB)
    #[arg(long, help_heading = "Sizes", value_name = "SIZE", value_parser = parse_pool)]
    #[arg(default_value = "1024", default_value_if("preset", "bustub", "64"))]
    frames: Size,
    /// The size of the scanned table, in pages, in bytes or as a multiple of the pool (8x)
    #[arg(long, help_heading = "Sizes", value_name = "SIZE", value_parser = parse_pages)]
    #[arg(default_value = "8x", default_value_if("preset", "bustub", "6400"))]
    table: Size,
    /// The size of OLTP's data, in the same units as --table, or `table` to use the scanned table
    #[arg(long, help_heading = "Sizes", value_name = "SIZE", value_parser = parse_oltp_pages)]
    #[arg(default_value = "1.25x", default_value_if("preset", "bustub", "table"))]
    oltp_pages: OltpPages,
    /// The page size, a power of two from 512 to 1MiB
    #[arg(long, help_heading = "Sizes", value_name = "BYTES", value_parser = parse_page_size)]
    #[arg(default_value = "4KiB")]
    page_size: u64,

    /// The number of OLTP threads
    #[arg(long, help_heading = "Workload", value_name = "N", value_parser = value_parser!(u64).range(1..=256))]
    #[arg(default_value = "1", default_value_if("preset", "bustub", "8"))]
    pub(super) threads: u64,
    /// The number of scanning threads; each starts at a different page of the table
    #[arg(long, help_heading = "Workload", value_name = "N", value_parser = value_parser!(u64).range(1..=256))]
    #[arg(default_value = "1", default_value_if("preset", "bustub", "8"))]
    pub(super) scan_threads: u64,
    /// The Zipf exponent of OLTP's requests; 0 makes them uniform
    #[arg(long, help_heading = "Workload", value_parser = parse_skew, default_value = "0.8")]
    pub(super) skew: f64,
    /// The share of OLTP requests that modify their page
    #[arg(long, help_heading = "Workload", value_name = "SHARE", value_parser = parse_share)]
    #[arg(default_value = "0%", default_value_if("preset", "bustub", "100%"))]
    pub(super) writes: f64,
    /// How many times in a row a scan requests each page, as a scan that fetches row by row does
    #[arg(long, help_heading = "Workload", value_name = "N", value_parser = value_parser!(u64).range(1..=1000))]
    #[arg(default_value = "1")]
    pub(super) touches: u64,
    /// Whether scans read ahead
    #[arg(long, help_heading = "Workload", value_enum, value_name = "SWITCH")]
    #[arg(default_value = "on", default_value_if("preset", "bustub", "off"))]
    pub(super) read_ahead: Switch,
    /// The length of each of the three phases: before, during and after the scan
    #[arg(long, help_heading = "Workload", value_name = "TIME", value_parser = parse_phase)]
    #[arg(default_value = "300ms")]
    pub(super) phase: Duration,
    /// The random seed, which decides the popular pages and the order of the requests
    #[arg(long, help_heading = "Workload", value_name = "N", default_value = "1")]
    pub(super) seed: u64,

    /// The directory in which to create the file [default: the temporary directory]
    #[arg(long, help_heading = "Disk", value_name = "DIR")]
    pub(super) dir: Option<PathBuf>,
    /// How the file is accessed: auto, positional, io-uring or mmap
    #[arg(long, help_heading = "Disk", default_value = "auto")]
    pub(super) device: Device,
    /// Whether to use direct I/O, which bypasses the OS page cache [default: on where supported]
    #[arg(long, help_heading = "Disk", value_enum, value_name = "SWITCH")]
    #[arg(num_args = 0..=1, default_missing_value = "on")]
    pub(super) direct: Option<Switch>,
    /// Simulate a slow disk by adding this delay to each read or write of a page or a batch
    #[arg(long, help_heading = "Disk", value_name = "TIME", value_parser = parse_delay)]
    #[arg(default_value = "0")]
    pub(super) delay: Duration,
    /// Protect pages against torn writes, which costs a second write and a sync for each batch
    #[arg(long, help_heading = "Disk")]
    pub(super) torn_write_protection: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Switch {
    Off,
    On,
}

impl fmt::Display for Switch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::On { "on" } else { "off" })
    }
}

/// How the scan reads its pages. The names are the values of `--ring`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum ScanKind {
    /// No ring buffer; the scan prefetches
    #[value(name = "off")]
    Prefetching,
    /// A ring buffer, into which the scan prefetches
    #[value(name = "on")]
    Ring,
    /// A plain loop of reads, for which the pool reads ahead by itself
    Plain,
}

impl fmt::Display for ScanKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.to_possible_value().expect("no value is hidden").get_name())
    }
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Preset {
    /// As in CMU's BusTub: 8 threads scan and 8 update the same 6,400 pages, in 64 frames
    Bustub,
}

#[derive(Clone, Copy, Debug)]
enum OltpPages {
    Own(Size),
    Table,
}

/// The size of the pool, and which pages of the file each workload uses.
pub(super) struct Layout {
    pub(super) page_size: u64,
    pub(super) frames: u64,
    pub(super) oltp: Range<u64>,
    /// The scanned table ends the file. At least as many pages as the pool has frames precede it.
    pub(super) table: Range<u64>,
}

impl Layout {
    pub(super) fn oltp_pages(&self) -> u64 {
        self.oltp.end - self.oltp.start
    }

    pub(super) fn table_pages(&self) -> u64 {
        self.table.end - self.table.start
    }
}

impl Bench {
    pub(super) fn layout(&self) -> Result<Layout> {
        let page_size = self.page_size;
        let pages = |flag: &str, size: Size, frames: u64| {
            let pages = size.frames(page_size, frames);
            let pages = pages.map_err(|why| usage(format!("{flag}: {why}")))?;
            let limit = format!("{flag} is limited to {} pages", grouped(MAX_PAGES));
            ensure!(pages <= MAX_PAGES, usage(limit));
            Ok(pages)
        };
        let frames = pages("--frames", self.frames, 0)?;
        let own = match self.oltp_pages {
            OltpPages::Own(size) => Some(pages("--oltp-pages", size, frames)?),
            OltpPages::Table => None,
        };
        let start = own.unwrap_or(0).max(frames);
        let table = start..start + pages("--table", self.table, frames)?;
        let oltp = own.map_or(table.clone(), |own| 0..own);
        Ok(Layout { page_size, frames, oltp, table })
    }
}

fn parse_pool(text: &str) -> Result<Size, String> {
    let size = text.parse().ok().filter(|size| !matches!(size, Size::Percent(_)));
    size.ok_or_else(|| "expected frames (1000) or bytes (64MiB), and at least one frame".to_owned())
}

fn parse_pages(text: &str) -> Result<Size, String> {
    let size = match text.strip_suffix(['x', 'X']).map(|times| times.trim().parse::<f64>()) {
        Some(Ok(times)) if times > 0.0 => Some(Size::Percent(times * 100.0)),
        _ => text.parse().ok(),
    };
    size.ok_or_else(|| {
        "expected pages (8000), bytes (1GiB) or a multiple of the pool (8x), above 0".to_owned()
    })
}

fn parse_oltp_pages(text: &str) -> Result<OltpPages, String> {
    if text == "table" { Ok(OltpPages::Table) } else { parse_pages(text).map(OltpPages::Own) }
}

fn parse_page_size(text: &str) -> Result<u64, String> {
    Some(parse_bytes(text)?)
        .filter(|bytes| bytes.is_power_of_two() && (512..=1 << 20).contains(bytes))
        .ok_or_else(|| "expected a power of two from 512 to 1MiB".to_owned())
}

fn parse_phase(text: &str) -> Result<Duration, String> {
    Some(parse_duration(text)?)
        .filter(|time| (Duration::from_millis(1)..=Duration::from_secs(3600)).contains(time))
        .ok_or_else(|| "expected a time from 1ms to 60min".to_owned())
}

fn parse_delay(text: &str) -> Result<Duration, String> {
    Some(parse_duration(text)?)
        .filter(|&time| time <= Duration::from_secs(1))
        .ok_or_else(|| "expected at most 1s".to_owned())
}
