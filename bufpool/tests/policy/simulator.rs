//! The simulator's side of the contract with a policy.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use bufpool::policy::{FrameId, Frames, Hits, Load, Policy, Replacer, Simulator, SimulatorError};

use crate::page;

type Log = Arc<Mutex<Vec<String>>>;

/// Records each call, and always proposes frame 0.
struct Recorder(Hits, Log);

impl Recorder {
    fn note(&self, call: &str, frames: Frames<'_>, frame: FrameId) {
        let (number, now) = (frames.page(frame).unwrap().number, frames.now().as_secs());
        self.1.lock().unwrap().push(format!("{call} {number} at {now}"));
    }
}

impl Replacer for Recorder {
    fn hits(&self) -> Hits {
        self.0
    }

    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, load: Load) {
        assert_eq!(frames.mark(frame), 0);
        frames.set_tick(load.page.number as u32);
        self.note(&format!("{:?}", load.source), frames, frame);
    }

    fn on_hit(&mut self, frames: Frames<'_>, frame: FrameId) {
        frames.set_mark(frame, 5);
        self.note("hit", frames, frame);
    }

    fn on_first_use(&mut self, frames: Frames<'_>, frame: FrameId) {
        self.note("first use", frames, frame);
    }

    fn victim(&mut self, _frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        Some(0)
    }

    fn on_evict(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.note("evict", frames, frame);
    }

    fn on_remove(&mut self, frames: Frames<'_>, frame: FrameId) {
        self.note("remove", frames, frame);
    }
}

/// Returns a simulator in which a request takes a second, and a function that drains the log of its
/// calls to the policy.
fn recorded(hits: Hits, frames: usize) -> (Simulator, impl Fn() -> String) {
    let log = Log::default();
    let shared = log.clone();
    let policy = Policy::custom("recorder", move |_| Recorder(hits, shared.clone()));
    let mut simulator = Simulator::new(&policy, frames).unwrap();
    simulator.set_request_time(Duration::from_secs(1));
    (simulator, move || std::mem::take(&mut *log.lock().unwrap()).join(", "))
}

#[test]
fn a_page_read_ahead_is_unused_until_its_first_request() -> Result<(), SimulatorError> {
    let (mut simulator, calls) = recorded(Hits::Every, 1);
    simulator.read_ahead(page(1))?;
    simulator.read_ahead(page(2))?;
    assert_eq!(calls(), "ReadAhead 1 at 0, remove 1 at 0, ReadAhead 2 at 0");
    for number in [2, 2, 3] {
        simulator.read(page(number))?;
    }
    assert_eq!(calls(), "first use 2 at 1, hit 2 at 2, evict 2 at 3, Request 3 at 3");
    let stats = simulator.stats();
    assert_eq!((stats.hits, stats.misses, stats.read_ahead, stats.evictions), (2, 1, 2, 2));
    Ok(())
}

#[test]
fn a_due_policy_is_notified_only_of_hits_on_pages_whose_mark_is_reached()
-> Result<(), SimulatorError> {
    let (mut simulator, calls) = recorded(Hits::Due, 2);
    for number in [1, 1, 1, 5, 1] {
        simulator.read(page(number))?;
    }
    assert_eq!(calls(), "Request 1 at 1, hit 1 at 2, Request 5 at 4, hit 1 at 5");
    Ok(())
}

#[test]
fn a_ring_buffer_reuses_only_frames_that_are_still_its_own() -> Result<(), SimulatorError> {
    let (mut simulator, calls) = recorded(Hits::Every, 8);
    let (mut ring, mut other_ring) = (simulator.ring(32), simulator.ring(1));
    simulator.ring_write(&mut ring, page(1))?;
    assert!(simulator.ring_read(&mut ring, page(1))?.is_hit);
    assert!(simulator.ring_read(&mut ring, page(2))?.wrote_back);
    assert_eq!(calls(), "Ring 1 at 1, remove 1 at 3, Ring 2 at 3");

    simulator.read(page(2))?;
    assert_eq!(simulator.ring_read(&mut ring, page(3))?.evicted, None, "2 was used");
    simulator.pin(page(3))?;
    assert_eq!(simulator.ring_read(&mut ring, page(4))?.evicted, None, "3 is pinned");
    simulator.discard(page(4))?;
    simulator.ring_read(&mut other_ring, page(4))?;
    assert_eq!(simulator.ring_read(&mut ring, page(5))?.evicted, None, "4 was loaded anew");
    Ok(())
}

#[test]
fn emptied_frames_are_reused_first_and_last_in_first_out() -> Result<(), SimulatorError> {
    let mut simulator = Simulator::new(&Policy::lru(), 4)?;
    for number in 0..3 {
        assert_eq!(simulator.write(page(number))?.frame, number as usize);
    }
    assert_eq!(
        [0, 2, 9].map(|number| simulator.discard(page(number))),
        [true, true, false].map(Ok)
    );
    assert_eq!([4, 5, 6].map(|number| simulator.read(page(number)).unwrap().frame), [2, 0, 3]);
    let dirty = simulator.frames().flatten().filter(|resident| resident.is_dirty);
    assert!(dirty.map(|resident| resident.page).eq([page(1)]));
    Ok(())
}

#[test]
fn a_bad_proposal_is_replaced_and_counted() -> Result<(), SimulatorError> {
    let (mut simulator, _) = recorded(Hits::Every, 2);
    simulator.read(page(1))?;
    simulator.pin(page(1))?;
    simulator.read(page(2))?;
    assert_eq!(simulator.read(page(3))?.evicted, Some(page(2)));
    assert_eq!(simulator.stats().bad_proposals, 1);
    Ok(())
}

#[test]
fn failed_calls_change_nothing() -> Result<(), SimulatorError> {
    for frames in [0, Simulator::MAX_FRAMES + 1] {
        let refused = Simulator::new(&Policy::lru(), frames).unwrap_err();
        assert_eq!(refused, SimulatorError::FrameCount(frames));
    }
    let mut simulator = Simulator::new(&Policy::lru(), 1)?;
    simulator.set_keep_reasons(true);
    assert_eq!(simulator.pin(page(1)), Err(SimulatorError::NotResident(page(1))));
    simulator.read(page(1))?;
    assert_eq!(simulator.unpin(page(1)), Err(SimulatorError::NotPinned(page(1))));
    simulator.pin(page(1))?;
    assert_eq!(simulator.discard(page(1)), Err(SimulatorError::Pinned(page(1))));
    assert_eq!(simulator.read(page(2)), Err(SimulatorError::AllPinned(page(2))));
    assert_eq!((simulator.stats().requests(), simulator.reason()), (1, None));
    simulator.unpin(page(1))?;
    assert_eq!(simulator.read(page(2))?.evicted, Some(page(1)));
    assert_eq!(simulator.reason(), Some("it is the least recently used page"));
    Ok(())
}
