//! The tables and the charts that `bufpool mrc` produces.

use serde_json::json;

use super::knee::before_cliff;
use super::profile::Profile;
use crate::output::{Cell, Table};
use crate::replay::{Counts, NamedPolicy};
use crate::report::{Axis, Chart, Report};
use crate::trace::Source;
use crate::units::{grouped, in_bytes};

/// The length of a bar at a miss ratio of 1.
const BAR_WIDTH: f64 = 30.0;

pub(super) struct Results<'a> {
    pub(super) source: &'a Source,
    pub(super) profile: Profile,
    pub(super) knee: Option<u64>,
    pub(super) cliff: Option<u64>,
    pub(super) sizes: Vec<u64>,
    /// The policies other than `lru`. `counts` holds their results at each size.
    pub(super) others: Vec<NamedPolicy>,
    pub(super) counts: Vec<Vec<Counts>>,
}

impl Results<'_> {
    /// A row for each size.
    pub(super) fn human_readable(&self) -> Table {
        let mut table = self.ratios(Some("Miss ratio of lru"));
        self.introduction().into_iter().for_each(|line| table.above(line));
        self.findings().for_each(|line| table.below(line));
        table.below(self.describe_working_set());
        table
    }

    fn ratios(&self, bar_heading: Option<&str>) -> Table {
        let names = self.others.iter().map(|named| named.name.as_str());
        let headings = ["Frames", "MiB", "lru"].into_iter().chain(names).chain(bar_heading);
        let mut table = Table::new(headings.map(|heading| (heading, heading)));
        for (size, &frames) in self.sizes.iter().enumerate() {
            let ratio = self.profile.miss_ratio(frames);
            let mebibytes = self.bytes(frames) as f64 / f64::from(1 << 20);
            let others = self.counts.iter().map(|counts| Cell::Ratio(counts[size].miss_ratio()));
            let knee = if self.knee == Some(frames) { " <- knee" } else { "" };
            let bar = bar_heading
                .map(|_| Cell::text("#".repeat((ratio * BAR_WIDTH).ceil() as usize) + knee));
            let own = [Cell::Count(frames), Cell::Number(mebibytes, 1), Cell::Ratio(ratio)];
            table.row(own.into_iter().chain(others).chain(bar));
        }
        table
    }

    /// A row for each policy at each size, as `sim` has.
    pub(super) fn machine_readable(&self) -> Table {
        let keys = ["policy", "frames", "bytes", "requests", "misses", "miss_ratio", "knee"];
        let mut table = Table::new(keys.map(|key| (key, "")));
        let requests = self.profile.summary.requests;
        for (size, &frames) in self.sizes.iter().enumerate() {
            let others = self.others.iter().zip(&self.counts);
            let others = others.map(|(other, counts)| (other.name.as_str(), counts[size].misses));
            for (name, misses) in [("lru", self.profile.misses(frames))].into_iter().chain(others) {
                let counts = [frames, self.bytes(frames), requests, misses].map(Cell::Count);
                let last = [
                    Cell::Ratio(misses as f64 / requests as f64),
                    self.knee.map_or(Cell::Empty, Cell::Count),
                ];
                table.row([Cell::text(name)].into_iter().chain(counts).chain(last));
            }
        }
        let sets = &self.profile.working_sets;
        table.metadata("trace", self.source.name());
        table.metadata("exact", self.profile.is_exact());
        table.metadata("distinct_pages", self.profile.distinct_pages);
        table.metadata("one_hit_share", self.profile.one_hit_share);
        table.metadata("knee", self.knee);
        table.metadata("cliff", self.cliff);
        table.metadata("working_set", json!({ "window": sets.window, "pages": sets.pages }));
        table
    }

    pub(super) fn working_sets(&self) -> Table {
        let mut table = Table::new([("requests", "Up to request"), ("pages", "Working set")]);
        self.working_set_points().for_each(|point| table.row(point.map(Cell::Count)));
        self.introduction().into_iter().for_each(|line| table.above(line));
        table.below(self.describe_working_set());
        table.metadata("window", self.profile.working_sets.window);
        table
    }

    pub(super) fn report(&self) -> Report {
        let mut report = Report::new(format!("Memory for {}", self.source.short_name()));
        report.sentence(self.introduction().join(" "));
        report.sentence(self.findings().collect::<Vec<_>>().join(" "));
        let point = |frames: u64| (frames as f64, self.profile.miss_ratio(frames));
        let smallest = self.sizes[0].min(self.profile.distinct_pages / 1000);
        let curve = self.profile.sizes(0.005).filter(|&frames| frames >= smallest).map(point);
        let mut chart = Chart::new(
            "Miss ratio by pool size",
            Axis::count("Frames").log(),
            Axis::share("Miss ratio"),
        )
        .line("lru", curve);
        for (other, counts) in self.others.iter().zip(&self.counts) {
            chart = other.draw(chart, Counts::curve(&self.sizes, counts));
        }
        if let Some((frames, ratio)) = self.knee.map(point) {
            chart = chart.mark("knee", frames, ratio);
        }
        report.chart(&chart).heading("Working set").sentence(self.describe_working_set());
        let points =
            self.working_set_points().map(|[requests, pages]| (requests as f64, pages as f64));
        let chart = Chart::new(
            "Distinct pages in each window",
            Axis::count("Requests"),
            Axis::count("Pages"),
        );
        report.chart(&chart.line("working set", points));
        self.ratios(None).add_to(report.heading("Miss ratios"));
        report
    }

    fn working_set_points(&self) -> impl Iterator<Item = [u64; 2]> {
        let sets = &self.profile.working_sets;
        (1..).zip(&sets.pages).map(|(number, &pages)| [number * sets.window, pages])
    }

    fn bytes(&self, frames: u64) -> u64 {
        frames.saturating_mul(self.source.options.page_size())
    }

    fn introduction(&self) -> Vec<String> {
        let profile = &self.profile;
        self.source.describe(&profile.summary, profile.distinct_pages, profile.is_exact())
    }

    fn percent_missed(&self, frames: u64) -> String {
        Cell::Ratio(self.profile.miss_ratio(frames)).human_readable()
    }

    fn findings(&self) -> impl Iterator<Item = String> {
        let cliff = self.cliff.map(|frames| {
            format!("There is a cliff at {} frames ({}): the miss ratio drops from {} to {} as a loop or repeated scan fits.",
                grouped(frames), in_bytes(self.bytes(frames)), self.percent_missed(before_cliff(frames)), self.percent_missed(frames))
        });
        [self.describe_knee()].into_iter().chain(cliff).chain([self.describe_compulsory_misses()])
    }

    fn describe_knee(&self) -> String {
        match self.knee {
            Some(frames) => format!(
                "The knee is at {} frames ({}): the miss ratio of `lru` is {} there, and {} with twice as many frames.",
                grouped(frames),
                in_bytes(self.bytes(frames)),
                self.percent_missed(frames),
                self.percent_missed(frames.saturating_mul(2))
            ),
            None => {
                "There is no knee: each additional frame saves about the same number of misses."
                    .to_owned()
            }
        }
    }

    fn describe_compulsory_misses(&self) -> String {
        format!(
            "Compulsory misses are {} of the requests, at any size. {} of the pages are accessed only once.",
            self.percent_missed(u64::MAX),
            Cell::Ratio(self.profile.one_hit_share).human_readable()
        )
    }

    fn describe_working_set(&self) -> String {
        let sets = &self.profile.working_sets;
        let [least, median, most] = sets.spread().map(grouped);
        let window = grouped(sets.window);
        format!(
            "The working set of {window} requests has a median of {median} pages, and ranges from {least} to {most}."
        )
    }
}
