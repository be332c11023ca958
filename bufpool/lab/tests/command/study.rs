//! Each study policy has the property that it is known for.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use bufpool::policy::{PageId, Simulator, conformance};
use bufpool_lab::catalogue::{kinds, resolve};
use bufpool_lab::study::STUDY;

use crate::support;

struct Pool(Simulator);

impl Pool {
    fn new(policy: &str, frames: usize) -> Self {
        Self(Simulator::new(&resolve(policy).unwrap(), frames).unwrap())
    }

    /// The victims, in order.
    fn evictions(&mut self, pages: impl IntoIterator<Item = u64>) -> Vec<u64> {
        let read = |number| self.0.read(PageId::new(0, number)).unwrap().evicted;
        pages.into_iter().filter_map(read).map(|page| page.number).collect()
    }

    fn misses(&mut self, pages: impl IntoIterator<Item = u64>) -> u64 {
        self.0.reset_stats();
        self.evictions(pages);
        self.0.stats().misses
    }

    fn holds(&self, pages: Range<u64>) -> usize {
        pages.filter(|&number| self.0.frame_of(PageId::new(0, number)).is_some()).count()
    }

    /// What the policy says of `page` in the first list that has it.
    fn note(&self, page: u64) -> String {
        let mut entries = self.0.describe().into_iter().flat_map(|section| section.entries);
        entries.find(|entry| entry.page.number == page).unwrap().note
    }
}

fn rounds(pages: Range<u64>, times: usize) -> impl Iterator<Item = u64> {
    std::iter::repeat_n(pages, times).flatten()
}

/// 20,000 requests for 300 pages, the low numbers more often.
fn skewed() -> impl Iterator<Item = u64> {
    let mut rng = fastrand::Rng::with_seed(7);
    (0..20_000).map(move |_| (rng.f64().powi(3) * 300.0) as u64)
}

fn misses(policy: &str, frames: usize, pages: impl Iterator<Item = u64>) -> u64 {
    Pool::new(policy, frames).misses(pages)
}

fn agree(one: &str, other: &str, frames: usize) -> bool {
    Pool::new(one, frames).evictions(skewed()) == Pool::new(other, frames).evictions(skewed())
}

/// How many of 15 hot pages outlast a scan of 500, in 50 frames.
fn kept_through_a_scan(policy: &str) -> usize {
    let mut pool = Pool::new(policy, 50);
    pool.misses(rounds(0..15, 6).chain(1000..1500));
    pool.holds(0..15)
}

#[test]
fn all_pass_the_conformance_kit() {
    let extremes = [
        "redis-lru:samples=1",
        "redis-lfu:samples=64:log-factor=0:decay=50us",
        "linux-two-list:ratio=1000",
        "memcached:hot-pct=40:warm-pct=55",
        "touch-count:hot-pct=95:touch-time=0",
        "touch-count:hot-pct=0:touch-time=20us",
        "landlord:costs=1000000/3:refresh=off",
        "gdsf:costs=1000000/3",
    ];
    let policies = STUDY.iter().map(|kind| kind.name()).chain(extremes);
    let violations = policies.filter_map(|name| conformance::check(&resolve(name).unwrap()).err());
    let violations: Vec<_> = violations.map(|violation| violation.to_string()).collect();
    assert!(violations.is_empty(), "{violations:#?}");
}

#[test]
fn all_miss_in_the_real_pool_as_in_the_simulator() {
    let names: Vec<_> = STUDY.iter().map(|kind| kind.name()).collect();
    let trace = "zipf-scan:pages=200:period=800:scan=200:requests=4k:writes=20%";
    let [simulated, real] = ["sim", "pool"].map(|engine| {
        let flags = format!("--frames 1,50 --rings --engine {engine} --output csv");
        let run = support::bufpool(&format!("sim {trace} --policy {} {flags}", names.join(",")));
        run.column::<String>("policy")
            .into_iter()
            .zip(run.column::<u64>("misses"))
            .collect::<Vec<_>>()
    });
    assert_eq!(simulated.len(), 2 * names.len());
    assert_eq!(simulated, real);
}

/// Which pin is released when there are too many.
#[derive(Clone, Copy, Debug)]
enum Release {
    Newest,
    Oldest,
    Any,
}

/// The frames examined per miss, while a writer keeps three quarters of the pool pinned.
fn search_length(policy: &str, frames: u64, pins_from: u64, release: Release) -> u64 {
    let (mut pool, mut rng) = (Pool::new(policy, frames as usize).0, fastrand::Rng::with_seed(1));
    let mut pins = VecDeque::new();
    for number in 0..3 * frames {
        let page = PageId::new(0, number);
        pool.write(page).unwrap();
        if number >= pins_from {
            pool.pin(page).unwrap();
            pins.push_back(page);
        }
        if pins.len() as u64 > frames * 3 / 4 {
            let released = match release {
                Release::Newest => pins.pop_back(),
                Release::Oldest => pins.pop_front(),
                Release::Any => pins.swap_remove_back(rng.usize(..pins.len())),
            };
            pool.unpin(released.unwrap()).unwrap();
        }
        pool.read(PageId::new(1, rng.u64(..frames / 10))).unwrap();
    }
    pool.stats().frames_examined / pool.stats().evictions
}

