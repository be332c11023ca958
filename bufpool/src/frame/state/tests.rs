//! What the public API can't show of the word: its limits, its turns, and which way a hit takes.

use super::*;
use crate::frame::{Claim, Exclusive, Flush, Frame, FrameArray, Patience, Shared};
use crate::id::PageId;
use crate::sys::lane::Lane;

const PAGE: PageId = PageId { file: 0, number: 7 };
const IDLE: State = State(RESIDENT);
const READ: Want = Want::Read { access: Access::Ordinary, overtaking: false };
const WRITE: Want = Want::Write { access: Access::Ordinary, terms: WriteTerms::PLAIN };

fn one_frame() -> FrameArray {
    let frames = FrameArray::new(1, 512).unwrap();
    Claim::empty(frames.at(0)).unwrap().assign(PAGE, false, false);
    frames
}

fn write(frame: Frame<'_>) -> Exclusive<'_> {
    Exclusive::attempt(frame, PAGE).unwrap().0
}

/// Forgotten guards would otherwise carry into the next field, and leave none counted (rule 2).
#[test]
fn a_full_count_refuses_one_more() {
    for (want, one) in [(READ, ONE_READER), (Want::Pin(Access::Ordinary), ONE_PIN)] {
        let full = IDLE.with((MAX_HOLDERS - 1) * one).grant(want).unwrap();
        assert_eq!(u64::from(full.readers() + full.pins()), MAX_HOLDERS);
        assert_eq!(full.grant(want), Err(Obstacle::TooManyHolders));
    }
}

#[test]
fn any_one_hold_makes_a_frame_unavailable() {
    assert!(IDLE.with(DIRTY | WRITING | BIASED).is_available());
    for hold in [ONE_READER, ONE_PIN, EXCLUSIVE, CHOSEN, POISONED] {
        assert!(!IDLE.with(hold).is_available(), "{hold:#x}");
    }
}

#[test]
fn slot_readers_stay_out_while_anyone_writes_or_has_a_turn() {
    assert!(IDLE.with(BIASED).admits_slot_readers() && !IDLE.admits_slot_readers());
    for flag in [EXCLUSIVE, WRITERS_TURN, READERS_TURN] {
        assert!(!IDLE.with(BIASED | flag).admits_slot_readers(), "{flag:#x}");
    }
}

#[test]
fn a_page_is_read_without_a_write_to_its_word_once_it_is_hot_and_until_it_is_written() {
    let (frames, lane) = (one_frame(), Lane::current().unwrap());
    let frame = frames.at(0);
    for _ in 0..2 {
        for _ in 0..=BIAS_AT {
            assert!(Shared::publish(frame, PAGE, lane).is_none());
            drop(Shared::attempt(frame, PAGE).unwrap());
        }
        let before = frame.state();
        let reader = Shared::publish(frame, PAGE, lane).unwrap();
        assert_eq!(frame.state(), before);
        assert!(Exclusive::attempt(frame, PAGE).is_none());
        drop(reader);
        drop(write(frame));
    }
}

#[test]
fn a_page_whose_next_use_must_be_noticed_stays_cold() {
    let read = Want::Read { access: Access::Silent, overtaking: false };
    for origin in [RING_ONLY, UNUSED] {
        for state in [0, BIAS_AT].map(|heat| IDLE.with(origin | heat)) {
            assert_eq!(state.grant(read).unwrap().minus_reader(), state);
        }
    }
}

#[test]
fn a_reader_that_has_been_passed_over_goes_before_the_next_writer() {
    let written = IDLE.grant(WRITE).unwrap();
    for want in [READ, Want::Flush] {
        for passed_over in [false, true] {
            assert_eq!(written.calls_for_turn(want, passed_over), passed_over);
            let released = written.with_sleeper(want, passed_over).write_ended(Outcome::Changed);
            assert_eq!(released.grant(WRITE).err(), passed_over.then_some(Obstacle::Turn));
            assert!(!released.grant(want).unwrap().has(TURNS));
        }
    }
}

/// Waking takes locks that all pages share (rule 3).
#[test]
fn a_release_wakes_nobody_once_the_last_waiter_has_left() {
    let frames = one_frame();
    let frame = frames.at(0);
    let is_awaited = || frame.is_awaited(frame.state());
    let watch = frames.vacancy.watch();
    assert!(is_awaited());
    drop(watch);
    assert!(!is_awaited());

    let writer = write(frame);
    frame.sleep(PAGE, READ, false, false, Patience::None);
    assert!(is_awaited());
    drop(writer);
    assert!(!is_awaited());
}

#[test]
fn a_frame_is_in_the_dirty_set_until_its_page_is_written() {
    let frames = FrameArray::new(100, 512).unwrap();
    let frame = frames.at(70);
    let members = || (frames.dirty().len(), Vec::from_iter(frames.dirty().iter()));
    Claim::empty(frame).unwrap().assign(PAGE, false, false);
    write(frame).bytes_mut()[0] = 1;
    drop(Flush::acquire(frame, PAGE, Patience::None).unwrap());
    assert_eq!(members(), (1, vec![70]));
    Flush::acquire(frame, PAGE, Patience::None).unwrap().succeed();
    assert_eq!(members(), (0, vec![]));
}
