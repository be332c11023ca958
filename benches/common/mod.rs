//! What the benchmarks share: contenders that take turns, and tables of medians.

#![allow(dead_code, reason = "each benchmark uses a part")]

use std::io;
use std::time::Instant;

use tempfile::TempDir;

pub(crate) type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

pub(crate) const PAGE: usize = 4096;
pub(crate) const MIB: usize = 1 << 20;

/// The words on the command line, without the flags that Cargo adds.
pub(crate) fn arguments() -> Vec<String> {
    std::env::args().skip(1).filter(|name| !name.starts_with('-')).collect()
}

/// Whether the command line names this part of a benchmark, or names none.
pub(crate) fn is_wanted(part: &str) -> bool {
    let names = arguments();
    names.is_empty() || names.iter().any(|name| name == part)
}

/// Those of `choices` that the command line names, or all of them if it names none of them.
pub(crate) fn chosen<T: Copy>(choices: &[T], name: impl Fn(&T) -> &str) -> Vec<T> {
    let names = arguments();
    let named = choices.iter().filter(|choice| names.iter().any(|word| word == name(choice)));
    let named = Vec::from_iter(named.copied());
    if named.is_empty() { choices.to_vec() } else { named }
}

/// A directory on the disk that holds the build, since the usual one may be in memory.
pub(crate) fn scratch() -> io::Result<TempDir> {
    TempDir::new_in(env!("CARGO_TARGET_TMPDIR"))
}

pub(crate) fn seconds(work: impl FnOnce() -> Result) -> Result<f64> {
    let start = Instant::now();
    work()?;
    Ok(start.elapsed().as_secs_f64())
}

/// One figure for each contender in each round.
pub(crate) struct Rounds(Vec<Vec<f64>>);

impl Rounds {
    /// Measures each contender once a round, and moves the first turn along from round to round.
    pub(crate) fn take_turns(
        rounds: usize,
        contenders: usize,
        mut measure: impl FnMut(usize) -> Result<f64>,
    ) -> Result<Self> {
        let mut figures = vec![vec![0.0; contenders]; rounds];
        for (round, row) in figures.iter_mut().enumerate() {
            for contender in (0..contenders).map(|turn| (round + turn) % contenders) {
                row[contender] = measure(contender)?;
            }
        }
        Ok(Self(figures))
    }

    /// Takes figures that have been measured already, by round and contender.
    pub(crate) fn from_fn(
        rounds: usize,
        contenders: usize,
        figure: impl Fn(usize, usize) -> f64,
    ) -> Self {
        let row = |round| (0..contenders).map(|contender| figure(round, contender)).collect();
        Self((0..rounds).map(row).collect())
    }

    pub(crate) fn median(&self, contender: usize) -> f64 {
        quantile(self.0.iter().map(|round| round[contender]).collect(), 0.5)
    }

    /// The median of the rounds' own ratios, which cancels slow changes in the machine's speed.
    pub(crate) fn ratio(&self, contender: usize, to: usize) -> f64 {
        quantile(self.0.iter().map(|round| round[contender] / round[to]).collect(), 0.5)
    }
}

pub(crate) fn quantile(mut figures: Vec<f64>, share: f64) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[((figures.len() - 1) as f64 * share).round() as usize]
}

pub(crate) fn geometric_mean(figures: &[f64]) -> f64 {
    (figures.iter().map(|figure| figure.ln()).sum::<f64>() / figures.len() as f64).exp()
}

/// A Markdown table, printed as its rows come in.
pub(crate) struct Table(Vec<usize>);

impl Table {
    pub(crate) fn start(title: &str, first_width: usize, columns: &[&str]) -> Self {
        let rest = columns[1..].iter().map(|name| name.len().max(7));
        let table = Self(std::iter::once(first_width).chain(rest).collect());
        println!("\n{title}\n");
        table.row(columns[0], &columns[1..]);
        let rules: Vec<_> = table.0[1..].iter().map(|width| "-".repeat(width - 1) + ":").collect();
        table.row(&"-".repeat(first_width), rules);
        table
    }

    pub(crate) fn row(&self, label: &str, cells: impl IntoIterator<Item = impl AsRef<str>>) {
        print!("| {label:width$} |", width = self.0[0]);
        for (cell, width) in cells.into_iter().zip(&self.0[1..]) {
            print!(" {:>width$} |", cell.as_ref());
        }
        println!();
    }
}

/// Three significant digits, or all those before the point.
pub(crate) fn digits(figure: f64) -> String {
    let decimals = usize::from(figure < 99.95) + usize::from(figure < 9.995);
    format!("{figure:.decimals$}")
}

/// Draws pages so that the one of rank `r` has weight `r^-0.99`, with the ranks scattered.
pub(crate) struct Zipf {
    cumulative: Vec<f64>,
    pages: Vec<u32>,
}

impl Zipf {
    pub(crate) fn new(pages: usize) -> Self {
        let weights = (1..=pages).map(|rank| (rank as f64).powf(-0.99));
        let cumulative = weights.scan(0.0, |sum, weight| {
            *sum += weight;
            Some(*sum)
        });
        Self { cumulative: cumulative.collect(), pages: shuffled(pages, 0) }
    }

    pub(crate) fn draw(&self, random: &mut fastrand::Rng) -> u32 {
        let point = random.f64() * self.cumulative[self.pages.len() - 1];
        self.pages[self.cumulative.partition_point(|&sum| sum < point)]
    }
}

pub(crate) fn shuffled(pages: usize, seed: u64) -> Vec<u32> {
    let mut pages: Vec<u32> = (0..pages as u32).collect();
    fastrand::Rng::with_seed(seed).shuffle(&mut pages);
    pages
}

/// Memory as the pool has it: aligned, and in huge pages where the system allows.
pub(crate) fn memory(bytes: usize) -> io::Result<memmap2::MmapMut> {
    let mut memory = memmap2::MmapMut::map_anon(bytes.next_multiple_of(2 * MIB))?;
    #[cfg(target_os = "linux")]
    {
        _ = memory.advise(memmap2::Advice::HugePage);
    }
    memory.fill(1);
    Ok(memory)
}
