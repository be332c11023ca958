//! Known answers, and what each policy is known for.

use std::ops::Range;
use std::time::Duration;

use bufpool::policy::Simulator;

use crate::{every_policy, page, simulator};

const SCAN_RESISTANT: [&str; 9] =
    ["clock-pro", "lru-k", "sieve", "arc", "lirs", "s3-fifo", "w-tinylfu", "slru", "midpoint"];
/// Page numbers from here on belong to the table that is scanned.
const TABLE: u64 = 1 << 32;

/// Reads the pages, and returns the number of misses.
fn read(simulator: &mut Simulator, pages: impl IntoIterator<Item = u64>) -> usize {
    pages.into_iter().filter(|&number| !simulator.read(page(number)).unwrap().is_hit).count()
}

/// Returns the victims for a string of requests in which each character is a page.
fn victims(policy: &str, frames: u64, requests: &str) -> String {
    let mut simulator = simulator(policy, frames);
    let evicted = requests.bytes().filter_map(|b| simulator.read(page(b.into())).unwrap().evicted);
    evicted.map(|page| char::from(page.number as u8)).collect()
}

fn share_resident(simulator: &Simulator, pages: Range<u64>) -> f64 {
    let resident = pages.clone().filter(|&number| simulator.frame_of(page(number)).is_some());
    resident.count() as f64 / pages.count() as f64
}

/// A full pool, of which 70% is a warm hot set.
fn warmed(policy: &str, frames: u64) -> (Simulator, Range<u64>) {
    let (mut simulator, hot) = (simulator(policy, frames), 0..frames * 7 / 10);
    read(&mut simulator, (0..frames).rev());
    for _ in 0..5 {
        read(&mut simulator, hot.clone());
    }
    (simulator, hot)
}

#[test]
fn known_answers() {
    let misses = |frames, requests: &str| frames as usize + victims("lru", frames, requests).len();
    assert_eq!([3, 4].map(|frames| misses(frames, "123412512345")), [10, 8]);
    assert_eq!([3, 4].map(|frames| misses(frames, "abcdabcdabcd")), [12, 4]);
    assert_eq!(victims("lru", 4, "abacde"), "b");
    for (policy, victim) in [("gclock:max=1", "A"), ("lru", "B"), ("gclock", "B"), ("clock", "B")] {
        assert_eq!(victims(policy, 3, "ABCAD"), victim, "{policy}");
    }
}

#[test]
fn the_sieve_hand_keeps_its_place_while_survivors_keep_theirs() {
    // A clock would queue `a` behind `c` and before `d`.
    assert_eq!(victims("sieve", 3, "abcadef"), "bcd");
    assert_eq!(victims("clock", 3, "abcadef"), "bca");
}

#[test]
fn two_q_ignores_correlated_references_and_promotes_a_ghost_hit() {
    assert_eq!(victims("2q", 4, "aaabcdeafghij"), "abcdefg");
}

#[test]
fn many_pins_leave_the_order_as_it_was() {
    let mut simulator = simulator("lru", 200);
    read(&mut simulator, 0..200);
    (0..100).for_each(|number| simulator.pin(page(number)).unwrap());
    let evict = |simulator: &mut Simulator, pages: Range<u64>| -> Vec<_> {
        pages.map(|number| simulator.read(page(number)).unwrap().evicted.unwrap().number).collect()
    };
    assert_eq!(evict(&mut simulator, 200..210), Vec::from_iter(100..110));
    simulator.unpin(page(70)).unwrap();
    assert!(evict(&mut simulator, 210..240).contains(&70), "an unpin is noticed in time");
    let pinned = || (0..100).filter(|&number| number != 70);
    pinned().for_each(|number| simulator.unpin(page(number)).unwrap());
    assert_eq!(evict(&mut simulator, 240..339), Vec::from_iter(pinned()));
}

#[test]
fn a_ring_buffer_keeps_the_hot_set_under_every_policy() {
    for policy in every_policy() {
        for frames in [256, 1024, 4096] {
            let (mut simulator, hot) = warmed(policy, frames);
            let mut ring = simulator.ring(256);
            for number in TABLE..TABLE + 8 * frames {
                simulator.ring_read(&mut ring, page(number)).unwrap();
            }
            let kept = share_resident(&simulator, hot);
            assert!(kept >= 0.99, "{policy} with {frames} frames kept {kept}");
        }
    }
}

#[test]
fn without_a_ring_buffer_only_scan_resistant_policies_keep_the_hot_set() {
    let kept = |policy, frames, reads_ahead| {
        let (mut simulator, hot) = warmed(policy, frames);
        for batch in (TABLE..TABLE + 8 * frames).step_by(8) {
            for number in (batch..batch + 8).filter(|_| reads_ahead) {
                simulator.read_ahead(page(number)).unwrap();
            }
            read(&mut simulator, batch..batch + 8);
        }
        share_resident(&simulator, hot)
    };
    for (frames, reads_ahead) in [(100, false), (1024, false), (1024, true), (4096, true)] {
        for policy in SCAN_RESISTANT {
            let kept = kept(policy, frames, reads_ahead);
            assert!(kept >= 0.85, "{policy} with {frames} frames kept {kept}");
        }
        for policy in ["lru", "clock", "gclock"] {
            assert_eq!(kept(policy, frames, reads_ahead), 0.0, "{policy}");
        }
    }
}

