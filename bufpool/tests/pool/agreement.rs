//! On one thread, the pool and the simulator agree miss for miss. The background writer is off,
//! because its use of the lock and the frames would now and then change a victim.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bufpool::policy::{PageId, Simulator};
use bufpool::{FileOptions, Policy, Strategy};

use crate::support::*;

/// Long enough for the policies that watch the clock to see pages age.
const REQUEST_TIME: Duration = Duration::from_millis(7);

fn compare(policy: &Policy, frames: usize, requests: usize) {
    let ticks = Arc::new(AtomicU64::new(0));
    let clock = ticks.clone();
    let builder = pool(frames).policy(policy.clone());
    let builder = builder.clock(move || REQUEST_TIME * clock.load(Relaxed) as u32);
    let file = builder.build().unwrap().attach(Blank).unwrap();
    let mut simulator = Simulator::new(policy, frames).unwrap();
    simulator.set_request_time(REQUEST_TIME);

    let mut ring = file.ring(Strategy::Vacuum);
    let mut simulated_ring = simulator.ring(ring.frame_count());
    let (mut rng, mut pins) = (fastrand::Rng::with_seed(frames as u64), VecDeque::new());
    for step in 0..requests {
        let number = (rng.f64().powi(3) * 4.0 * frames as f64) as u64;
        let (page, was_resident) = (PageId::new(0, number), file.is_resident(number));
        let choice = rng.u32(..100);
        ticks.fetch_add(u64::from(choice >= 2), Relaxed);
        let outcome = match choice {
            0..2 => {
                assert_eq!(file.discard(number).is_ok(), simulator.discard(page).is_ok());
                continue;
            }
            2..5 => file.pin(number).map(|pin| pins.push_back(pin)).map(|()| {
                simulator.read(page).and_then(|outcome| simulator.pin(page).map(|()| outcome))
            }),
            5..12 => ring.read(number).map(|_| simulator.ring_read(&mut simulated_ring, page)),
            12..15 => ring.write(number).map(|mut guard| {
                guard[0] = 1;
                simulator.ring_write(&mut simulated_ring, page)
            }),
            15..35 => file.write(number).map(|mut guard| {
                guard[0] = 1;
                simulator.write(page)
            }),
            _ => file.read(number).map(|_| simulator.read(page)),
        };
        let outcome = outcome.unwrap().unwrap();
        let is_same = outcome.is_hit == was_resident
            && outcome.evicted.is_none_or(|victim| !file.is_resident(victim.number));
        assert!(is_same, "{policy}, {frames} frames, step {step}: {outcome:?}");
        if pins.len() > frames / 4 {
            simulator.unpin(PageId::new(0, pins.pop_front().unwrap().number())).unwrap();
        }
    }
    let (ours, theirs) = (file.stats(), simulator.stats());
    assert_eq!((ours.hits, ours.misses), (theirs.hits, theirs.misses), "{policy}");
}

#[test]
fn under_every_policy_with_writes_pins_rings_and_discards() {
    for policy in every_policy() {
        for (frames, requests) in [(1, 300), (2, 500), (7, 2000), (64, 5000), (600, 15_000)] {
            compare(&policy, frames, requests);
        }
    }
}

#[test]
fn under_every_policy_with_automatic_read_ahead() {
    for (policy, frames) in every_policy().flat_map(|policy| [(policy.clone(), 40), (policy, 300)])
    {
        let builder = pool(frames).policy(policy.clone()).clock(|| Duration::ZERO);
        let (pool, options) = (builder.build().unwrap(), FileOptions::new().read_ahead(true));
        let files =
            [(); 2].map(|()| pool.attach_with(Store::new(900, None), options.clone()).unwrap());
        let mut simulator = Simulator::new(&policy, frames).unwrap();
        simulator.set_request_time(Duration::ZERO);
        (0..2).for_each(|file| simulator.enable_read_ahead(file, 900));
        let (mut rng, mut cursors) = (fastrand::Rng::with_seed(1), [0; 4]);
        for _ in 0..10_000 {
            let (client, writes) = (rng.usize(..4), rng.u8(..4) == 0);
            let jumps = rng.u32(..[1, 6, 40, 300][client]) == 0;
            cursors[client] = if jumps { rng.u64(..900) } else { (cursors[client] + 1) % 900 };
            let (file, number) = (&files[client % 2], cursors[client]);
            if rng.u8(..50) == 0 && simulator.frame_of(PageId::new(file.id(), number)).is_some() {
                drop(file.ring(Strategy::BulkRead).read(number).unwrap());
                simulator
                    .ring_read(&mut simulator.ring(1), PageId::new(file.id(), number))
                    .unwrap();
            }
            if writes {
                put(file, [number], 2)
            } else {
                touch(file, [number])
            }
            simulator.request(PageId::new(file.id(), number), writes).unwrap();
        }
        let (ours, theirs) = (pool.stats(), simulator.stats());
        let simulated = (theirs.misses, theirs.misses + theirs.read_ahead, theirs.evictions);
        assert_eq!((ours.misses, ours.pages_read, ours.evictions), simulated, "{policy}");
        assert!(theirs.read_ahead > 100, "{policy}");
    }
}

#[test]
fn under_every_policy_with_prefetches_and_long_runs_of_hits() {
    for policy in every_policy() {
        let builder = pool(64).policy(policy.clone()).clock(|| Duration::ZERO);
        let file = builder.build().unwrap().attach(Blank).unwrap();
        let mut simulator = Simulator::new(&policy, 64).unwrap();
        simulator.set_request_time(Duration::ZERO);
        let mut rng = fastrand::Rng::with_seed(1);
        for step in 0..20_000 {
            let number = rng.u64(..if step / 1000 % 2 == 0 { 200 } else { 20 });
            let page = PageId::new(0, number);
            assert_eq!(file.is_resident(number), simulator.frame_of(page).is_some(), "{policy}");
            if rng.u32(..10) == 0 {
                file.prefetch([number]);
                simulator.read_ahead(page).unwrap();
            } else {
                touch(&file, [number]);
                simulator.read(page).unwrap();
            }
        }
    }
}
