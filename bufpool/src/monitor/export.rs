//! Statistics for the `metrics` crate, and so for Prometheus.

use std::collections::BTreeMap;
use std::sync::Arc;

use metrics::{Label, counter, describe_counter, describe_gauge, gauge};

use crate::attachment::Attachment;
use crate::{BufferPool, Latency, Occupancy, Stats};

/// Metrics of one name: its help, the label that tells its series apart, and their values.
struct Family<T: 'static, V: 'static> {
    name: &'static str,
    help: &'static str,
    label: &'static str,
    series: &'static [Series<T, V>],
}

type Series<T, V> = (&'static str, fn(&T) -> V);

const fn single<T, V>(
    name: &'static str,
    help: &'static str,
    series: &'static [Series<T, V>; 1],
) -> Family<T, V> {
    Family { name, help, label: "", series }
}

const COUNTERS: [Family<Stats, u64>; 11] = [
    single("hits_total", "Requests for a resident page", &[("", |s| s.hits)]),
    single("misses_total", "Requests that needed a frame", &[("", |s| s.misses)]),
    single("pages_read_total", "Pages read from the store", &[("", |s| s.pages_read)]),
    single("evictions_total", "Pages that the policy evicted", &[("", |s| s.evictions)]),
    single("ring_reuses_total", "Frames that a ring buffer reused", &[("", |s| s.ring_reuses)]),
    single(
        "failed_writes_total",
        "Batches that could not be written",
        &[("", |s| s.failed_writes)],
    ),
    single("syncs_total", "Syncs of the store", &[("", |s| s.syncs)]),
    single("log_flushes_total", "Log flushes that a write needed", &[("", |s| s.log_flushes)]),
    Family {
        name: "read_ahead_total",
        help: "Pages read ahead, by what became of them",
        label: "outcome",
        series: &[("used", |s| s.read_ahead_used), ("wasted", |s| s.read_ahead_wasted)],
    },
    Family {
        name: "pages_written_total",
        help: "Pages written to the store",
        label: "cause",
        series: &[
            ("eviction", |s| s.eviction_writes),
            ("ring", |s| s.ring_writes),
            ("background", |s| s.background_writes),
            ("checkpoint", |s| s.checkpoint_writes),
            ("write_through", |s| s.write_through_writes),
        ],
    },
    Family {
        name: "waits_total",
        help: "Requests that had to wait",
        label: "reason",
        series: &[
            ("frame", |s| s.frame_waits),
            ("write", |s| s.write_waits),
            ("page", |s| s.page_waits),
        ],
    },
];

const PAGES: Family<Occupancy, usize> = Family {
    name: "pages",
    help: "Resident pages, and those among them in each state",
    label: "state",
    series: &[
        ("resident", |o| o.resident),
        ("dirty", |o| o.dirty),
        ("pinned", |o| o.pinned),
        ("poisoned", |o| o.poisoned),
    ],
};

const LATENCIES: Family<Stats, Latency> = Family {
    name: "io_seconds",
    help: "Quantiles of the store's calls between the last two updates",
    label: "call",
    series: &[
        ("read", |s| s.read_latency.clone()),
        ("write", |s| s.write_latency.clone()),
        ("sync", |s| s.sync_latency.clone()),
    ],
};

/// Passes a pool's statistics to the recorder of the `metrics` crate. It keeps the pool alive.
///
/// See [`BufferPool::metrics`].
#[must_use = "nothing is exported until `publish` is called"]
pub struct Metrics {
    pool: BufferPool,
    name: Label,
    published: Stats,
    /// What has been published of each file, by id. `None` if files are left out.
    files: Option<BTreeMap<u32, (Arc<Attachment>, Stats)>>,
}

impl BufferPool {
    /// An exporter whose metrics are called `bufpool_...`, and have the label `pool` set to `name`.
    pub fn metrics(&self, name: impl Into<String>) -> Metrics {
        let name = Label::new("pool", name.into());
        Metrics { pool: self.clone(), name, published: Stats::default(), files: None }
    }
}

impl Metrics {
    /// Also exports each file, as `bufpool_file_...` with its path in the label `file`. Recorders
    /// remember every path, so this is not for pools whose files keep getting new names.
    pub fn per_file(mut self) -> Self {
        self.files.get_or_insert_default();
        self
    }

    /// Passes the current statistics to the installed recorder. Call it before each scrape, or from
    /// a timer. It inspects every frame, and blocks no request.
    pub fn publish(&mut self) {
        let (mut total, mut by_file) = (Occupancy::default(), BTreeMap::<u32, Occupancy>::new());
        for frame in self.pool.frames() {
            total.count(frame);
            if self.files.is_some() {
                by_file.entry(frame.page.file).or_default().count(frame);
            }
        }
        let scope = Scope { prefix: "bufpool", labels: vec![self.name.clone()] };
        scope.publish(self.pool.stats(), &mut self.published, total);
        self.publish_sizes(&scope);
        self.publish_files(&by_file);
    }

    fn publish_sizes(&self, scope: &Scope) {
        let frames = self.pool.frame_count();
        scope.set("frames", "Frames in the pool", &[], frames as f64);
        scope.set("page_size_bytes", "The size of a frame", &[], self.pool.page_size() as f64);
        let curve = self.pool.engine().listeners.active_sampling().map(|sampling| sampling.curve());
        for (memory, frames) in [("0.5x", frames / 2), ("1x", frames), ("2x", frames * 2)] {
            let help = "LRU's miss ratio with this much memory, while an estimator runs";
            let ratio = curve.as_ref().map_or(f64::NAN, |curve| curve.miss_ratio(frames));
            scope.set("estimated_miss_ratio", help, &[("memory", memory)], ratio);
        }
    }

    fn publish_files(&mut self, occupancies: &BTreeMap<u32, Occupancy>) {
        let Some(files) = &mut self.files else { return };
        for file in self.pool.engine().directory.files() {
            files.entry(file.id).or_insert_with(|| (file, Stats::default()));
        }
        // A closed file is published once more, and before a later one that has the same path.
        files.retain(|id, (file, published)| {
            let is_open = file.require_open().is_ok();
            let path = Label::new("file", file.path.to_string_lossy().into_owned());
            let scope = Scope { prefix: "bufpool_file", labels: vec![self.name.clone(), path] };
            let occupancy = occupancies.get(id).copied().filter(|_| is_open).unwrap_or_default();
            scope.publish(Stats::of(&file.counters), published, occupancy);
            is_open
        });
    }
}

impl std::fmt::Debug for Metrics {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Metrics").field("name", &self.name.value()).finish_non_exhaustive()
    }
}

