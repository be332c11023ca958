//! The table and the charts that `bufpool sim` produces.

use anyhow::{Result, bail};

use super::advice::advice;
use super::options::Sim;
use crate::output::{Cell, Table};
use crate::replay::{Counts, Engine, NamedPolicy, ReplayOptions};
use crate::report::{Axis, Chart, Report};
use crate::trace::Trace;
use crate::units::{grouped, in_bytes};

/// The most charts over time that a report shows. More would make it hard to read.
const MAX_TIMELINES: usize = 4;

pub(super) struct Results<'a> {
    pub(super) command: &'a Sim,
    pub(super) trace: Trace,
    pub(super) options: ReplayOptions,
    /// The policies that the user asked for, followed by the optimum if it is not among them.
    pub(super) policies: Vec<NamedPolicy>,
    pub(super) shown: usize,
    pub(super) sizes: Vec<u64>,
    /// Indexed by policy, then by size.
    pub(super) counts: Vec<Vec<Counts>>,
}

impl Results<'_> {
    pub(super) fn table(&self) -> Table {
        let heading_if = |wanted: bool, heading| if wanted { heading } else { "" };
        let mut table = Table::new([
            ("policy", "Policy"),
            ("frames", "Frames"),
            ("bytes", ""),
            ("requests", ""),
            ("hit_ratio", "Hit ratio"),
            ("misses", "Misses"),
            ("write_backs", "Write-backs"),
            ("gap_to_belady", "Gap to belady"),
            ("miss_seconds", heading_if(self.command.miss_cost.is_some(), "Waiting (s)")),
            ("differences", heading_if(self.options.verdicts.is_some(), "Differences")),
            ("writes", ""),
            ("read_calls", heading_if(self.options.reads_ahead, "Reads")),
            ("pages_read", heading_if(self.options.reads_ahead, "Pages read")),
        ]);
        let writes = self.trace.writes(self.options.warmup);
        for size in 0..self.sizes.len() {
            for policy in 0..self.shown {
                table.row(self.row(policy, size, writes));
            }
        }
        table.metadata("trace", self.command.source.name());
        table.metadata("distinct_pages", self.trace.distinct_pages());
        table.metadata("warmup", self.options.warmup);
        self.introduction().into_iter().for_each(|line| table.above(line));
        if let Some(advice) = self.advice() {
            table.metadata("advice", advice.as_str());
            table.below(advice);
        }
        table
    }

    fn row(&self, policy: usize, size: usize, writes: u64) -> [Cell; 13] {
        let counts = &self.counts[policy][size];
        // Read-ahead can have fewer misses than the optimum, but it can't read fewer pages.
        let (pages, least) = (counts.io.pages_read as f64, self.optimum()[size].misses as f64);
        let reads = counts.io.read_calls as f64;
        let waiting = self.command.miss_cost.map(|cost| cost.as_secs_f64() * reads);
        let differences = counts.difference.map_or(0, |difference| difference.requests);
        [
            Cell::text(&self.policies[policy].name),
            Cell::Count(self.sizes[size]),
            Cell::Count(self.sizes[size].saturating_mul(self.options.page_size)),
            Cell::Count(counts.requests),
            Cell::Ratio(1.0 - counts.miss_ratio()),
            Cell::Count(counts.misses),
            Cell::Count(counts.io.write_backs),
            Cell::Ratio(if pages == least { 0.0 } else { pages / least - 1.0 }),
            waiting.map_or(Cell::Empty, |seconds| Cell::Number(seconds, 3)),
            self.options.verdicts.as_ref().map_or(Cell::Empty, |_| Cell::Count(differences)),
            Cell::Count(writes),
            Cell::Count(counts.io.read_calls),
            Cell::Count(counts.io.pages_read),
        ]
    }

    fn optimum(&self) -> &[Counts] {
        let belady = self.policies.iter().position(|named| named.policy.is_none());
        &self.counts[belady.expect("the optimum always runs")]
    }

    fn advice(&self) -> Option<String> {
        advice(&self.policies, &self.counts, self.optimum(), self.options.reads_ahead)
    }

    fn introduction(&self) -> Vec<String> {
        let (source, trace) = (&self.command.source, &self.trace);
        let mut lines = source.describe(&trace.summary, trace.distinct_pages(), true);
        if self.options.engine == Engine::Pool {
            lines.push("All policies except `belady` ran in a real pool.".to_owned());
        }
        if self.options.reads_ahead {
            lines.push(
                "From 16 frames on, all except `belady` read ahead. The gap counts pages read."
                    .into(),
            );
        }
        if self.options.warmup > 0 {
            lines.push(format!(
                "The first {} requests are not counted.",
                grouped(self.options.warmup)
            ));
        }
        if !self.options.uses_rings && !trace.rings.is_empty() {
            lines.push(
                "The trace has bulk operations; `--rings` would confine them to ring buffers."
                    .to_owned(),
            );
        }
        lines
    }

    pub(super) fn check_verdicts(&self) -> Result<()> {
        for (named, counts) in self.policies[..self.shown].iter().zip(&self.counts) {
            for (&frames, counts) in self.sizes.iter().zip(counts) {
                if let Some(difference) = counts.difference {
                    bail!(
                        "{} with {} frames differs from the engine on {} requests, first on request {}",
                        named.name,
                        grouped(frames),
                        grouped(difference.requests),
                        grouped(difference.first_request)
                    );
                }
            }
        }
        Ok(())
    }

    pub(super) fn report(&self) -> Report {
        let mut report = Report::new(format!("Policies on {}", self.command.source.short_name()));
        report.sentence(self.introduction().join(" "));
        if let Some(advice) = self.advice() {
            report.sentence(advice);
        }
        if self.sizes.len() > 1 {
            let chart = Chart::new(
                "Miss ratio by pool size",
                Axis::count("Frames").log(),
                Axis::share("Miss ratio"),
            );
            report.chart(&self.with_lines(chart, |counts| Counts::curve(&self.sizes, counts)));
        }
        report.heading("Over time");
        let scans = self.trace.scans();
        if !scans.is_empty() {
            report.sentence(
                "Scans are shaded. A scan-resistant policy regains its hit ratio as soon as a scan ends.",
            );
        }
        // The largest pool comes first, because a scan costs it the most hits.
        for size in (0..self.sizes.len()).rev().step_by(self.sizes.len().div_ceil(MAX_TIMELINES)) {
            let frames = self.sizes[size];
            let memory = in_bytes(frames.saturating_mul(self.options.page_size));
            let title = format!("Hit ratio with {} frames ({memory})", grouped(frames));
            let chart = Chart::new(title, Axis::count("Requests"), Axis::share("Hit ratio"));
            let chart = scans
                .iter()
                .fold(chart, |chart, scan| chart.span("scan", scan.start as f64, scan.end as f64));
            report.chart(&self.with_lines(chart, |counts| hit_ratios(&counts[size].timeline)));
        }
        self.table().add_to(report.heading("All figures"));
        report
    }

    fn with_lines(&self, chart: Chart, points: impl Fn(&[Counts]) -> Vec<(f64, f64)>) -> Chart {
        let lines = self.policies.iter().zip(&self.counts);
        lines.fold(chart, |chart, (named, counts)| named.draw(chart, points(counts)))
    }
}

/// The hit ratio of each window, at its middle.
fn hit_ratios(timeline: &[(u64, u64)]) -> Vec<(f64, f64)> {
    let starts = [&(0, 0)].into_iter().chain(timeline);
    let point = |(start, end): (&(u64, u64), &(u64, u64))| {
        ((start.0 + end.0) as f64 / 2.0, 1.0 - (end.1 - start.1) as f64 / (end.0 - start.0) as f64)
    };
    starts.zip(timeline).map(point).collect()
}
