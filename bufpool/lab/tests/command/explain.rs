//! `bufpool explain` and `bufpool policies`, as a learner runs them.

use std::collections::HashMap;

use bufpool_lab::catalogue;

use crate::support::{self, Run};

type Row = HashMap<String, String>;

/// Runs `bufpool COMMAND FLAGS... FIRST`, where `first` may hold spaces.
fn bufpool(command: &str, first: &str, flags: &str) -> Run {
    support::run(support::command(&format!("{command} {flags}")).arg(first), "")
}

fn rows(command: &str, first: &str, flags: &str) -> Vec<Row> {
    let run = bufpool(command, first, &format!("{flags} --output csv"));
    csv::Reader::from_reader(run.ok().as_bytes()).deserialize().map(Result::unwrap).collect()
}

fn column(rows: &[Row], key: &str) -> Vec<String> {
    rows.iter().map(|row| row[key].clone()).collect()
}

/// The value of `key` after the last step, for each policy and size.
fn at_the_end(requests: &str, flags: &str, key: &str) -> Vec<String> {
    let mut rows = rows("explain", requests, flags);
    let last = rows.last().unwrap()["step"].clone();
    rows.retain(|row| row["step"] == last);
    column(&rows, key)
}

fn every_policy() -> Vec<&'static str> {
    catalogue::kinds().map(|kind| kind.name()).chain([catalogue::BELADY]).collect()
}

#[test]
fn fifo_shows_beladys_anomaly_and_lru_does_not() {
    let misses = at_the_end("1 2 3 4 1 2 5 1 2 3 4 5", "--policy fifo,lru --frames 3,4", "misses");
    assert_eq!(misses, ["9", "10", "10", "8"]);
}

#[test]
fn a_loop_one_too_long_defeats_lru() {
    let misses = at_the_end("(a b c d)*3", "--policy lru,belady --frames 3,4", "misses");
    assert_eq!(misses, ["12", "4", "6", "4"]);
}

#[test]
fn one_bit_cannot_tell_a_hit_from_a_load() {
    let victims = at_the_end("A B C A D", "--policy gclock:max=1,lru,gclock --frames 3", "evicted");
    assert_eq!(victims, ["A", "B", "B"]);
}

#[test]
fn no_policy_has_fewer_than_the_compulsory_misses() {
    let trace = "zipf-scan:pages=200:skew=1.1:period=10k:scan=5k:requests=75k";
    let rows = rows("sim", trace, &format!("--frames 300 --policy {}", every_policy().join(",")));
    for row in rows {
        let hit_ratio = 1.0 - row["misses"].parse::<f64>().unwrap() / 75_000.0;
        assert!(hit_ratio < 0.664 + 1e-9, "{row:?}");
        assert!(row["policy"] != "belady" || hit_ratio > 0.664 - 1e-9, "{row:?}");
    }
}

#[test]
fn explain_and_sim_count_the_same_misses() {
    let mut rng = fastrand::Rng::with_seed(3);
    let mut seen = HashMap::new();
    // Numbered as they first appear, like explain's own, for the policies that hash a page.
    let pages = (0..300).map(|_| {
        let next = seen.len();
        seen.entry(rng.u8(..6) * rng.u8(..8)).or_insert(next).to_string()
    });
    let requests = pages.collect::<Vec<_>>().join("\n");
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, &requests).unwrap();
    let flags = format!("--frames 7 --policy {}", every_policy().join(","));
    let simulated = rows("sim", file.path().to_str().unwrap(), &flags);
    for (policy, misses) in every_policy().into_iter().zip(at_the_end(&requests, &flags, "misses"))
    {
        let row = simulated.iter().find(|row| row["policy"] == policy).unwrap();
        assert_eq!(row["misses"], misses, "{policy}");
    }
}

#[test]
fn every_policy_shows_its_state_gives_reasons_and_respects_a_pin() {
    let flags = format!("--frames 4 --policy {}", every_policy().join(","));
    for row in rows("explain", "pin:A write:B C B D E scan:1..3 (B..G)*2", &flags) {
        assert!(row["contents"].contains("[A^]") && !row["state"].is_empty(), "{row:?}");
        assert_eq!(row["evicted"].is_empty(), row["reason"].is_empty(), "{row:?}");
        let is_stock = row["reason"].starts_with("the policy");
        assert!(!is_stock && !row["state"].contains('?'), "{row:?}");
    }
}

#[test]
fn a_step_shows_frames_marks_reason_and_state() {
    let output = bufpool("explain", "pin:A write:B C", "--policy fifo --frames 2").stdout;
    let expected = "\
3. read C
    miss  [A^] [C ]
          B is evicted because it was loaded first, pinned pages aside. It is dirty, so it is written back.
          | queue, newest first: C, A

Policy  Frames  Hits  Misses  Write-backs  Hit ratio
fifo         2     0       3            1       0.0%
";
    assert!(output.contains(expected) && output.contains("[A^] [B*]"), "{output}");
}