/// The pool, or one file. Users' text goes only into the values of labels, which recorders escape.
struct Scope {
    prefix: &'static str,
    labels: Vec<Label>,
}

type Pair = (&'static str, &'static str);

impl Scope {
    /// Counters are incremented, not set, so that they keep rising when a file is closed and
    /// attached again.
    fn publish(&self, stats: Stats, published: &mut Stats, occupancy: Occupancy) {
        let added = stats.since(published);
        *published = stats;
        for Family { name, help, label, series } in COUNTERS {
            let name = format!("{}_{name}", self.prefix);
            describe_counter!(name.clone(), help);
            for &(kind, value) in series {
                counter!(name.clone(), self.labels_with(&[(label, kind)])).increment(value(&added));
            }
        }
        for &(state, value) in PAGES.series {
            self.set(PAGES.name, PAGES.help, &[(PAGES.label, state)], value(&occupancy) as f64);
        }
        for &(call, latency) in LATENCIES.series {
            for (quantile, percent) in [("0.5", 50.0), ("0.99", 99.0), ("0.999", 99.9)] {
                let time = latency(&added).percentile(percent);
                let labels = [(LATENCIES.label, call), ("quantile", quantile)];
                let seconds = time.map_or(f64::NAN, |time| time.as_secs_f64());
                self.set(LATENCIES.name, LATENCIES.help, &labels, seconds);
            }
        }
    }

    fn set(&self, name: &str, help: &'static str, labels: &[Pair], value: f64) {
        let name = format!("{}_{name}", self.prefix);
        describe_gauge!(name.clone(), help);
        gauge!(name, self.labels_with(labels)).set(value);
    }

    fn labels_with(&self, more: &[Pair]) -> Vec<Label> {
        let more = more.iter().filter(|(key, _)| !key.is_empty());
        self.labels
            .iter()
            .cloned()
            .chain(more.map(|&(key, value)| Label::new(key, value)))
            .collect()
    }
}
