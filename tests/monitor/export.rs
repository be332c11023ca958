//! Metrics, as a Prometheus exporter renders them.

use bufpool::monitor::Metrics;
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};

use crate::support::{Numbered, read, table};

fn scrape(recorder: &PrometheusRecorder, metrics: &mut Metrics) -> String {
    metrics::with_local_recorder(recorder, || metrics.publish());
    recorder.handle().render()
}

/// The value of the one series called `name` that has all of `labels`.
#[track_caller]
fn value(page: &str, name: &str, labels: &[&str]) -> f64 {
    let series = page.lines().filter(|line| line.starts_with(&format!("{name}{{")));
    let found: Vec<_> =
        series.filter(|line| labels.iter().all(|label| line.contains(label))).collect();
    assert_eq!(found.len(), 1, "{name} {labels:?} in\n{page}");
    found[0].rsplit(' ').next().unwrap().parse().unwrap()
}

#[test]
fn a_scrape_shows_the_pool() {
    let (recorder, (pool, file)) = (PrometheusBuilder::new().build_recorder(), table(8, 100));
    let (mut metrics, estimator) = (pool.metrics("main"), pool.estimate_miss_ratio().unwrap());
    read(&file, (0..10).chain(0..9));
    file.write(8).unwrap()[9] = 1;
    let page = scrape(&recorder, &mut metrics);
    assert!(
        page.contains("# TYPE bufpool_hits_total counter\nbufpool_hits_total{pool=\"main\"} 1\n")
    );
    assert!(page.contains("# HELP bufpool_pages ") && !page.contains("bufpool_file"));
    assert_eq!(value(&page, "bufpool_misses_total", &[]), 19.0);
    assert_eq!(value(&page, "bufpool_frames", &[]), 8.0);
    assert_eq!(value(&page, "bufpool_pages", &["state=\"dirty\""]), 1.0);
    assert_eq!(value(&page, "bufpool_estimated_miss_ratio", &["memory=\"2x\""]), 0.5);
    let median_read = ["call=\"read\"", "quantile=\"0.5\""];
    assert!(value(&page, "bufpool_io_seconds", &median_read) > 0.0);

    drop(estimator);
    file.checkpoint().unwrap();
    let page = scrape(&recorder, &mut metrics);
    assert_eq!(value(&page, "bufpool_misses_total", &[]), 19.0);
    assert_eq!(value(&page, "bufpool_pages_written_total", &["cause=\"checkpoint\""]), 1.0);
    assert_eq!(value(&page, "bufpool_pages", &["state=\"dirty\""]), 0.0);
    assert!(value(&page, "bufpool_io_seconds", &median_read).is_nan());
    assert!(value(&page, "bufpool_estimated_miss_ratio", &["memory=\"2x\""]).is_nan());
}

#[test]
fn a_files_counts_go_on_when_it_is_attached_again() {
    let (recorder, (pool, file)) = (PrometheusBuilder::new().build_recorder(), table(8, 100));
    let mut metrics = pool.metrics("main").per_file();
    let mut misses_and_pages = || {
        let page = scrape(&recorder, &mut metrics);
        let misses = value(&page, "bufpool_file_misses_total", &["file=\"table\""]);
        [misses, value(&page, "bufpool_file_pages", &["state=\"resident\""])]
    };
    read(&file, 0..3);
    assert_eq!(misses_and_pages(), [3.0, 3.0]);
    read(&file, [3]);
    file.close().unwrap();
    let file = pool.attach(Numbered::new("table", 100)).unwrap();
    read(&file, 0..2);
    assert_eq!(misses_and_pages(), [6.0, 2.0]);
    file.close().unwrap();
    assert_eq!(misses_and_pages(), [6.0, 0.0]);
}

#[test]
fn names_and_paths_stay_text() {
    let (recorder, (pool, _file)) = (PrometheusBuilder::new().build_recorder(), table(8, 1));
    let _odd = pool.attach(Numbered::new("C:\\new \"é\"} 1\nforged 2\\", 1)).unwrap();
    let page = scrape(&recorder, &mut pool.metrics("a\",b=\"\nforged 3").per_file());
    let labels = [r#"pool="a\",b=\"\nforged 3""#, r#"file="C:\\new \"é\"} 1\nforged 2\\""#];
    assert_eq!(value(&page, "bufpool_file_hits_total", &labels), 0.0);
    let is_ours =
        |line: &str| line.is_empty() || line.starts_with("# ") || line.starts_with("bufpool_");
    assert!(page.lines().all(is_ours), "{page}");
}
