//! The table and the charts that `bufpool bench` produces.

use super::case::Case;
use super::data_file::DataFile;
use super::hot_set;
use super::mixed::{Measurements, Phase};
use super::options::{Bench, ScanKind, Switch};
use crate::output::{Cell, Table};
use crate::report::{Axis, Chart, Report};
use crate::units::{grouped, in_bytes};

pub(super) struct Row {
    pub(super) case: Case,
    pub(super) hot_set_kept: f64,
    pub(super) mixed: Measurements,
}

pub(super) struct Results<'a> {
    pub(super) bench: &'a Bench,
    pub(super) data: &'a DataFile,
    pub(super) rows: Vec<Row>,
}

const COLUMNS: [(&str, &str); 15] = [
    ("policy", "Policy"),
    ("ring", "Ring"),
    ("hit_ratio_before", "Before"),
    ("hit_ratio_during", "During"),
    ("hit_ratio_after", "After"),
    ("oltp_per_second_before", ""),
    ("oltp_per_second_during", "OLTP/s"),
    ("oltp_per_second_after", ""),
    ("p99_us_before", ""),
    ("p99_us_during", "p99 µs"),
    ("p99_us_after", ""),
    ("scan_mib_per_second", "Scan MiB/s"),
    ("hot_set_kept", "Hot set kept"),
    ("device", ""),
    ("direct", ""),
];