#[test]
fn pins_do_not_make_any_policys_victim_search_long() {
    const FRAMES: u64 = 10_000;
    let mut long = Vec::new();
    for policy in kinds().map(|kind| kind.name()) {
        for release in [Release::Newest, Release::Oldest, Release::Any] {
            for pins_from in [0, FRAMES] {
                let length = search_length(policy, FRAMES, pins_from, release);
                if !(1..=80).contains(&length) {
                    long.push(format!("{policy}, {release:?}, from {pins_from}: {length}"));
                }
            }
        }
    }
    assert!(long.is_empty(), "{long:#?}");
}

/// With `--nocapture` this prints the bytes for each frame that docs/policies.md gives.
#[test]
fn memory_does_not_grow_with_the_requests() {
    const FRAMES: u64 = 5000;
    let peak = |policy: &str, requests| {
        let run = || {
            let mut pool = Pool::new(policy, FRAMES as usize).0;
            let mut rng = fastrand::Rng::with_seed(1);
            for step in 0..requests {
                pool.read(PageId::new(0, step / 4 + rng.u64(..2 * FRAMES))).unwrap();
            }
        };
        allocation_counter::measure(run).bytes_max as f64 / FRAMES as f64
    };
    // CLOCK has no state but its hand, so this measures the simulator's own memory.
    let simulator = peak("clock", 0);
    for name in STUDY.iter().map(|kind| kind.name()) {
        let [early, late] = [4 * FRAMES, 20 * FRAMES].map(|requests| peak(name, requests));
        println!("{name:16}{:4.0}", late - simulator);
        assert!(late < 1.1 * early, "{name} grew from {early} to {late} bytes a frame");
    }
}

#[test]
fn the_seed_decides_the_run() {
    let seeded = STUDY.iter().filter(|kind| kind.settings().iter().any(|s| s.name() == "seed"));
    let names: Vec<_> = seeded.map(|kind| kind.name()).collect();
    assert_eq!(names, ["random", "marker", "redis-lru", "redis-lfu", "cacheus"]);
    for name in names {
        assert!(agree(name, &format!("{name}:seed=1"), 50), "{name}");
        assert!(!agree(name, &format!("{name}:seed=2"), 50), "{name}");
    }
}

#[test]
fn fifo_ignores_hits() {
    assert_eq!(Pool::new("fifo", 3).evictions([1, 2, 3, 1, 1, 4, 5, 1]), [1, 2, 3]);
}

#[test]
fn lifo_keeps_the_first_pages_for_ever() {
    let mut pool = Pool::new("lifo", 10);
    pool.misses((1000..1009).chain(skewed()));
    assert_eq!(pool.holds(1000..1009), 9);
}

#[test]
fn mru_misses_about_once_a_round_in_a_loop_that_is_one_too_long() {
    assert_eq!(misses("lru", 20, rounds(0..21, 10)), 210);
    assert_eq!(misses("mru", 20, rounds(0..21, 10)), 21 + 9);
}

#[test]
fn lfu_forgets_on_eviction_and_breaks_ties_by_age() {
    assert_eq!(Pool::new("lfu", 2).evictions([1, 2, 2, 1, 3, 2, 4]), [2, 3, 2]);
}

#[test]
fn random_evicts_from_every_frame_alike() {
    let mut pool = Pool::new("random", 10);
    let mut loads = [0; 10];
    for number in 0..10_000 {
        loads[pool.0.read(PageId::new(0, number)).unwrap().frame] += 1;
    }
    assert!(loads.iter().all(|count| (880..1120).contains(count)), "{loads:?}");
}

#[test]
fn marker_misses_a_harmonic_number_of_times_per_phase() {
    let (frames, phases) = (32, 200);
    let harmonic: f64 = (1..=frames).map(|n| 1.0 / n as f64).sum();
    let mut pool = Pool::new("marker", frames);
    pool.misses(0..32);
    let each = pool.misses((32..).map(|n| n % 33).take(frames * phases)) as f64 / phases as f64;
    assert!((each / harmonic - 1.0).abs() < 0.1, "{each} misses a phase, not {harmonic}");
}

#[test]
fn fwf_evicts_even_the_most_recent_page() {
    assert_eq!(Pool::new("fwf", 3).evictions([1, 2, 3, 1, 4, 2, 5, 6]), [1, 3, 4]);
    let (lazy, mut held, mut eager) = (misses("fwf", 50, skewed()), Vec::new(), 0);
    for page in skewed() {
        if !held.contains(&page) {
            held.truncate(held.len() % 50);
            held.push(page);
            eager += 1;
        }
    }
    assert!(misses("lru", 50, skewed()) < lazy && lazy < eager);
}

#[test]
fn plru_is_lru_with_two_frames_and_near_it_with_more() {
    assert!(agree("plru", "lru", 2));
    // Accessing frame 0 also points the root away from frame 1, the least recently used.
    assert_eq!(Pool::new("plru", 4).evictions([0, 1, 2, 3, 0, 9]), [2]);
    let [plru, lru] = ["plru", "lru"].map(|policy| misses(policy, 64, skewed()) as f64);
    assert!((plru / lru - 1.0).abs() < 0.03, "{plru} against {lru}");
}

