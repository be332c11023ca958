//! `bufpool sim`, and the generators.

use std::collections::HashSet;

use crate::support::{bufpool, command, piped, run};

const ANOMALY: &str = "1 2 3 4 1 2 5 1 2 3 4 5";

#[test]
fn the_textbook_answers_come_out() {
    let run = piped(ANOMALY, "sim - --policy fifo,LRU,belady --frames 3,4 --output csv");
    assert_eq!(run.column::<String>("policy"), ["fifo", "LRU", "belady"].repeat(2));
    assert_eq!(run.column::<u64>("requests"), [12; 6]);
    assert_eq!(run.column::<u64>("misses"), [9, 10, 7, 10, 8, 6]);
    let run = piped(&"a b c d ".repeat(3), "sim - --policy lru --frames 3,4 --output csv");
    assert_eq!(run.column::<u64>("misses"), [12, 4]);
    assert_eq!(run.column::<f64>("gap_to_belady"), [1.0, 0.0]);
}

#[test]
fn belady_equals_a_search_of_the_future() {
    let mut random = fastrand::Rng::with_seed(5);
    let pages: Vec<u32> = (0..5000).map(|_| random.u32(..12) * random.u32(..12)).collect();
    let slow = |frames: usize| {
        let mut resident = Vec::new();
        let misses = pages.iter().enumerate().filter(|&(now, page)| {
            let is_miss = !resident.contains(page);
            if is_miss && resident.len() == frames {
                let wait = |held: &u32| pages[now..].iter().position(|page| page == held);
                resident.sort_by_key(|held| wait(held).unwrap_or(usize::MAX));
                resident.pop();
            }
            resident.extend(is_miss.then_some(page));
            is_miss
        });
        misses.count()
    };
    let text: String = pages.iter().map(|page| format!("{page}\n")).collect();
    let run = piped(&text, "sim - --policy belady --frames 1,2,9,40,500 --output csv");
    assert_eq!(run.column::<usize>("misses"), [1, 2, 9, 40, 500].map(slow));
}

#[test]
fn nothing_beats_belady_on_zipf_with_scans() {
    let trace = "zipf-scan:pages=200:skew=1.1:period=10k:scan=5k:requests=75k";
    let run = bufpool(&format!("sim {trace} --policy all --frames 300 --output csv"));
    let ratios = run.column::<f64>("hit_ratio");
    assert_eq!(ratios.last(), Some(&0.664));
    assert!(ratios.len() > 10 && ratios.iter().all(|&ratio| ratio <= 0.664), "{ratios:?}");
}

#[test]
fn write_backs_are_evictions_of_dirty_pages_and_files_keep_pages_apart() {
    let trace = "file,page,op\n0,1,w\n0,1,r\n1,1,r\n0,1,r\n1,1,w\n0,2,w\n";
    let run = piped(trace, "sim - --policy lru,belady --frames 1,3 --output csv");
    assert_eq!(run.column::<u64>("misses"), [5, 5, 3, 3]);
    assert_eq!(run.column::<u64>("write_backs"), [2, 2, 0, 0]);
}

#[test]
fn a_warmup_is_left_out_and_misses_can_be_priced() {
    for warmup in ["6", "50%"] {
        let flags = format!("--warmup {warmup} --miss-cost 5ms --output csv");
        let run = piped(ANOMALY, &format!("sim - --policy lru --frames 4 {flags}"));
        assert_eq!((run.column("requests"), run.column("misses")), (vec![6], vec![4]));
        assert_eq!(run.column::<f64>("miss_seconds"), [0.02]);
    }
}

#[test]
fn sizes_are_frames_bytes_or_shares() {
    let run = bufpool(
        "sim loop:pages=200 --limit 1k --policy lru --frames 5%,7,64KiB,1TiB --page-size 8k --output csv",
    );
    assert_eq!(run.column::<u64>("frames"), [7, 8, 10, 1 << 27]);
    assert_eq!(run.column::<u64>("misses"), [1000, 1000, 1000, 200]);
}

