//! Rule 3: hits that find their queue full are dropped, and the rest arrive as they were.

use std::sync::{Arc, Barrier};
use std::thread;

use parking_lot::Mutex;

use crate::support::*;

#[test]
fn a_queue_that_fills_while_the_lock_is_held_keeps_its_first_hits() {
    let (meeting, notified) = (Arc::new(Barrier::new(2)), Arc::new(Mutex::new(Vec::new())));
    let (inside, recorder) = (meeting.clone(), notified.clone());
    let policy = watched_lru(move |event| match event {
        Event::Load(1000) => (0..2).for_each(|_| _ = inside.wait()),
        Event::Hit(page) => recorder.lock().push(page),
        _ => {}
    });
    let (file, _) = open(pool(1002).policy(policy), 1002);
    touch(&file, 0..1000);
    thread::scope(|scope| {
        scope.spawn(|| get(&file, 1000));
        meeting.wait();
        touch(&file, 0..1000);
        meeting.wait();
    });
    touch(&file, [1001]);
    let notified = notified.lock();
    assert!(
        !notified.is_empty() && notified.iter().copied().eq(0..notified.len() as u64),
        "{notified:?}"
    );
    assert!(file.pool().take_background_error().is_none());
}

#[test]
fn the_hits_of_any_number_of_threads_come_before_the_next_victim() {
    let (file, _) = open(pool(21), 22);
    touch(&file, 0..21);
    let all_there = Barrier::new(20);
    thread::scope(|scope| {
        for page in 0..20 {
            let (file, all_there) = (&file, &all_there);
            scope.spawn(move || (get(file, page), all_there.wait()));
        }
    });
    touch(&file, [21]);
    assert!(!file.is_resident(20));
}