#[test]
fn pages_read_ahead_stay_resident_until_they_are_requested() {
    for policy in every_policy() {
        let (mut simulator, _) = warmed(policy, 1000);
        for batch in (TABLE..TABLE + 4000).step_by(100) {
            for number in batch..batch + 100 {
                simulator.read_ahead(page(number)).unwrap();
            }
            let misses = read(&mut simulator, batch..batch + 100);
            // A clock's hand may be just about to reach the new pages.
            assert!(misses <= 2, "{policy} lost {misses} pages of 100");
        }
    }
}

#[test]
fn pages_read_ahead_and_never_requested_are_evicted() {
    for policy in every_policy() {
        let mut simulator = simulator(policy, 200);
        simulator.set_request_time(Duration::from_millis(100));
        for number in TABLE..TABLE + 200 {
            simulator.read_ahead(page(number)).unwrap();
        }
        let mut random = fastrand::Rng::with_seed(1);
        read(&mut simulator, (0..20_000).map(|_| random.u64(..400)));
        let left = share_resident(&simulator, TABLE..TABLE + 200);
        assert!(left <= 0.05, "{policy} still holds {left}");
    }
}

#[test]
fn reading_ahead_beside_pinned_pages_makes_no_search_long() {
    for policy in every_policy() {
        let mut simulator = simulator(policy, 5000);
        for number in 0..4000 {
            read(&mut simulator, [number]);
            simulator.pin(page(number)).unwrap();
        }
        for number in TABLE..TABLE + 10_000 {
            simulator.read_ahead(page(number)).unwrap();
        }
        let length = simulator.stats().frames_examined / simulator.stats().evictions;
        assert!(length <= 80, "{policy} examined {length} frames for each victim");
    }
}

#[test]
fn a_ring_buffer_leaves_no_ghost() {
    for policy in ["clock-pro", "lru-k", "2q", "arc", "lirs", "s3-fifo"] {
        let (mut simulator, _) = warmed(policy, 64);
        let mut ring = simulator.ring(4);
        for number in TABLE..TABLE + 40 {
            simulator.ring_read(&mut ring, page(number)).unwrap();
        }
        let known = simulator.describe().into_iter().flat_map(|section| section.entries);
        assert_eq!(known.filter(|entry| entry.page.number >= TABLE).count(), 4, "{policy}");
    }
}

#[test]
fn midpoint_promotes_only_after_old_time() {
    for (pause, survives) in [(999, false), (1000, true)] {
        let (mut simulator, _) = warmed("midpoint", 100);
        read(&mut simulator, [TABLE]);
        simulator.set_request_time(Duration::from_millis(pause));
        read(&mut simulator, [TABLE]);
        read(&mut simulator, TABLE + 1..TABLE + 500);
        assert_eq!(simulator.frame_of(page(TABLE)).is_some(), survives);
    }
}

#[test]
fn some_policies_hold_most_of_a_loop_that_defeats_lru() {
    let misses = |policy| read(&mut simulator(policy, 200), (0..250).cycle().take(10_000));
    assert_eq!(misses("lru"), 10_000);
    for policy in ["lirs", "clock-pro", "w-tinylfu", "w-tinylfu:doorkeeper=on"] {
        assert!(misses(policy) < 4000, "{policy} missed {}", misses(policy));
    }
}

#[test]
fn a_back_to_back_repeat_changes_nothing() {
    let mut random = fastrand::Rng::with_seed(2);
    let requests: Vec<_> = (0..5000).map(|_| random.u64(..90).min(random.u64(..90))).collect();
    for policy in ["clock-pro", "lirs"] {
        let doubled = requests.iter().flat_map(|&number| [number; 2]);
        let once = read(&mut simulator(policy, 30), requests.clone());
        assert_eq!(read(&mut simulator(policy, 30), doubled), once, "{policy}");
    }
}

#[test]
fn the_tinylfu_window_grows_when_only_recency_counts() {
    // Each new page is followed by one of the 30 before it.
    let mut random = fastrand::Rng::with_seed(4);
    let requests = (30..60_000).flat_map(move |number| [number, number - random.u64(1..=30)]);
    let misses = |policy| read(&mut simulator(policy, 200), requests.clone());
    let [climbing, fixed] = ["w-tinylfu", "w-tinylfu:climb=off"].map(misses);
    assert!(climbing < fixed * 3 / 4, "{climbing} misses against {fixed}");
}

#[test]
fn the_next_victims_are_mostly_right() {
    for policy in every_policy() {
        let (mut simulator, mut random) = (simulator(policy, 500), fastrand::Rng::with_seed(3));
        let mut requests = std::iter::repeat_with(|| random.u64(..3000).min(random.u64(..3000)));
        let mut foreseen = 0;
        for _ in 0..50 {
            read(&mut simulator, requests.by_ref().take(1000));
            let named = simulator.next_victims(64);
            let outcomes = requests.by_ref().map(|number| simulator.read(page(number)).unwrap());
            let misses = outcomes.filter(|outcome| !outcome.is_hit).take(2);
            foreseen += misses.filter(|outcome| named.contains(&outcome.frame)).count();
        }
        assert!(foreseen >= 70, "{policy} foresaw {foreseen} victims of 100");
    }
}