#[test]
fn redis_lru_nears_lru_as_the_sample_grows() {
    let old_pages_left = |samples| {
        let mut pool = Pool::new(&format!("redis-lru:samples={samples}"), 1000);
        pool.misses(0..1500);
        pool.holds(0..500)
    };
    let [one, five, ten] = [1, 5, 10].map(old_pages_left);
    assert!(one > 2 * five && five > ten && ten < 50, "{one}, {five}, {ten}");
}

#[test]
fn redis_lfu_counts_logarithmically_and_decays() {
    let mut pool = Pool::new("redis-lfu", 2);
    let mut counter_after = |hits| {
        pool.misses(rounds(1..2, hits));
        pool.note(1).strip_prefix("counter ").unwrap().parse::<u8>().unwrap()
    };
    // Redis documents 18 for a thousand hits and 142 for a hundred thousand.
    assert!((14..=24).contains(&counter_after(1000)));
    let counter = counter_after(99_000);
    assert!((130..=160).contains(&counter), "{counter}");
    pool.0.set_request_time(Duration::from_secs(60));
    pool.misses(rounds(2..3, 100));
    assert_eq!(pool.note(1), format!("counter {}", counter - 100));
}

#[test]
fn scan_resistant_policies_keep_a_hot_set() {
    assert_eq!(kept_through_a_scan("lru"), 0);
    let policies = ["lfu", "linux-two-list", "memcached", "touch-count:touch-time=0", "cacheus"];
    for policy in policies {
        assert_eq!(kept_through_a_scan(policy), 15, "{policy}");
    }
}

#[test]
fn linux_admits_a_new_working_set_that_overflows_the_inactive_list() {
    let mut pool = Pool::new("linux-two-list", 100);
    pool.misses(rounds(0..50, 2));
    // No page of the new set is ever hit while inactive: only its refaults show that it is wanted.
    pool.misses(rounds(100..170, 4));
    assert_eq!(pool.misses(100..170), 0);
}

#[test]
fn mglru_learns_to_protect_a_tier_that_refaults() {
    let mut pool = Pool::new("mglru", 100);
    // Each round accesses the same 30 pages twice, which is tier 1, and 90 other pages once.
    let mut round = |number: u64| {
        let misses = pool.misses(rounds(0..30, 2));
        pool.misses((0..90).map(|page| 1000 * number + page));
        misses
    };
    let misses: Vec<u64> = (1..=40).map(&mut round).collect();
    assert!(misses[1] > 0 && misses[20..].iter().sum::<u64>() < 20 * 30 / 4, "{misses:?}");
}

#[test]
fn memcached_promotes_after_two_hits() {
    let mut pool = Pool::new("memcached", 10);
    pool.misses([1, 1, 2, 2, 2].into_iter().chain(100..200));
    assert_eq!((pool.holds(1..2), pool.holds(2..3)), (0, 1));
}

#[test]
fn touch_count_counts_a_burst_as_one_touch() {
    let mut pool = Pool::new("touch-count", 10);
    pool.0.set_request_time(Duration::from_millis(100));
    pool.misses(rounds(1..2, 25).chain(rounds(2..3, 35)).chain(100..200));
    assert_eq!((pool.holds(1..2), pool.holds(2..3)), (0, 1));
}

#[test]
fn landlord_with_equal_costs_is_lru_or_fifo() {
    assert!(agree("landlord", "lru", 50) && agree("landlord:refresh=off", "fifo", 50));
}

#[test]
fn knowing_the_miss_costs_lowers_the_total_cost() {
    let total_cost = |policy: &str| -> u64 {
        let mut pool = Pool::new(policy, 50);
        let pages = skewed().map(|number| PageId::new((number % 2) as u32, number));
        let missed = pages.filter(|&page| !pool.0.read(page).unwrap().is_hit);
        missed.map(|page| [1, 20][page.file as usize]).sum()
    };
    for policy in ["landlord", "gdsf"] {
        assert!(
            total_cost(&format!("{policy}:costs=1/20")) * 10 < total_cost(policy) * 8,
            "{policy}"
        );
        assert!(resolve(&format!("{policy}:costs=1/0")).is_err());
    }
}

#[test]
fn gdsf_evicts_pages_that_were_once_popular() {
    let stale_pages = |policy| {
        let mut pool = Pool::new(policy, 10);
        pool.misses(rounds(0..9, 20).chain(rounds(100..108, 50)));
        pool.holds(0..9)
    };
    assert_eq!((stale_pages("lfu"), stale_pages("gdsf")), (9, 2));
}

#[test]
fn cacheus_keeps_part_of_a_loop_and_follows_a_shifting_working_set() {
    assert!(misses("cacheus", 100, rounds(0..150, 40)) < 150 * 40 / 2);
    let moved = || rounds(0..100, 20).chain(rounds(200..230, 200));
    assert!(misses("cacheus", 100, moved()) * 4 < misses("lfu", 100, moved()));
}