#[test]
fn a_trace_alone_gets_a_table_and_advice() {
    let run = bufpool("sim zipf-scan:pages=1k:period=5k:scan=2k:requests=30k");
    for part in ["30,000 requests", "Write-backs", "Gap to belady", "gclock", "Pick "] {
        assert!(run.ok().contains(part), "no {part:?} in {}", run.stdout);
    }
    let advice = |trace| {
        bufpool(&format!("sim {trace} --limit 5k --policy lru,mru --frames 90 --output json"))
            .json()
    };
    assert!(advice("loop:pages=100")["advice"].as_str().unwrap().starts_with("Pick `mru`"));
    assert!(advice("zipf:pages=1k")["advice"].as_str().unwrap().starts_with("Pick `lru`"));
    assert!(advice("scan")["advice"].as_str().unwrap().starts_with("Pick any"));
}

#[test]
fn ring_buffers_prevent_sequential_flooding() {
    let trace = "zipf-scan:pages=100:skew=0:period=2k:scan=1k:requests=9k";
    let misses = |flags| {
        bufpool(&format!("sim {trace} --policy lru --frames 200 --output csv {flags}"))
            .column::<u64>("misses")
    };
    assert_eq!((misses(""), misses("--rings")), (vec![3300], vec![3100]));
}

#[test]
fn a_pinned_page_stays_and_one_unpin_releases_it() {
    let events = "ev,page\npin,1\npin,1\npin,2\nunpin,2\npin,3\nunpin,3\nunpin,1\npin,1\nunpin,1\npin,4\npin,5\n";
    for engine in ["sim", "pool"] {
        let replay = format!("sim - --policy lru --engine {engine} --output csv");
        let run = piped(events, &format!("{replay} --frames 2"));
        assert_eq!((run.column("requests"), run.column("misses")), (vec![7], vec![5]));
        piped(events, &format!("{replay} --frames 1")).fails(1, "request 3");
    }
    piped("ev,page\npin,1\nunpin,2\n", "sim -").fails(1, "event 2");
}

/// Zipf reads and writes over three files, among scans of each strategy that overlap in time.
fn mixed_trace() -> String {
    let mut random = fastrand::Rng::with_seed(9);
    let mut trace = "file,page,op,strategy\n".to_owned();
    for time in 0..6000 {
        let scan = random.usize(..6);
        let (file, page, strategy) = match ["bulk_read", "bulk_write", "vacuum"].get(scan) {
            Some(&strategy) if time / 700 % 3 != scan => (scan, time / 4 % 300, strategy),
            _ => (scan % 3, random.usize(..20) * random.usize(..12), "normal"),
        };
        let op = if random.f64() < 0.3 { "w" } else { "r" };
        trace += &format!("{},{page},{op},{strategy}\n", file * 2);
    }
    trace
}

#[test]
fn the_real_pool_agrees_with_the_simulator_under_every_policy() {
    let both = |trace: &str, flags: &str| {
        ["sim", "pool"].map(|engine| {
            let sizes = "--frames 1,7,64,200,1TiB --request-time 1ms";
            piped(
                trace,
                &format!("sim - --policy all {sizes} --output csv --engine {engine} {flags}"),
            )
        })
    };
    let [simulated, real] = both(&mixed_trace(), "--warmup 10%");
    assert_eq!(simulated.ok(), real.ok());
    // A real ring buffer writes its dirty pages in batches, so only the misses are the same.
    let [simulated, real] = both(&mixed_trace(), "--rings");
    assert_eq!(simulated.column::<u64>("misses"), real.column::<u64>("misses"));
}

#[test]
fn gclock_with_ring_buffers_hits_and_misses_as_postgresql_does() {
    for engine in ["sim", "pool"] {
        let replay = format!(
            "sim samples/postgres.events.csv.zst --verdicts samples/postgres.csv.zst --frames 2048 --output csv --engine {engine}"
        );
        let run = bufpool(&format!("{replay} --policy gclock --rings"));
        assert_eq!((run.column("misses"), run.column("differences")), (vec![38_045], vec![0]));
        bufpool(&format!("{replay} --policy gclock")).fails(1, "differs from the engine");
        bufpool(&format!("{replay} --policy lru --rings")).fails(1, "differs from the engine");
    }
    bufpool("sim zipf --limit 1M --verdicts samples/postgres.csv.zst").fails(1, "verdicts, but");
}

#[test]
fn generators_have_the_shape_of_their_name() {
    for (trace, frames, expected) in [
        ("uniform:pages=1000", 250, 0.25),
        ("zipf:pages=1000:skew=10", 1, 1.0),
        ("hotspot:pages=100k:hot=0.01%:share=70%", 200, 0.7),
        ("loop:pages=100", 99, 0.0),
        ("scan", 1000, 0.0),
        ("shifting:pages=100:period=2000:shift=100%", 300, 0.95),
    ] {
        let run = bufpool(&format!(
            "sim {trace}:requests=40k --policy lru --frames {frames} --output csv"
        ));
        let ratio = run.column::<f64>("hit_ratio")[0];
        assert!((ratio - expected).abs() < 0.01, "{trace}: {ratio}");
    }
}

