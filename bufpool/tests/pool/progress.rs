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

/// A thread that has slept and lost gets its turn. The busy thread in these tests releases only
/// when the waiters are asleep, and asks again before they can wake up.
#[cfg(target_os = "linux")]
mod turns {
    use std::path::PathBuf;
    use std::sync::{Arc, mpsc};
    use std::thread::Scope;

    use super::*;

    /// A waiter loses once, and then has priority. Writers take that many turns each.
    const TURNS_PER_WAITER: usize = 2;

    #[derive(Default)]
    struct Waiters(Vec<PathBuf>);

    impl Waiters {
        fn add<'a>(&mut self, scope: &'a Scope<'a, '_>, request: impl FnOnce() + Send + 'a) {
            let (sender, task) = mpsc::channel();
            scope.spawn(move || {
                sender.send(std::fs::canonicalize("/proc/thread-self").unwrap()).unwrap();
                request();
            });
            self.0.push(task.recv().unwrap().join("status"));
        }

        /// Returns once all have ended or have slept for long enough to count as starved.
        fn settle(&self) {
            let is_idle = |status| {
                std::fs::read_to_string(status).ok().is_none_or(|it| it.contains("S (sleeping)"))
            };
            let await_idle = || eventually(|| (0..10).all(|_| self.0.iter().all(is_idle)));
            await_idle();
            thread::sleep(A_MOMENT);
            await_idle();
        }
    }

    #[test]
    fn readers_and_writers_get_past_a_writer_that_latches_again_at_once() {
        for kinds in ["w", "r", "www", "rwrw"] {
            let (file, _) = open(pool(1), 1);
            let (file, served) = (&file, &AtomicU64::new(0));
            thread::scope(|scope| {
                let (mut guard, mut waiters) = (file.write(0).unwrap(), Waiters::default());
                for kind in kinds.chars() {
                    waiters.add(scope, move || {
                        let _writer = (kind == 'w').then(|| file.write(0).unwrap());
                        let _reader = (kind == 'r').then(|| file.read(0).unwrap());
                        served.fetch_add(1, Relaxed);
                    });
                }
                for _ in 0..TURNS_PER_WAITER * kinds.len() {
                    waiters.settle();
                    drop(guard);
                    guard = file.write(0).unwrap();
                }
                assert_eq!(served.load(Relaxed), kinds.len() as u64, "{kinds}");
            });
        }
    }

    /// Runs `request` while this thread writes and flushes page 0 in a loop. Returns how many of
    /// this thread's writes to the store it has waited for.
    fn beside_a_flush_loop(writes_through: bool, request: fn(&bufpool::PoolFile)) -> usize {
        const TURNS: u64 = 4 * TURNS_PER_WAITER as u64;
        let store = Store::new(1, None);
        let options = bufpool::FileOptions::new().write_through(writes_through);
        let file = pool(1).build().unwrap().attach_with(store.clone(), options).unwrap();
        let (busy, turns) = (thread::current().id(), Arc::new(AtomicU64::new(0)));
        let (start, started) = mpsc::channel();
        thread::scope(|scope| {
            let (mut waiter, file, counted) = (Waiters::default(), &file, Arc::clone(&turns));
            waiter.add(scope, move || {
                started.recv().unwrap();
                request(file);
            });
            store.calls.intercept(move |op, _| {
                if op == Op::Write && thread::current().id() == busy {
                    _ = start.send(());
                    waiter.settle();
                    counted.fetch_add(u64::from(waiter.0[0].exists()), Relaxed);
                }
                Verdict::Pass
            });
            for version in 2..2 + TURNS {
                put(file, [0], version);
                file.flush_page(0).unwrap();
            }
        });
        turns.load(Relaxed) as usize
    }

    #[test]
    fn a_checkpoint_and_a_removal_get_past_a_thread_that_writes_and_flushes() {
        for writes_through in [false, true] {
            let turns = [
                beside_a_flush_loop(writes_through, |file| file.checkpoint().unwrap()),
                beside_a_flush_loop(writes_through, |file| file.discard(0).unwrap()),
            ];
            // Each may lose to the writer as well as to its flush.
            assert!(turns.iter().all(|it| (1..=2 * TURNS_PER_WAITER).contains(it)), "{turns:?}");
        }
    }
}
