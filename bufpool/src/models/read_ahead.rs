//! Queued loads: taking them over, cancelling them, and waking a thread for them.
//!
//! Each operation on a lane is atomic under loom, which sees only that a push happens before its
//! pop. The models check the frames' states and the event count. A pool starts no I/O thread under
//! loom, so a load stays queued unless the model runs one.

use std::sync::Arc;

use loom::thread::yield_now;

use super::store::Store;
use super::{Fixture, model, pool_of, race, race_then};
use crate::FileOptions;

fn with_queue(frames: usize) -> Fixture {
    Fixture::with(pool_of(frames).io_threads(1), FileOptions::new())
}

fn with_one_frame() -> (Fixture, ()) {
    (with_queue(1), ())
}

fn with_page_0_queued() -> (Fixture, ()) {
    let fixture = with_queue(1);
    hint_page_0(&fixture);
    (fixture, ())
}

fn hint_page_0(fixture: &Fixture) {
    fixture.file.prefetch(0..1);
}

/// Runs `work` beside an I/O thread.
fn while_serving(fixture: &Fixture, work: impl FnOnce()) {
    let server = fixture.spawn(|fixture| fixture.file.engine().serve_io());
    work();
    fixture.file.engine().io_queue.stop();
    server.join().unwrap();
}

/// Waits without asking for a page, which would take its load over.
fn await_reads(fixture: &Fixture, count: usize) {
    while fixture.store.contents().reads < count {
        yield_now();
    }
}

#[test]
fn a_request_and_an_io_thread_share_one_read() {
    model(|| {
        let fixture = with_queue(1);
        hint_page_0(&fixture);
        while_serving(&fixture, || fixture.bump(0));
        assert_eq!((fixture.read(0), fixture.store.contents().reads), (1, 1));
    });
}

#[test]
fn a_request_wakes_when_the_load_that_it_waits_for_is_queued() {
    race(with_one_frame, hint_page_0, |fixture| _ = fixture.read(0));
}

#[test]
fn a_miss_wakes_when_the_only_frame_is_queued() {
    race(with_one_frame, hint_page_0, |fixture| _ = fixture.read(1));
}

#[test]
fn a_free_cancels_a_load_that_is_queued_behind_its_fence() {
    race(with_one_frame, hint_page_0, |fixture| {
        fixture.file.free(0).unwrap();
        assert!(fixture.file.try_read(0).unwrap().is_none());
    });
}

#[test]
fn a_queued_load_never_makes_a_file_seem_in_use() {
    race(with_one_frame, hint_page_0, |fixture| fixture.file.abandon().unwrap());
}

#[test]
fn a_cancellation_against_an_io_thread() {
    model(|| {
        let fixture = with_queue(1);
        hint_page_0(&fixture);
        while_serving(&fixture, || _ = fixture.read(1));
        fixture.assert_idle();
    });
}

#[test]
fn a_cancellation_against_a_take_over() {
    let cancel = |fixture: &Fixture| _ = fixture.file.engine().directory.cancel_load(0);
    race(with_page_0_queued, cancel, |fixture| _ = fixture.read(0));
}

#[test]
fn a_take_over_leaves_alone_the_next_page_of_its_frame() {
    let hint_another_file = |fixture: &Fixture| {
        let store = Arc::new(Store::new(1));
        store.contents().written[0] = Some(7);
        let other = Fixture { file: fixture.file.pool().attach(store.clone()).unwrap(), store };
        fixture.file.engine().directory.cancel_load(0);
        hint_page_0(&other);
        assert_eq!(other.read(0), 7);
    };
    let take_over = |fixture: &Fixture| {
        fixture.file.engine().take_over_run(fixture.file.attachment(), 0..1);
    };
    race(with_page_0_queued, take_over, hint_another_file);
}

#[test]
fn an_io_thread_that_is_falling_asleep_misses_no_load() {
    model(|| {
        let fixture = with_queue(1);
        while_serving(&fixture, || {
            hint_page_0(&fixture);
            await_reads(&fixture, 1);
        });
    });
}

/// The second load may find the lane full, or its file without room for another thread.
#[test]
fn a_load_that_wakes_nobody_is_found_by_the_thread_that_is_busy() {
    model(|| {
        let fixture = with_queue(2);
        hint_page_0(&fixture);
        while_serving(&fixture, || {
            fixture.file.prefetch(2..3);
            await_reads(&fixture, 2);
        });
    });
}

/// The next miss, on page 1, reads page 2 with it.
fn with_a_stream(frames: usize) -> Fixture {
    let fixture = Fixture::with(pool_of(frames).io_threads(1), FileOptions::new().read_ahead(true));
    fixture.bump(0);
    fixture
}

fn read_with_window(fixture: &Fixture) {
    _ = fixture.read(1);
}

#[test]
fn a_window_and_its_miss_can_be_taken_over() {
    race_then(
        || with_a_stream(3),
        read_with_window,
        |fixture| fixture.bump(1),
        |fixture| assert_eq!([0, 1, 2].map(|page| fixture.read(page)), [1, 1, 0]),
    );
}

#[test]
fn a_miss_with_a_window_does_not_take_back_a_frame_that_has_another_page() {
    let replace_the_load = |fixture: &Fixture| {
        if fixture.file.engine().directory.cancel_load(1) {
            fixture.file.prefetch(3..4);
        }
    };
    race(|| (with_a_stream(2), ()), read_with_window, replace_the_load);
}
