//! `bufpool bench`. The tests check only counts, and times for which a delay gives a lower bound.

use crate::support::{Run, bufpool, command, run};

/// Keeps the default sizes, on which the hot-set measurement depends, but shortens the timed run.
const BRIEF: &str = "bench --phase 1ms --direct off --output csv";
const SMALL: &str = "bench --frames 64 --phase 20ms --policy lru";

fn kept(run: &Run) -> impl Fn(&str, &str) -> f64 {
    let (policies, rings) = (run.column::<String>("policy"), run.column::<String>("ring"));
    let shares = run.column::<f64>("hot_set_kept");
    move |policy, ring| {
        shares
            [(0..shares.len()).find(|&row| policies[row] == policy && rings[row] == ring).unwrap()]
    }
}

#[test]
fn a_ring_buffer_or_a_scan_resistant_policy_keeps_the_hot_set() {
    let run = bufpool(BRIEF);
    assert_eq!(run.column::<String>("ring"), ["off", "on", "plain"].repeat(6));
    let kept = kept(&run);
    for policy in ["gclock", "clock-pro", "midpoint", "lru-k", "lru"] {
        assert!(kept(policy, "on") >= 0.99, "{policy}\n{}", run.stdout);
    }
    assert!(kept("lru", "off") < 0.01, "{}", run.stdout);
    assert!(kept("midpoint", "off") >= 0.85, "{}", run.stdout);
    for scan in ["off", "on", "plain"] {
        assert!(kept("adaptive", scan) >= 0.95, "{}", run.stdout);
    }
}

#[test]
fn without_read_ahead_a_plain_loop_needs_no_row() {
    let run = bufpool(&format!("{BRIEF} --policy lru --read-ahead off"));
    assert_eq!(run.column::<String>("ring"), ["off", "on"]);
}

#[test]
fn adaptive_is_not_fooled_by_a_scan_that_repeats_each_page() {
    let share = |touches: u32, policy: &str| {
        let run = bufpool(&format!("{BRIEF} --ring off --touches {touches} --policy {policy}"));
        kept(&run)(policy, "off")
    };
    assert!(share(4, "adaptive") >= 0.95);
    // The repeated requests do reach the policy: they fool one that promotes on any second access.
    assert!(share(1, "slru") > 0.9 && share(4, "slru") < 0.1);
}

#[test]
fn the_table_explains_itself_and_no_file_is_left() {
    let folder = tempfile::tempdir().unwrap();
    let run = run(command(SMALL).env("TMPDIR", folder.path()), "");
    for text in ["64 frames (256 KiB)", "512 pages", "Hot set kept", "hit ratio", " I/O, in "] {
        assert!(run.ok().contains(text), "no {text:?} in\n{}", run.stdout);
    }
    assert!(run.stdout.contains(folder.path().to_str().unwrap()) && run.stderr.is_empty());
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn the_output_names_the_device_that_ran() {
    let ran = |flags: &str| {
        let run = bufpool(&format!("{SMALL} --ring on --writes 50% --output csv {flags}"));
        [run.column::<String>("device").concat(), run.column::<String>("direct").concat()]
    };
    assert_eq!(ran("--device mmap"), ["mmap", "off"]);
    assert_eq!(
        ran("--device positional --direct off --torn-write-protection"),
        ["positional", "off"]
    );
    assert!(["io-uring", "positional"].contains(&ran("")[0].as_str()));
    bufpool(&format!("{SMALL} --device mmap --direct")).fails(1, "direct");
}

#[test]
fn a_delay_slows_every_miss() {
    let flags = "--ring on --delay 5ms --phase 100ms --oltp-pages 50x --skew 0 --output json";
    let json = bufpool(&format!("bench --frames 64 --policy lru {flags}")).json();
    for phase in ["before", "during", "after"] {
        let rate = json["rows"][0][format!("oltp_per_second_{phase}")].as_u64().unwrap();
        assert!(rate < 300, "{rate} requests a second {phase} the scan");
    }
}

#[test]
fn the_bustub_preset_sets_defaults_that_flags_override() {
    let flags = "--preset bustub --policy gclock --phase 50ms --direct off --output json";
    let json = bufpool(&format!("bench {flags}")).json();
    let sizes = ["frames", "table_pages", "oltp_pages", "threads", "scan_threads"];
    assert_eq!(sizes.map(|key| json[key].as_u64().unwrap()), [64, 6400, 6400, 8, 8]);
    assert_eq!(["skew", "writes"].map(|key| json[key].as_f64().unwrap()), [0.8, 1.0]);

    let json = bufpool(&format!("bench {flags} --frames 1 --table 100 --oltp-pages 7")).json();
    assert_eq!(sizes.map(|key| json[key].as_u64().unwrap()), [1, 100, 7, 8, 8]);
}

#[test]
fn the_picture_has_a_line_for_each_row() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("scan.svg");
    run(command(SMALL).arg("--svg").arg(&path), "").ok();
    let picture = std::fs::read_to_string(path).unwrap();
    assert!(picture.starts_with("<svg") && picture.contains("lru with a ring"), "{picture}");

    let run = run(command(SMALL).arg("--report").arg(folder.path().join("no/such.html")), "");
    run.fails(1, "cannot write the report");
    assert!(run.stdout.contains("Hot set kept"));
}

#[test]
fn mistakes_are_rejected_before_any_work() {
    for (flags, message) in [
        ("--policy lru,nope", "unknown policy \"nope\""),
        ("--policy belady", "must know the future"),
        ("--frames 0", "at least one frame"),
        ("--frames 5%", "frames (1000) or bytes"),
        ("--frames 1KiB", "less than one page"),
        ("--table 0x", "above 0"),
        ("--table 1e30x", "--table is limited to"),
        ("--threads 0", "1..=256"),
        ("--writes 2", "expected a share"),
        ("--skew nan", "from 0 to 10"),
        ("--phase 0", "from 1ms"),
        ("--delay 2s", "at most 1s"),
        ("--page-size 5000", "power of two"),
        ("--device tape", "positional"),
    ] {
        bufpool(&format!("bench {flags}")).fails(2, message);
    }
    bufpool("bench --dir no/such/place").fails(1, "cannot create a file in no/such/place");
    bufpool("bench --page-size 1MiB --table 268M").fails(1, "are free");
}