#[test]
fn a_pool_full_of_pins_blocks_and_recovers() {
    let rows = rows("explain", "pin(A A B) pin:C unpin(C B) C", "--frames 2");
    assert_eq!(column(&rows, "result").join(" "), "miss hit miss blocked skipped unpinned miss");
    assert_eq!(rows[6]["contents"], "[A^2] [C]");
}

#[test]
fn a_ring_buffer_protects_the_hot_set() {
    assert_eq!(at_the_end("A B C 1..9 A B C", "--frames 4", "hits"), ["0"]);
    assert_eq!(at_the_end("A B C scan:1..9 A B C", "--frames 4", "hits"), ["3"]);
}

#[test]
fn read_ahead_follows_the_numbers_of_the_pages() {
    assert_eq!(at_the_end("1..8", "--read-ahead --policy lru,belady", "misses"), ["4", "8"]);
    assert_eq!(at_the_end("10 20 30 40 50", "--read-ahead", "pages_read"), ["5"]);
    let run = bufpool("explain", "1/1 1/2 1/3 1/4 1/9", "--read-ahead");
    for words in ["[1/5+]", "reads 1/4, 1/5 in the same batch", "It was read ahead.", "+ marks"] {
        assert!(run.ok().contains(words), "no {words:?} in\n{}", run.stdout);
    }
    let run = bufpool("explain", "1..18", "--read-ahead --frames 16");
    assert!(run.ok().contains("reads 18 in the same batch. That evicts 2."), "{}", run.stdout);
    let highest = [5, 4, 3, 2, 0].map(|below| (u64::MAX - below).to_string()).join(" ");
    assert_eq!(at_the_end(&highest, "--read-ahead --frames 16", "pages_read"), ["5"]);
    bufpool("explain", "a..e", "--read-ahead").fails(2, "needs numbered pages");
}

#[test]
fn a_name_can_put_a_page_in_a_costly_file() {
    let flags = "--frames 2 --policy landlord,landlord:costs=1/9";
    assert_eq!(at_the_end("1/a b c", flags, "evicted"), ["1/a", "b"]);
}

#[test]
fn names_stay_text_in_csv_and_json() {
    assert_eq!(column(&rows("explain", "=1+1 @x", ""), "page"), ["'=1+1", "'@x"]);
    let json = bufpool("explain", r"=1+1 Straße\", "--output json").json();
    assert_eq!(json["rows"][0]["page"], "=1+1");
    assert_eq!(json["rows"][1]["page"], r"Straße\");
    assert_eq!(json["rows"][1]["misses"], 2);
}

#[test]
fn mistakes_and_exceeded_limits_are_rejected_before_any_output() {
    for (requests, flags, status, message) in [
        ("", "", 2, "no requests"),
        ("unpin:A", "", 2, "not pinned"),
        ("A", "--policy lur", 2, "cacheus, belady"),
        ("A", "--policy belady:k=1", 2, "no settings"),
        ("A", "--policy random:seed=x", 2, "whole number"),
        ("A", "--frames 0", 2, "at least one frame"),
        ("A", "--frames 1GiB", 2, "at most 512 frames"),
        ("1..5000", "--frames 1,2,3,4,5", 2, "at most 20,000 steps"),
        ("1..5000", "--frames 1 --policy lru-k:history=5000", 2, "at most 1,000,000 frames"),
        ("A", "--report no/such/folder/steps.html", 1, "no/such/folder"),
    ] {
        let run = bufpool("explain", requests, flags);
        run.fails(status, message);
        assert_eq!(run.stdout, "");
    }
}

#[test]
fn policies_lists_them_all_with_defaults_that_can_be_typed_back() {
    let rows = rows("policies", "--", "");
    assert_eq!(column(&rows, "policy"), every_policy());
    assert_eq!(rows.iter().filter(|row| row["default"] == "yes").count(), 1);
    let table = bufpool("policies", "--output=table", "").stdout;
    for row in rows.iter().filter(|row| row["policy"] != "belady") {
        catalogue::resolve(&format!("{}:{}", row["policy"], row["settings"])).unwrap();
        assert!(table.contains(&row["summary"]), "{row:?}");
    }
}

#[test]
fn policies_gives_one_in_detail() {
    let output = bufpool("policies", "GCLOCK:max=2", "").stdout;
    assert!(output.contains("max=5") && output.contains("from 1 to") && !output.contains("fifo"));
    bufpool("policies", "nonesuch", "").fails(2, "unknown policy");
}
