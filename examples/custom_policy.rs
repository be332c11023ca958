//! How to write a replacement policy, check it with the conformance kit, and compare it with LRU.
//!
//! Run with `cargo run --example custom_policy`.

use std::error::Error;

use bufpool::policy::{
    FrameId, Frames, List, Load, PageId, Policy, Replacer, Simulator, conformance,
};

/// LRU, except that a dirty page gets a second chance, because evicting it also costs a write.
struct SpareDirty {
    /// The occupied frames, most recently used first.
    recency: List,
    /// For each frame, whether its page has had its second chance since its last access.
    spared: Vec<bool>,
}

impl SpareDirty {
    fn new(frames: usize) -> Self {
        Self { recency: List::new(frames), spared: vec![false; frames] }
    }
}

impl Replacer for SpareDirty {
    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.on_hit(frames, frame);
    }

    fn on_hit(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.recency.push_front(frame);
        self.spared[frame] = false;
    }

    // This only proposes a victim. The frame stays in the list until the pool calls `on_remove`.
    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        // No page is spared twice, so the loop ends.
        loop {
            let oldest = self.recency.last_evictable(frames)?;
            if !frames.is_dirty(oldest) || self.spared[oldest] {
                return Some(oldest);
            }
            self.spared[oldest] = true;
            self.recency.push_front(oldest);
        }
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.recency.remove(frame);
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    // A pool takes the same value: `BufferPool::builder().policy(mine)`.
    let mine = Policy::custom("spare-dirty", SpareDirty::new);
    conformance::check(&mine)?;
    println!("{mine} passes the conformance kit");

    for policy in [Policy::lru(), mine] {
        let mut simulator = Simulator::new(&policy, 1_000)?;
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..200_000 {
            // Low numbers are the most popular, and every fourth page is one that gets written.
            let page = PageId::new(0, (rng.f64().powi(3) * 5_000.0) as u64);
            if page.number.is_multiple_of(4) {
                simulator.write(page)?;
            } else {
                simulator.read(page)?;
            }
        }
        let (reads, writes) = (simulator.stats().misses, simulator.stats().write_backs);
        println!("{policy:12} {reads} reads + {writes} writes = {}", reads + writes);
    }
    Ok(())
}
