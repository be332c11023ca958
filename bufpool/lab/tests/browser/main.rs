//! The reports and the stepping page, in a real browser.
//!
//! The browser is `BUFPOOL_BROWSER`, or else Chromium or Chrome on the `PATH`. Without one these
//! tests say that they are skipped, or fail if `BUFPOOL_REQUIRE_BROWSER=1`.

mod chromium;

use std::process::Command;

use bufpool_lab::report::{Axis, Chart, Report};
use chromium::check;

const MARKUP: &str = r#"</script></svg><img id="injected" src="x">&amp;'"#;

fn curves() -> Chart {
    let curve = |floor: f64, frames: f64| (frames, floor + (0.95 - floor) / (1.0 + frames / 300.0));
    let sizes = [10.0, 100.0, 1e3, 1e4, 1e5];
    Chart::new("Miss ratio by size", Axis::count("Frames").log(), Axis::share("Miss ratio"))
        .line("lru", (10..=100_000).map(|frames| curve(0.2, f64::from(frames))))
        .line("clock-pro", sizes.map(|frames| curve(0.15, frames)))
        .bound("belady", sizes.map(|frames| curve(0.05, frames)))
        .mark("knee: 2,000 frames", 2000.0, curve(0.2, 2000.0).1)
}

fn timeline() -> Chart {
    let names =
        ["lru", "gclock", "clock-pro", "midpoint", "lru-k:k=2", "adaptive", "2q", "arc", "lirs"];
    let empty = Chart::new("Through a scan", Axis::number("Seconds"), Axis::share("Hit ratio"));
    (1..).zip(names).fold(empty.span("scan", 4.0, 6.0), |chart, (rank, name)| {
        let dip = |time: f64| (-(time - 5.5).powi(2)).exp() / f64::from(rank);
        chart.line(
            name,
            (0..=1000).map(|at| f64::from(at) / 100.0).map(|t| (t, 0.98 - 0.9 * dip(t))),
        )
    })
}

#[test]
fn a_report_is_legible_and_answers_the_pointer() {
    let mut report = Report::new("Scan against OLTP");
    let headings = ["Policy", "Frames", "Requests", "Misses", "Hit ratio", "Write-backs", "Gap"];
    let row = ["clock-pro", "2,048", "12,000,000", "1,234,567", "89.7%", "345,678", "+12.0%"];
    report.sentence("Pick `clock-pro`.").grid(&headings, &[row.map(String::from).to_vec()]);
    report.heading("Size").chart(&curves()).heading("Time").chart(&timeline());
    let image = serde_json::json!(timeline().to_svg());
    let script = format!("const image = {image};\n{}", include_str!("report.js"));
    check("report", &report.to_html(), &script);
}

#[test]
fn markup_in_a_report_stays_text() {
    let chart = Chart::new(MARKUP, Axis::count(MARKUP), Axis::number(MARKUP))
        .line(format!("{MARKUP}\0"), [(1.0, 1.0), (2.0, f64::NAN)])
        .line("empty", [])
        .mark(MARKUP, 1.0, 1.0)
        .span(MARKUP, 0.0, 1.0);
    let mut report = Report::new(MARKUP);
    report.heading(MARKUP).sentence(MARKUP).code(MARKUP).chart(&chart);
    report.grid(&[MARKUP], &[vec![MARKUP.to_owned()]]);
    report.chart(&Chart::new("Nothing", Axis::count("x").log(), Axis::share("y")));
    let given = serde_json::json!({ "markup": MARKUP, "image": chart.to_svg() });
    let script = format!("const given = {given};\n{}", include_str!("markup.js"));
    check("markup", &report.to_html(), &script);
}

#[test]
fn the_explain_page_steps_forward_and_back() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("steps.html");
    let requests = "pin:A write:<img/src=x>&lt C D unpin:A (a..h)*2";
    let mut explain = Command::new(env!("CARGO_BIN_EXE_bufpool"));
    explain.args(["explain", requests, "--policy", "fifo,linux-two-list,belady", "--report"]);
    assert!(explain.arg(&path).output().unwrap().status.success());
    check("steps", &std::fs::read_to_string(path).unwrap(), include_str!("steps.js"));
}

#[test]
fn the_bench_report_shades_the_scan() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("bench.html");
    let mut bench = Command::new(env!("CARGO_BIN_EXE_bufpool"));
    bench.args(["bench", "--policy", "lru,adaptive", "--frames", "128", "--phase", "100ms"]);
    assert!(bench.arg("--report").arg(&path).output().unwrap().status.success());
    check("bench", &std::fs::read_to_string(path).unwrap(), include_str!("bench.js"));
}

#[test]
fn a_long_curve_makes_a_small_image() {
    let image = curves().to_svg();
    std::fs::write(concat!(env!("CARGO_TARGET_TMPDIR"), "/curves.svg"), &image).unwrap();
    assert!(image.len() < 40_000, "{} bytes", image.len());
    assert!(image.contains("clock-pro") && image.contains("knee: 2,000 frames"));
}