#[test]
fn only_the_seed_changes_a_generators_pages() {
    let counts = |settings| {
        let run = bufpool(&format!(
            "sim zipf:requests=20k{settings} --policy lru --frames 99 --output csv"
        ));
        (run.column::<u64>("misses")[0], run.column::<u64>("write_backs")[0])
    };
    let [plain, again, reseeded, writing] = ["", ":seed=1", ":seed=2", ":writes=30%"].map(counts);
    assert_eq!(HashSet::from([plain, again, reseeded]).len(), 2);
    assert!(writing.0 == plain.0 && writing.1 > 0 && plain.1 == 0);
}

#[test]
fn mistakes_exit_with_2_and_failures_with_1() {
    for (arguments, message) in [
        ("sim zipf --policy lur", "unknown policy"),
        ("sim zipf --frames 0", "at least one frame"),
        ("sim zipf:size=3", "no setting `size`"),
        ("sim zipf:skew=nan", "from 0 to 10"),
        ("sim zipf --limit 5 --warmup 5", "leaves none"),
        ("sim zipf --limit 5 --frames 1KiB", "less than one page"),
        ("sim Cargo.toml --report ./Cargo.toml", "the trace itself"),
    ] {
        bufpool(arguments).fails(2, message);
    }
    bufpool("sim nowhere.csv").fails(1, "nowhere.csv: no such file");
    piped("1\n2\nx\n", "sim -").fails(1, "standard input: line 3");
}

#[test]
fn a_closed_pipe_is_no_error() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let run = run(command("sim - --policy lru").stdout(writer), ANOMALY);
    assert_eq!((run.status, run.stderr.as_str()), (Some(0), ""));
}

#[test]
fn a_report_shades_the_scans_and_keeps_names_as_text() {
    let directory = tempfile::tempdir().unwrap();
    let (trace, page) = (directory.path().join("<b>&.txt"), directory.path().join("report.html"));
    let pages = (0..3000).map(|time| if (1000..2000).contains(&time) { time } else { time % 7 });
    std::fs::write(&trace, pages.map(|page| format!("{page}\n")).collect::<String>()).unwrap();
    for (subcommand, part) in [("sim", "Scans are shaded"), ("mrc", "Working set")] {
        run(command(subcommand).arg(&trace).arg("--report").arg(&page), "").ok();
        let html = std::fs::read_to_string(&page).unwrap();
        assert!(
            html.contains(part) && html.contains("<svg") && html.contains("&lt;b&gt;&amp;.txt")
        );
        assert!(!html.contains("<b>&"));
    }
}

#[test]
fn read_ahead_merges_reads_alike_in_the_simulator_and_the_pool() {
    let trace: String =
        (0..1000).map(|page| format!("{page},{}\n", ["w", "r"][page % 4 / 2])).collect();
    let counts = |flags: &str| {
        let command = format!("sim - --policy lru,belady --frames 512 --output csv {flags}");
        let run = piped(&format!("page,op\n{trace}"), &command);
        assert!(run.stdout.lines().next().unwrap().ends_with(",writes,read_calls,pages_read"));
        ["misses", "writes", "read_calls", "pages_read"].map(|key| run.column::<u64>(key))
    };
    assert_eq!(counts(""), [[1000; 2], [500; 2], [1000; 2], [1000; 2]]);
    assert_eq!(counts("--warmup 100"), [[900; 2], [450; 2], [900; 2], [900; 2]]);
    for engine in ["sim", "pool"] {
        let expected = [[5, 1000], [500; 2], [36, 1000], [1000; 2]];
        assert_eq!(counts(&format!("--read-ahead --engine {engine}")), expected);
    }
}

#[test]
fn named_pages_are_not_mistaken_for_a_sequential_run() {
    let trace: String = (0..200).map(|page| format!("key{page} ")).collect();
    let run = piped(&trace, "sim - --policy lru --frames 100 --read-ahead --output csv");
    assert_eq!(run.column::<u64>("read_calls"), [200]);
    assert!(run.stderr.contains("--read-ahead has no effect"), "{}", run.stderr);
}
