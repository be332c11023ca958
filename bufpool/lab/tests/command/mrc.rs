//! `bufpool mrc`.

use crate::support::{bufpool, piped};

fn list(sizes: impl Iterator<Item = u64>, unit: &str) -> String {
    sizes.map(|size| format!("{size}{unit}")).collect::<Vec<_>>().join(",")
}

#[test]
fn the_exact_curve_equals_lru_at_every_size() {
    for trace in ["zipf:pages=150", "loop:pages=70", "shifting:pages=40:period=900", "scan"] {
        let flags = format!("{trace} --limit 4k --frames {} --output csv", list(1..=160, ""));
        let replayed = bufpool(&format!("sim {flags} --policy lru")).column::<u64>("misses");
        assert_eq!(bufpool(&format!("mrc {flags}")).column::<u64>("misses"), replayed, "{trace}");
    }
}

#[test]
fn the_sampled_curve_is_close_to_the_exact_one() {
    for trace in [
        "zipf:pages=1M:skew=0.9:requests=400k",
        "loop:pages=110k:requests=400k",
        "zipf-scan:period=40k:scan=40k:requests=400k",
        "samples/postgres.csv.zst --samples 2048",
    ] {
        let curve = |trace: &str, mode| {
            let sizes = list((1..20).map(|step| step * 5), "%");
            bufpool(&format!("mrc {trace} {mode} --frames {sizes} --output csv"))
                .column::<f64>("miss_ratio")
        };
        let (exact, sampled) =
            (curve(trace.split(' ').next().unwrap(), ""), curve(trace, "--sampled"));
        let error: f64 = exact.iter().zip(&sampled).map(|(a, b)| (a - b).abs()).sum();
        assert!(error / 19.0 < 0.02, "{trace}: {exact:?} {sampled:?}");
    }
}

#[test]
fn the_knee_is_where_the_working_set_fits() {
    for mode in ["", "--sampled"] {
        let knee = |trace| {
            bufpool(&format!("mrc {trace} --limit 50k {mode} --output json")).json()["knee"]
                .as_u64()
        };
        assert_eq!(knee("loop:pages=100"), Some(100));
        assert!((480..=520).contains(&knee("shifting:pages=500:period=10k:shift=100%").unwrap()));
        assert_eq!((knee("uniform:pages=500"), knee("scan")), (None, None));
    }
}

#[test]
fn one_hit_pages_and_working_sets_are_counted() {
    let json = piped("a a b a c d d d", "mrc - --window 4 --output json").json();
    assert_eq!(
        (json["distinct_pages"].as_u64(), json["one_hit_share"].as_f64()),
        (Some(4), Some(0.5))
    );
    assert_eq!(json["working_set"]["pages"], serde_json::json!([2, 2]));
    assert!(
        piped("a", "mrc - --sampled").ok().contains("100.0% of the pages are accessed only once")
    );

    let sampled = bufpool("mrc loop:pages=5000:requests=700k --sampled --working-set --output csv");
    let pages = sampled.column::<u64>("pages");
    assert!((50..=100).contains(&pages.len()), "{pages:?}");
    assert!(pages.iter().all(|pages| (4700..5300).contains(pages)), "{pages:?}");
}

#[test]
fn other_policies_are_replayed_at_the_same_sizes() {
    let run = piped(
        "1 2 3 4 1 2 5 1 2 3 4 5",
        "mrc - --policy lru,fifo,belady --frames 3,4 --output csv",
    );
    assert_eq!(run.column::<u64>("misses"), [10, 9, 7, 8, 10, 6]);
    bufpool("mrc zipf --sampled --policy fifo").fails(2, "cannot be used with");
}

#[test]
fn a_loop_beyond_the_knee_is_a_cliff() {
    let requests = (0..10_000).map(|step| format!("{0}\n{0}\n{0}\n", step % 1000));
    let json = piped(&requests.collect::<String>(), "mrc - --output json").json();
    assert_eq!((json["knee"].as_u64(), json["cliff"].as_u64()), (Some(1), Some(1000)));
    assert!(bufpool("mrc zipf --limit 50k --output json").json()["cliff"].is_null());
}
