//! Tests of what the public API can't show: the word's limits, its priorities, and which path a hit
//! takes.

use super::*;
use crate::frame::waiter::Waiter;
use crate::frame::{Claim, Exclusive, Flush, Frame, FrameArray, Shared, WaitMode, WriteConditions};
use crate::id::PageId;
use crate::sys::thread_slot::ThreadSlot;

const PAGE: PageId = PageId { file: 0, number: 7 };
const IDLE: State = State(RESIDENT);
const READ: Intent = Intent::Read(Access::Ordinary);
const WRITE: Intent =
    Intent::Write { access: Access::Ordinary, conditions: WriteConditions::PLAIN };

fn one_frame() -> FrameArray {
    let frames = FrameArray::new(1, 1, 512).unwrap();
    Claim::empty(frames.at(0)).unwrap().assign(PAGE, 0, false, false);
    frames
}

fn write(frame: Frame<'_>) -> Exclusive<'_> {
    Exclusive::try_acquire(frame, PAGE).unwrap()
}

/// Forgotten guards would otherwise carry into the next field, and leave none counted (rule 2).
#[test]
fn a_full_count_refuses_one_more() {
    for (intent, one) in [(READ, ONE_READER), (Intent::Pin(Access::Ordinary), ONE_PIN)] {
        let full = IDLE.with((MAX_HOLDERS - 1) * one).grant(intent, Turn::Later).unwrap();
        assert_eq!(u64::from(full.readers() + full.pins()), MAX_HOLDERS);
        assert_eq!(full.grant(intent, Turn::Later), Err(LatchConflict::TooManyHolders));
    }
}

#[test]
fn any_one_hold_makes_a_frame_unavailable() {
    assert!(IDLE.with(DIRTY | WRITING | BIASED).is_available());
    for hold in [ONE_READER, ONE_PIN, EXCLUSIVE, RESERVED, POISONED, READERS_YIELD, WRITERS_YIELD] {
        assert!(!IDLE.with(hold).is_available(), "{hold:#x}");
    }
}

#[test]
fn slot_readers_stay_out_while_anyone_writes_or_has_priority() {
    assert!(IDLE.with(BIASED).admits_slot_readers() && !IDLE.admits_slot_readers());
    for flag in [EXCLUSIVE, READERS_YIELD, WRITERS_YIELD] {
        assert!(!IDLE.with(BIASED | flag).admits_slot_readers(), "{flag:#x}");
    }
}

#[test]
fn a_page_is_read_without_a_write_to_its_word_once_it_is_hot_and_until_it_is_written() {
    let (frames, thread_slot) = (one_frame(), ThreadSlot::current().unwrap());
    let frame = frames.at(0);
    for _ in 0..2 {
        for _ in 0..=BIAS_AT {
            assert!(Shared::try_via_slot(frame, PAGE, thread_slot, false).is_none());
            drop(Shared::try_counted(frame, PAGE).unwrap());
        }
        let before = frame.state();
        let reader = Shared::try_via_slot(frame, PAGE, thread_slot, false).unwrap();
        assert_eq!(frame.state(), before);
        assert!(Exclusive::try_acquire(frame, PAGE).is_none());
        drop(reader);
        drop(write(frame));
    }
}

#[test]
fn a_page_whose_next_access_must_clear_a_flag_is_never_biased() {
    let read = Intent::Read(Access::Silent);
    for origin in [RING_ONLY, PREFETCHED] {
        for state in [0, BIAS_AT].map(|streak| IDLE.with(origin | streak)) {
            assert_eq!(state.grant(read, Turn::Later).unwrap().minus_reader(), state);
        }
    }
}

#[test]
fn a_starved_waiter_goes_before_the_next_writer() {
    let written = IDLE.grant(WRITE, Turn::Later).unwrap();
    for intent in [READ, WRITE, Intent::Flush] {
        for is_starved in [false, true] {
            let priority = written.priority_for(intent, is_starved);
            let released = written.with_priority(priority).write_ended(Outcome::Changed);
            let refusal = is_starved.then_some(LatchConflict::Priority);
            assert_eq!(released.grant(WRITE, Turn::Later).err(), refusal);
            assert!(released.grant(intent, Turn::Next).is_ok());
        }
    }
}

#[test]
fn a_waiter_for_the_disk_holds_back_flushes_and_nobody_else() {
    for intent in [Intent::Flush, Intent::Remove] {
        let state = IDLE.with_priority(IDLE.with(WRITING).priority_for(intent, true));
        let is_granted = |intent| state.grant(intent, Turn::Later).is_ok();
        assert_eq!([READ, WRITE, Intent::Flush].map(is_granted), [true, true, false]);
        assert!(state.grant(intent, Turn::Next).is_ok());
    }
}

#[test]
fn an_upgrade_yields_to_a_starved_reader_but_not_to_a_writer() {
    let read = IDLE.plus_readers(1);
    let upgrades = |intent| read.with_priority(read.priority_for(intent, true)).upgraded(1).is_ok();
    assert_eq!([READ, Intent::Flush, WRITE].map(upgrades), [false, false, true]);
}

#[test]
fn a_frame_is_not_evicted_until_a_writers_priority_ends_and_misses_then_hear_of_it() {
    let frames = one_frame();
    let frame = frames.at(0);
    let reader = Shared::try_counted(frame, PAGE).unwrap();
    let mut writer = Waiter::new(frame, PAGE, WRITE, WaitMode::NoWait);
    writer.sleep();
    drop(reader);
    let mut miss = frames.free_frame_signal.watch();
    assert!(!frame.is_evictable());
    assert_eq!(Claim::victim(frame, false).err(), Some(LatchConflict::Priority));
    writer.leave(false);
    assert!(miss.wait(Some(std::time::Instant::now() + std::time::Duration::from_secs(60))));
    assert!(frame.is_evictable() && Claim::victim(frame, false).is_ok());
}

/// Waking takes locks that all pages share (rule 3).
#[test]
fn a_release_wakes_nobody_once_the_last_waiter_has_left() {
    let frames = one_frame();
    let frame = frames.at(0);
    let is_awaited = || frame.is_awaited(frame.state());
    let watch = frames.free_frame_signal.watch();
    assert!(is_awaited());
    drop(watch);
    assert!(!is_awaited());

    let writer = write(frame);
    let mut reader = Waiter::new(frame, PAGE, READ, WaitMode::NoWait);
    reader.sleep();
    reader.leave(false);
    assert!(is_awaited());
    drop(writer);
    assert!(!is_awaited());
}

#[test]
fn a_frame_is_in_the_dirty_set_until_its_page_is_written() {
    let frames = FrameArray::new(100, 100, 512).unwrap();
    let frame = frames.at(70);
    let members = || (frames.dirty().len(), Vec::from_iter(frames.dirty().among(0..100)));
    Claim::empty(frame).unwrap().assign(PAGE, 0, false, false);
    write(frame).bytes_mut()[0] = 1;
    drop(Flush::acquire(frame, PAGE, WaitMode::NoWait).unwrap());
    assert_eq!(members(), (1, vec![70]));
    Flush::acquire(frame, PAGE, WaitMode::NoWait).unwrap().succeed();
    assert_eq!(members(), (0, vec![]));
}
