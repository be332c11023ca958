//! Compares policies, victim by victim, with slow and obvious models of their descriptions.

mod clock_pro;
mod gclock;
mod lru_k;
mod midpoint;
mod slru;

use std::time::Duration;

use bufpool::policy::{PageId, Simulator};

/// There are few enough pins that no policy changes its order of eviction to avoid them.
const MAX_PINS: usize = 4;
const STEPS: u64 = 12_000;
/// A model that keeps time counts requests, which are this far apart.
const REQUEST_TIME: Duration = Duration::from_millis(1);

type Page = u64;

trait Model {
    fn hit(&mut self, page: Page, now: u64);
    /// Removes a page that is not `pinned`, and returns it.
    fn evict(&mut self, pinned: &[Page], now: u64) -> Page;
    fn load(&mut self, page: Page, now: u64);
    fn discard(&mut self, page: Page);
}

/// Runs of skewed requests, loops and correlated references, over a range that keeps changing.
fn requests(frames: u64, random: &mut fastrand::Rng) -> Vec<Page> {
    let mut pages = Vec::new();
    while (pages.len() as u64) < STEPS {
        let (start, range) = (random.u64(..2 * frames), random.u64(1..=3 * frames + 1));
        let style = random.u8(..4);
        for step in 0..random.u64(1..=4 * frames) {
            let offset = match style {
                0 => step % range,
                1 => step / 3,
                _ => random.u64(..range).min(random.u64(..range)),
            };
            pages.push(start + offset);
        }
    }
    pages
}

fn compare_at(policy: &str, frames: usize, mut model: impl Model) {
    let mut simulator = Simulator::new(&policy.parse().unwrap(), frames).unwrap();
    simulator.set_request_time(REQUEST_TIME);
    let mut random = fastrand::Rng::with_seed(frames as u64);
    let (mut resident, mut pinned) = (Vec::new(), Vec::new());
    let id = |page| PageId::new(0, page);

    for (page, now) in requests(frames as u64, &mut random).into_iter().zip(1..) {
        let (hit, mut victim) = (resident.contains(&page), None);
        if hit {
            model.hit(page, now);
        } else {
            victim = (resident.len() == frames).then(|| model.evict(&pinned, now));
            resident.retain(|&other| Some(other) != victim);
            resident.push(page);
            model.load(page, now);
        }
        let outcome = simulator.read(id(page)).unwrap();
        let expected = (hit, victim.map(id));
        assert_eq!(
            (outcome.is_hit, outcome.evicted),
            expected,
            "{policy}, {frames} frames, at {now}"
        );

        match random.u8(..100) {
            0..3 if pinned.len() < MAX_PINS.min(frames - 1) => {
                simulator.pin(id(page)).unwrap();
                pinned.push(page);
            }
            3..6 if !pinned.is_empty() => simulator.unpin(id(pinned.remove(0))).unwrap(),
            6 if !pinned.contains(&page) => {
                assert!(simulator.discard(id(page)).unwrap());
                resident.retain(|&other| other != page);
                model.discard(page);
            }
            _ => {}
        }
    }
    assert!(simulator.stats().evictions > STEPS / 20, "the requests must exercise the policy");
}

fn compare<M: Model>(policy: &str, model: impl Fn(usize) -> M) {
    for frames in [1, 2, 3, 4, 7, 16, 50, 310, 600] {
        compare_at(policy, frames, model(frames));
    }
}

#[test]
fn gclock_agrees() {
    compare("gclock", |frames| gclock::Gclock::new(frames, 5));
    compare("gclock:max=1", |frames| gclock::Gclock::new(frames, 1));
}

#[test]
fn clock_pro_agrees() {
    compare("clock-pro", |frames| clock_pro::ClockPro::new(frames, 2 * frames));
    compare("clock-pro:ghosts=3", |frames| clock_pro::ClockPro::new(frames, 3));
}

#[test]
fn midpoint_agrees() {
    compare("midpoint", |frames| midpoint::Midpoint::new(frames, 37, 1000));
    compare("midpoint:old-time=5ms", |frames| midpoint::Midpoint::new(frames, 37, 5));
    compare("midpoint:old-pct=95:old-time=0", |frames| midpoint::Midpoint::new(frames, 95, 0));
}

#[test]
fn lru_k_agrees() {
    compare("lru-k", |frames| lru_k::LruK::new(2, frames as u64 / 5, frames));
    compare("lru-k:k=3:correlated=4:history=9", |_| lru_k::LruK::new(3, 4, 9));
    compare("lru-k:correlated=0:history=0", |_| lru_k::LruK::new(2, 0, 0));
}

#[test]
fn slru_agrees() {
    compare("slru", |frames| slru::Slru::new(frames * 8 / 10));
}

#[test]
fn lru_and_lru_1_agree_with_slru_that_protects_nothing() {
    compare("lru", |_| slru::Slru::new(0));
    compare("lru-k:k=1:correlated=0", |_| slru::Slru::new(0));
}
