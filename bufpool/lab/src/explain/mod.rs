//! `bufpool explain`: a few requests, one step at a time.

mod belady;
mod limits;
mod page;
mod read_ahead;
mod run;
mod script;
mod text;

use std::path::PathBuf;
use std::time::Duration;

use self::limits::{MAX_FRAMES, MAX_PAGES_SHOWN, MAX_TOTAL_STEPS, limit_exceeded};
use self::run::{Run, Setup};
use self::script::Script;
use crate::output::{self, Output};
use crate::units::{Size, parse_duration};
use crate::usage::usage;

/// A pool size in bytes is divided by this, the default page size of a pool.
const PAGE_SIZE: u64 = 4096;

const HELP: &str = "\
Requests are separated by spaces or commas:
  7  root  1/leaf     Read a page. Names are case-sensitive, and 1/ puts a page in file 1
  1..5  a..e  s1..s9  Read each page of a range
  write:A             Modify a page, which makes it dirty (also w:A)
  pin:A  unpin:A      Read a page and pin it in its frame; release the pin
  scan:1..9           Read through a ring buffer. All scans share one, with 1/8 of the frames
  write(A B C)        Apply one operation to several pages
  (a b c)*3           Repeat a group of requests

One pool is limited to 5,000 steps and 512 frames. All the pools together are limited to 20,000 steps,
and to 1,000,000 frames and list entries over all steps. For longer runs, use `bufpool sim`.

Examples:
  bufpool explain \"1 2 3 1\" --policy fifo --frames 3
  bufpool explain \"1 2 3 4 1 2 5 1 2 3 4 5\" --policy fifo --frames 3,4 --brief
  bufpool explain \"pin:A write:B C D unpin:A E\" --policy gclock
  bufpool explain \"1..12 40 13\" --read-ahead
  bufpool explain \"(a b c d)*3\" --policy lru,mru,belady --report loop.html";

/// Show what a policy does with a few requests, one step at a time
#[derive(clap::Args)]
#[command(after_help = HELP)]
pub struct Explain {
    /// The requests, such as "1 2 3 1" or "A write:B pin:C scan:1..9"
    #[arg(value_name = "REQUESTS", required = true)]
    requests: Vec<String>,

    /// The policies to compare side by side; `bufpool policies` lists them
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "lru")]
    policy: Vec<String>,

    /// The pool sizes to compare, each in frames, in bytes or as a share of the distinct pages
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "3")]
    #[arg(default_value_if("read_ahead", "true", "32"))]
    frames: Vec<Size>,

    /// Read ahead of sequential requests, by a sixteenth of the frames at a time; this makes 32
    /// frames the default
    #[arg(long)]
    read_ahead: bool,

    /// The simulated time between two requests, for policies that depend on time
    #[arg(long, value_name = "TIME", default_value = "10us", value_parser = parse_duration)]
    request_time: Duration,

    /// Print one line per step, without the explanations and the policy's state
    #[arg(long)]
    brief: bool,

    /// How to print the results
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    output: Output,

    /// Also write an HTML page on which you can step forward and back
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

impl Explain {
    pub fn run(self) -> anyhow::Result<()> {
        let mut script = Script::parse(&self.requests.join(" ")).map_err(usage)?;
        if self.read_ahead {
            script = script.with_real_numbers().map_err(usage)?;
        }
        let sizes = sizes(&self, &script).map_err(usage)?;
        let (mut runs, mut budget) = (Vec::new(), MAX_PAGES_SHOWN);
        for policy in &self.policy {
            for &frames in &sizes {
                let setup = Setup {
                    policy: policy.trim(),
                    frames,
                    request_time: self.request_time,
                    reads_ahead: self.read_ahead,
                };
                runs.push(Run::new(&script, setup, &mut budget)?);
            }
        }
        if let Some(path) = &self.report {
            page::report(&script, &runs).save(path)?;
        }
        Ok(match self.output {
            Output::Table if self.brief => output::print(text::brief(&script, &runs)),
            Output::Table => output::print(text::full(&script, &runs)),
            output => text::records(&script, &runs).print(output),
        }?)
    }
}

/// Converts the pool sizes to frames, and checks them against the limits.
fn sizes(args: &Explain, script: &Script) -> Result<Vec<usize>, String> {
    let steps = script.requests.len() * args.policy.len() * args.frames.len();
    if steps > MAX_TOTAL_STEPS {
        return Err(limit_exceeded(MAX_TOTAL_STEPS, "steps over all the pools"));
    }
    let in_frames = |size: &Size| match size.frames(PAGE_SIZE, script.distinct_pages() as u64)? {
        frames if frames > MAX_FRAMES as u64 => Err(limit_exceeded(MAX_FRAMES, "frames")),
        frames => Ok(frames as usize),
    };
    args.frames.iter().map(in_frames).collect()
}
