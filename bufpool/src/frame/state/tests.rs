//! Tests of what the public API can't show: the word's limits, its priorities, and which path a hit
//! takes.

use super::*;
use crate::frame::{Claim, Exclusive, Flush, Frame, FrameArray, Shared, WaitMode, WriteConditions};
use crate::id::PageId;
use crate::sys::thread_slot::ThreadSlot;

const PAGE: PageId = PageId { file: 0, number: 7 };
const IDLE: State = State(RESIDENT);
const READ: Intent = Intent::Read { access: Access::Ordinary, overtaking: false };
const WRITE: Intent =
    Intent::Write { access: Access::Ordinary, conditions: WriteConditions::PLAIN };

fn one_frame() -> FrameArray {
    let frames = FrameArray::new(1, 1, 512).unwrap();
    Claim::empty(frames.at(0)).unwrap().assign(PAGE, 0, false, false);
    frames
}

fn write(frame: Frame<'_>) -> Exclusive<'_> {
    Exclusive::try_acquire(frame, PAGE).unwrap().0
}

/// Forgotten guards would otherwise carry into the next field, and leave none counted (rule 2).
#[test]
fn a_full_count_refuses_one_more() {
    for (intent, one) in [(READ, ONE_READER), (Intent::Pin(Access::Ordinary), ONE_PIN)] {
        let full = IDLE.with((MAX_HOLDERS - 1) * one).grant(intent).unwrap();
        assert_eq!(u64::from(full.readers() + full.pins()), MAX_HOLDERS);
        assert_eq!(full.grant(intent), Err(LatchConflict::TooManyHolders));
    }
}

#[test]
fn any_one_hold_makes_a_frame_unavailable() {
    assert!(IDLE.with(DIRTY | WRITING | BIASED).is_available());
    for hold in [ONE_READER, ONE_PIN, EXCLUSIVE, RESERVED, POISONED] {
        assert!(!IDLE.with(hold).is_available(), "{hold:#x}");
    }
}

#[test]
fn slot_readers_stay_out_while_anyone_writes_or_has_priority() {
    assert!(IDLE.with(BIASED).admits_slot_readers() && !IDLE.admits_slot_readers());
    for flag in [EXCLUSIVE, WRITER_PRIORITY, READER_PRIORITY] {
        assert!(!IDLE.with(BIASED | flag).admits_slot_readers(), "{flag:#x}");
    }
}

#[test]
fn a_page_is_read_without_a_write_to_its_word_once_it_is_hot_and_until_it_is_written() {
    let (frames, thread_slot) = (one_frame(), ThreadSlot::current().unwrap());
    let frame = frames.at(0);
    for _ in 0..2 {
        for _ in 0..=BIAS_AT {
            assert!(Shared::try_via_slot(frame, PAGE, thread_slot).is_none());
            drop(Shared::try_counted(frame, PAGE).unwrap());
        }
        let before = frame.state();
        let reader = Shared::try_via_slot(frame, PAGE, thread_slot).unwrap();
        assert_eq!(frame.state(), before);
        assert!(Exclusive::try_acquire(frame, PAGE).is_none());
        drop(reader);
        drop(write(frame));
    }
}

#[test]
fn a_page_whose_next_access_must_clear_a_flag_is_never_biased() {
    let read = Intent::Read { access: Access::Silent, overtaking: false };
    for origin in [RING_ONLY, PREFETCHED] {
        for state in [0, BIAS_AT].map(|streak| IDLE.with(origin | streak)) {
            assert_eq!(state.grant(read).unwrap().minus_reader(), state);
        }
    }
}

#[test]
fn a_reader_that_has_waited_once_goes_before_the_next_writer() {
    let written = IDLE.grant(WRITE).unwrap();
    for intent in [READ, Intent::Flush] {
        for has_slept in [false, true] {
            assert_eq!(written.asks_for_priority(intent, has_slept), has_slept);
            let released = written.with_sleeper(intent, has_slept).write_ended(Outcome::Changed);
            assert_eq!(released.grant(WRITE).err(), has_slept.then_some(LatchConflict::Priority));
            assert!(!released.grant(intent).unwrap().has(PRIORITY));
        }
    }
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
    frame.sleep(PAGE, READ, false, false, WaitMode::NoWait);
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
