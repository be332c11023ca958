//! Seeded workloads that stand in for a file, written like policies: `zipf:pages=10k:skew=1.1`.

use std::str::FromStr;

use anyhow::Result;
use bufpool::Strategy;
use rand::{Rng, SeedableRng};
use rand_distr::Zipf;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::request::{Action, Request};
use super::sink::Sink;
use crate::units::{parse_count, parse_positive, parse_share, parse_skew};

/// The help text, which is also where the settings and their defaults are defined.
pub const GENERATORS: &str = "\
These generators are shown with their defaults. Each also takes requests=1M, writes=0% and seed=1.
  zipf:pages=100k:skew=0.99                  a few pages are very popular
  uniform:pages=100k                         all pages are equally popular
  hotspot:pages=100k:hot=20%:share=80%       the hot pages get this share of the requests
  loop:pages=10k                             the same pages in order, again and again
  scan                                       every page once
  shifting:pages=10k:period=100k:shift=50%   a working set that moves on after each period
  zipf-scan:pages=10k:skew=0.99:period=100k:scan=20k   zipf, with a scan of new pages after each period";

const COMMON_SETTINGS: [&str; 3] = ["requests=1M", "writes=0%", "seed=1"];

/// Keeps sums of page numbers far from overflow, and exact as floating point.
const MAX_COUNT: u64 = 1 << 40;

pub(super) struct Generator {
    pattern: Pattern,
    requests: u64,
    writes: f64,
    seed: u64,
}

enum Pattern {
    Zipf(Zipf<f64>),
    Uniform { pages: u64 },
    Hotspot { pages: u64, hot: u64, share: f64 },
    Loop { pages: u64 },
    Scan,
    Shifting { pages: u64, period: u64, step: u64 },
    ZipfScan { zipf: Zipf<f64>, pages: u64, period: u64, scan: u64 },
}

impl Generator {
    pub(super) fn is_named_in(spec: &str) -> bool {
        Settings::of(spec.split(':').next().unwrap_or(spec)).is_some()
    }

    pub(super) fn run(&self, sink: &mut Sink<'_>) -> Result<()> {
        sink.summary.read_as = "generated".to_owned();
        let mut pages = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        // Writes have their own random stream, so that their share does not change the pages.
        let mut writes = Xoshiro256PlusPlus::seed_from_u64(!self.seed);
        (0..self.requests).try_for_each(|time| {
            let mut request = self.pattern.request(time, &mut pages);
            if request.strategy.is_none() && writes.random_bool(self.writes) {
                request.action = Action::Write;
            }
            sink.push(request)
        })
    }
}

impl Pattern {
    fn request(&self, time: u64, random: &mut impl Rng) -> Request {
        Request::read(match *self {
            Self::Zipf(zipf) => random.sample(zipf) as u64 - 1,
            Self::Uniform { pages } => random.random_range(0..pages),
            Self::Hotspot { pages, hot, share } => {
                let is_hot = hot == pages || random.random_bool(share);
                random.random_range(if is_hot { 0..hot } else { hot..pages })
            }
            Self::Loop { pages } => time % pages,
            Self::Scan => time,
            Self::Shifting { pages, period, step } => {
                (time / period).wrapping_mul(step).wrapping_add(random.random_range(0..pages))
            }
            Self::ZipfScan { zipf, pages, period, scan } => {
                let (round, within) = (time / (period + scan), time % (period + scan));
                if let Some(scanned) = within.checked_sub(period) {
                    let request = Request::read(pages + round * scan + scanned);
                    return Request { strategy: Some(Strategy::BulkRead), ..request };
                }
                random.sample(zipf) as u64 - 1
            }
        })
    }
}

impl FromStr for Generator {
    type Err = String;

    fn from_str(spec: &str) -> Result<Self, String> {
        let mut parts = spec.split(':');
        let name = parts.next().unwrap_or(spec);
        let mut settings = Settings::of(name).ok_or("no such generator")?;
        parts.try_for_each(|part| settings.set(part))?;
        Ok(Self {
            pattern: settings.pattern()?,
            requests: settings.count("requests")?,
            writes: settings.share("writes")?,
            seed: settings.parsed("seed", parse_count)?,
        })
    }
}

struct Settings<'a> {
    name: &'static str,
    values: Vec<(&'static str, &'a str)>,
}

impl<'a> Settings<'a> {
    /// The defaults of the generator called `name`.
    fn of(name: &str) -> Option<Self> {
        GENERATORS.lines().skip(1).find_map(|line| {
            let mut parts = line.split_whitespace().next()?.split(':');
            let name = parts.next().filter(|known| known.eq_ignore_ascii_case(name))?;
            let values = parts.chain(COMMON_SETTINGS).filter_map(|part| part.split_once('='));
            Some(Self { name, values: values.collect() })
        })
    }

    fn set(&mut self, part: &'a str) -> Result<(), String> {
        let (key, value) = part.split_once('=').ok_or(format!("write `{part}` as key=value"))?;
        let keys: Vec<&str> = self.values.iter().map(|&(key, _)| key).collect();
        let index = keys.iter().position(|known| known.eq_ignore_ascii_case(key.trim()));
        let index = index.ok_or(format!("no setting `{key}`; there are {}", keys.join(", ")))?;
        self.values[index].1 = value;
        Ok(())
    }

    fn pattern(&self) -> Result<Pattern, String> {
        if self.name == "scan" {
            return Ok(Pattern::Scan);
        }
        let pages = self.count("pages")?;
        let part_of_pages =
            |key| self.share(key).map(|share| (pages as f64 * share).round() as u64);
        Ok(match self.name {
            "zipf" => Pattern::Zipf(self.zipf(pages)?),
            "uniform" => Pattern::Uniform { pages },
            "hotspot" => Pattern::Hotspot {
                pages,
                hot: part_of_pages("hot")?.max(1),
                share: self.share("share")?,
            },
            "loop" => Pattern::Loop { pages },
            "shifting" => Pattern::Shifting {
                pages,
                period: self.count("period")?,
                step: part_of_pages("shift")?,
            },
            "zipf-scan" => {
                let (period, scan) = (self.count("period")?, self.count("scan")?);
                Pattern::ZipfScan { zipf: self.zipf(pages)?, pages, period, scan }
            }
            name => unreachable!("the generator {name} is listed but has no pattern"),
        })
    }

    fn parsed<T>(&self, key: &str, parse: impl Fn(&str) -> Result<T, String>) -> Result<T, String> {
        let (_, value) = self.values.iter().find(|(known, _)| *known == key).expect("it is listed");
        parse(value).map_err(|why| format!("{key}={value}: {why}"))
    }

    fn count(&self, key: &str) -> Result<u64, String> {
        self.parsed(key, |text| match parse_positive(text)? {
            count @ ..=MAX_COUNT => Ok(count),
            _ => Err("must be at most 2^40".to_owned()),
        })
    }

    fn share(&self, key: &str) -> Result<f64, String> {
        self.parsed(key, parse_share)
    }

    fn zipf(&self, pages: u64) -> Result<Zipf<f64>, String> {
        Zipf::new(pages as f64, self.parsed("skew", parse_skew)?).map_err(|error| error.to_string())
    }
}