impl Results<'_> {
    pub(super) fn table(&self) -> Table {
        let (layout, mut table) = (&self.data.layout, Table::new(COLUMNS));
        self.rows.iter().for_each(|row| table.row(self.cells(row)));
        table.above(
            "What does a table scan do to the small, frequent requests (OLTP) that share its pool?",
        );
        table.above("");
        for (subject, text) in self.setup() {
            table.above(format_args!("{subject:6}{text}"));
        }
        for (column, meaning) in legend() {
            table.below(format_args!("{column:23}{meaning}"));
        }
        table.below("");
        self.conclusions().for_each(|sentence| table.below(sentence));
        table.metadata("frames", layout.frames);
        table.metadata("page_size", layout.page_size);
        table.metadata("table_pages", layout.table_pages());
        table.metadata("oltp_pages", layout.oltp_pages());
        table.metadata("threads", self.bench.threads);
        table.metadata("scan_threads", self.bench.scan_threads);
        table.metadata("skew", self.bench.skew);
        table.metadata("writes", self.bench.writes);
        table.metadata("seed", self.bench.seed);
        table
    }

    fn cells(&self, Row { case, hot_set_kept, mixed }: &Row) -> Vec<Cell> {
        let per_second = |count: u64| count as f64 / self.bench.phase.as_secs_f64();
        let microseconds = |time: std::time::Duration| Cell::Number(time.as_secs_f64() * 1e6, 1);
        let phases = [Phase::Before, Phase::During, Phase::After];
        let scanned = per_second(mixed.pages_scanned * self.data.layout.page_size);
        let direct = if self.data.store.is_direct() { Switch::On } else { Switch::Off };
        [
            &[Cell::text(&case.name), Cell::text(case.ring)][..],
            &phases.map(|phase| Cell::Ratio(mixed.oltp(phase).hit_ratio())),
            &phases.map(|phase| Cell::Count(per_second(mixed.oltp(phase).requests) as u64)),
            &phases.map(|phase| mixed.p99(phase).map_or(Cell::Empty, microseconds)),
            &[Cell::Number(scanned / f64::from(1 << 20), 0), Cell::Ratio(*hot_set_kept)],
            &[Cell::text(self.data.store.device()), Cell::text(direct)],
        ]
        .concat()
    }

    fn setup(&self) -> [(&'static str, String); 4] {
        let (bench, layout, store) = (self.bench, &self.data.layout, &self.data.store);
        let size = |pages: u64| in_bytes(pages * layout.page_size);
        let threads = |count| format!("{count} thread{}", if count == 1 { "" } else { "s" });
        let clause = |applies: bool, text: String| if applies { text } else { String::new() };
        let pool = format!("{} frames ({})", grouped(layout.frames), size(layout.frames));
        let oltp = format!(
            "{} on {}, Zipf {}, {}% writes",
            threads(bench.threads),
            match layout.oltp == layout.table {
                true => "the scanned table".to_owned(),
                false => format!("{} pages", grouped(layout.oltp_pages())),
            },
            bench.skew,
            (bench.writes * 1e4).round() / 100.0,
        );
        let scan = format!(
            "{} on a table of {} pages ({}) for {:?}{}{}",
            threads(bench.scan_threads),
            grouped(layout.table_pages()),
            size(layout.table_pages()),
            bench.phase,
            clause(bench.touches > 1, format!(", each page {} times", bench.touches)),
            clause(bench.read_ahead == Switch::Off, ", no read-ahead".to_owned()),
        );
        let disk = format!(
            "{}, {} I/O, in {}{}{}",
            store.device(),
            if store.is_direct() { "direct" } else { "buffered" },
            self.data.directory.display(),
            clause(!bench.delay.is_zero(), format!(", {:?} added to each I/O", bench.delay)),
            clause(bench.torn_write_protection, ", torn-write protection".to_owned()),
        );
        [("Pool", pool), ("OLTP", oltp), ("Scan", scan), ("Disk", disk)]
    }

    fn conclusions(&self) -> impl Iterator<Item = String> {
        let without_ring = || self.rows.iter().filter(|row| row.case.ring == ScanKind::Prefetching);
        let resistant = without_ring().filter(|row| row.hot_set_kept > 0.5);
        let resistant = resistant.map(|row| row.case.name.as_str()).collect::<Vec<_>>().join(", ");
        let finding = without_ring().next().map(|_| match resistant.as_str() {
            "" => "Without a ring buffer, the scan evicts most of the hot set.".to_owned(),
            _ => format!(
                "These policies keep most of the hot set even without a ring buffer: {resistant}."
            ),
        });
        finding
            .into_iter()
            .chain(["Every page that was read had the expected contents.".to_owned()])
    }

    pub(super) fn report(&self) -> Report {
        let mut report = Report::new("Scan against OLTP");
        report.sentence(
            "Small, frequent requests (OLTP) run all the time. In the shaded period a table scan \
             runs at the same time, and competes for the pool.",
        );
        report.sentence(self.conclusions().collect::<Vec<_>>().join(" "));
        for (ring, title) in [
            (ScanKind::Prefetching, "Without a ring buffer"),
            (ScanKind::Ring, "With a ring buffer"),
            (ScanKind::Plain, "A plain loop of reads"),
        ] {
            let mut rows = self.rows.iter().filter(|row| row.case.ring == ring).peekable();
            if rows.peek().is_some() {
                report.chart(&self.chart(title, rows.map(|row| (row.case.name.clone(), row))));
            }
        }
        self.table().add_to(report.heading("All figures"));
        for (column, meaning) in legend() {
            report.sentence(format!("`{column}`: {meaning}."));
        }
        let setup = self.setup().map(|(subject, text)| format!("{subject:6}{text}"));
        report.heading("The run").code(setup.join("\n"));
        report
    }

    /// One chart with a line for every row.
    pub(super) fn picture(&self) -> Chart {
        let name = |case: &Case| match case.ring {
            ScanKind::Ring => format!("{} with a ring", case.name),
            ScanKind::Plain => format!("{}, plain reads", case.name),
            ScanKind::Prefetching => case.name.clone(),
        };
        self.chart("A table scan beside OLTP", self.rows.iter().map(|row| (name(&row.case), row)))
    }

    fn chart<'a>(&self, title: &str, lines: impl Iterator<Item = (String, &'a Row)>) -> Chart {
        let phase = self.bench.phase.as_secs_f64();
        let chart = Chart::new(title, Axis::number("Seconds"), Axis::share("Hit ratio of OLTP"));
        lines.fold(chart.span("scan", phase, 2.0 * phase), |chart, (name, row)| {
            let points = row.mixed.timeline().into_iter();
            chart.line(name, points.map(|(phases, ratio)| (phases * phase, ratio)))
        })
    }
}

fn legend() -> [(&'static str, String); 5] {
    let hot = hot_set::PERCENT_OF_POOL;
    [
        ("Ring", "whether the scan uses a ring buffer, a few frames that it reuses".to_owned()),
        (
            "Ring: plain",
            "no ring buffer and no prefetch, which leaves any read-ahead to the pool".into(),
        ),
        ("Before, During, After", "OLTP's hit ratio before, during and after the scan".into()),
        (
            "OLTP/s, p99",
            "OLTP's requests per second and 99th-percentile latency during the scan".into(),
        ),
        (
            "Hot set kept",
            format!(
                "how much of a hot set ({hot}% of the pool) survives one scan with OLTP paused"
            ),
        ),
    ]
}
