//! A policy's memory is fixed when it is built.
//!
//! With `--nocapture` this prints the bytes for each frame that docs/policies.md gives.

use bufpool::policy::{PageId, Policy, Simulator};

fn allocated_by(work: impl FnOnce()) -> u64 {
    allocation_counter::measure(work).bytes_total
}

#[test]
fn no_request_allocates() {
    for kind in Policy::catalogue() {
        let mut simulator = Simulator::new(&kind.name().parse().unwrap(), 200).unwrap();
        let (mut ring, mut random) = (simulator.ring(8), fastrand::Rng::with_seed(1));
        let allocated = allocated_by(|| {
            for step in 0..100_000 {
                let page = PageId::new(0, step / 10 + random.u64(..400));
                match random.u8(..20) {
                    0 => _ = simulator.discard(page).unwrap(),
                    1 => _ = simulator.read_ahead(page).unwrap(),
                    2 => _ = simulator.ring_read(&mut ring, page).unwrap(),
                    _ => _ = simulator.write(page).unwrap(),
                }
            }
        });
        assert_eq!(allocated, 0, "{}", kind.name());
    }
}

#[test]
fn no_policy_takes_more_than_160_bytes_a_frame() {
    const FRAMES: usize = 100_000;
    let bytes = |policy: &Policy| allocated_by(|| drop(Simulator::new(policy, FRAMES)));
    // The first simulator of a process may also set up the hasher's seed.
    bytes(&Policy::clock());
    // CLOCK has no state except its hand, so this measures the simulator's own memory.
    let simulator = bytes(&Policy::clock());
    for kind in Policy::catalogue() {
        let per_frame = (bytes(&kind.name().parse().unwrap()) - simulator) as f64 / FRAMES as f64;
        println!("{:12}{per_frame:4.0}", kind.name());
        assert!(per_frame <= 160.0, "{} takes {per_frame}", kind.name());
    }
}
