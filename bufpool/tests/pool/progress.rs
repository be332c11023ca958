//! Rules 8 and 9: a request waits only for what is really in its way, and sleeps meanwhile.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use bufpool::ErrorKind;

use crate::support::*;

#[test]
fn a_miss_gets_a_victim_that_is_changed_during_each_write() {
    let (file, store) = open(pool(1), 2);
    put(&file, [0], 2);
    let (writer, version) = (file.clone(), AtomicU64::new(2));
    store.calls.intercept(move |op, _| {
        if op == Op::Write
            && version.load(Relaxed) < 100
            && let Some(mut page) = writer.try_write(0).unwrap()
        {
            page.put(version.fetch_add(1, Relaxed) + 1);
        }
        Verdict::Pass
    });
    assert_eq!(get(&file, 1), 1);
    store.calls.heal();
    let writes = store.calls.of(Op::Write).len() as u64;
    assert!((2..10).contains(&writes), "{writes}");
    assert_eq!((file.stats().write_waits, get(&file, 0)), (1, 1 + writes));
}

#[test]
fn a_writer_that_times_out_gives_up_its_priority() {
    let (file, _) = open(pool(1).wait_timeout(A_MOMENT), 1);
    let _reader = file.read(0).unwrap();
    elsewhere(|| {
        fails(file.write_for_cleanup(0), ErrorKind::InUse);
        assert!(file.try_read(0).unwrap().is_some());
    });
}

#[test]
fn guards_that_a_thread_has_dropped_are_not_taken_for_its_own() {
    let (file, _) = open(pool(256).wait_timeout(A_MOMENT), 256);
    // Past any small table of the guards that a thread holds.
    let mut guards: Vec<_> = (0..200).map(|page| file.read(page).unwrap()).collect();
    guards.retain(|guard| guard.number() == 150);
    for page in [0, 1, 199] {
        let pin = file.pin(page).unwrap();
        fails(file.write_for_cleanup(page), ErrorKind::InUse);
        drop(pin);
    }
}

#[test]
fn a_read_guard_does_not_keep_its_thread_from_waiting_for_the_pages_write() {
    let (file, store) = open(pool(1), 1);
    put(&file, [0], 2);
    let gate = store.calls.stall(Op::Write);
    thread::scope(|scope| {
        scope.spawn(|| file.flush().unwrap());
        gate.await_call();
        scope.spawn(|| (file.read(0).unwrap(), file.checkpoint().unwrap()).1);
        thread::sleep(A_MOMENT);
        gate.open(Verdict::Pass);
    });
    assert_eq!(store.synced(0), Some(2));
}

/// Runs `request`, and opens the gate that it waits for once its thread is asleep.
#[cfg(target_os = "linux")]
fn assert_sleeps(request: impl FnOnce() + Send, open_gate: impl FnOnce()) {
    let (sender, task) = std::sync::mpsc::channel();
    thread::scope(|scope| {
        scope.spawn(move || {
            sender.send(std::fs::canonicalize("/proc/thread-self").unwrap()).unwrap();
            request();
        });
        let status = task.recv().unwrap().join("status");
        let is_asleep = || std::fs::read_to_string(&status).unwrap().contains("S (sleeping)");
        eventually(|| (0..10).all(|_| is_asleep()));
        open_gate();
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_miss_sleeps_while_its_page_is_being_freed() {
    let (file, store) = open(pool(1), 1);
    let gate = store.calls.stall(Op::Free);
    thread::scope(|scope| {
        scope.spawn(|| file.free(0).unwrap());
        gate.await_call();
        assert_sleeps(|| _ = fails(file.read(0), NOT_ALLOCATED), || gate.open(Verdict::Pass));
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_miss_with_a_timeout_of_zero_sleeps_through_the_pools_own_io() {
    let (file, store) = open(no_wait_pool(1).io_threads(1), 2);
    let gate = store.calls.stall(Op::Read);
    file.prefetch([0]);
    gate.await_call();
    assert_sleeps(|| assert_eq!(get(&file, 1), 1), || gate.open(Verdict::Pass));
}
