//! Rule 14: every task that waits is woken, and a future that goes away takes nothing with it.
//!
//! A pool starts no timer under loom. So a reservation or a place that only a lease would end shows
//! as a deadlock, unless the model ends the lease itself.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use loom::sync::Notify;

use super::store::complete;
use super::{Fixture, bump, bump_bytes, model, race, race_then, spawn, version};
use crate::PendingRead;

#[derive(Default)]
struct Signal(Notify);

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.0.notify();
    }
}

/// An executor for one future.
struct Task<F> {
    future: Pin<Box<F>>,
    signal: Arc<Signal>,
}

impl<F: Future> Task<F> {
    fn new(future: F) -> Self {
        Self { future: Box::pin(future), signal: Arc::default() }
    }

    /// Starts a future that has to wait.
    fn pending(future: F) -> Self {
        let mut task = Self::new(future);
        assert!(task.poll().is_pending());
        task
    }

    fn poll(&mut self) -> Poll<F::Output> {
        self.future.as_mut().poll(&mut Context::from_waker(&Arc::clone(&self.signal).into()))
    }

    /// Finishes a future that has been pending. It is polled only after it has been woken.
    fn finish(mut self) -> F::Output {
        loop {
            self.signal.0.wait();
            if let Poll::Ready(output) = self.poll() {
                return output;
            }
        }
    }
}

fn block_on<F: Future>(future: F) -> F::Output {
    let mut task = Task::new(future);
    if let Poll::Ready(output) = task.poll() { output } else { task.finish() }
}

impl Fixture {
    async fn read_async(&self, page: u64) -> u8 {
        version(&self.file.read_async(page).await.unwrap(), page)
    }

    async fn bump_async(&self, page: u64) {
        bump_bytes(page, &mut self.file.write_async(page).await.unwrap());
    }

    /// Starts a miss whose read the store keeps, and returns that read.
    fn start_miss(&self, page: u64) -> (Task<impl Future<Output = u8>>, Box<dyn PendingRead>) {
        self.store.contents().keeps_reads = true;
        let task = Task::pending(self.read_async(page));
        (task, self.store.contents().kept_read.take().unwrap())
    }
}

/// Its page is read through reader slots.
fn with_hot_page() -> (Fixture, ()) {
    let fixture = Fixture::new(1);
    fixture.read(0);
    fixture.read(0);
    (fixture, ())
}

#[test]
fn a_reading_task_against_a_writing_thread() {
    race(with_hot_page, |fixture| _ = block_on(fixture.read_async(0)), |fixture| fixture.bump(0));
}

#[test]
fn a_writing_task_against_a_reading_thread() {
    race(with_hot_page, |fixture| block_on(fixture.bump_async(0)), |fixture| _ = fixture.read(0));
}

#[test]
fn a_slot_reader_leaves_from_another_thread() {
    model(|| {
        let (fixture, ()) = with_hot_page();
        let guard = fixture.file.pin(0).unwrap().into_read().unwrap();
        let reader = spawn(move || assert_eq!(version(&guard, 0), 0));
        fixture.bump(0);
        reader.join().unwrap();
    });
}

#[test]
fn the_holder_of_an_owned_guard_passes_a_waiting_writer() {
    model(|| {
        let (fixture, ()) = with_hot_page();
        let first = fixture.file.pin(0).unwrap().into_read().unwrap();
        let writer = fixture.spawn(|fixture| fixture.bump(0));
        assert_eq!((fixture.read(0), block_on(fixture.read_async(0))), (0, 0));
        drop(first);
        writer.join().unwrap();
    });
}

/// Two tasks queue behind a write guard, which another thread drops.
fn two_waiting_writers(end_first: fn(&Fixture, Task<Pin<Box<dyn Future<Output = ()> + '_>>>)) {
    model(move || {
        let (fixture, ()) = with_hot_page();
        let guard = fixture.file.pin(0).unwrap().into_write().unwrap();
        let [first, second] =
            [(); 2].map(|()| Task::pending(Box::pin(fixture.bump_async(0)) as Pin<Box<_>>));
        let holder = spawn(move || drop(guard));
        end_first(&fixture, first);
        second.finish();
        holder.join().unwrap();
        assert!(fixture.file.try_read(0).unwrap().is_some_and(|page| page[1] > 0));
    });
}

#[test]
fn a_writer_that_is_served_wakes_the_next() {
    two_waiting_writers(|_, first| first.finish());
}

#[test]
fn a_writer_that_is_dropped_wakes_the_next() {
    two_waiting_writers(|_, first| drop(first));
}

#[test]
fn a_writer_that_is_never_polled_again_loses_its_place() {
    let others: [fn(&Fixture); 2] = [|it| block_on(it.bump_async(0)), |it| _ = it.read(1)];
    for other in others {
        model(move || {
            let (fixture, ()) = with_hot_page();
            let guard = fixture.file.read(0).unwrap();
            let first = Task::pending(fixture.bump_async(0));
            let other = fixture.spawn(other);
            drop(guard);
            let later = Instant::now() + Duration::from_secs(3600);
            fixture.file.engine().frames().expire_waiters(later);
            other.join().unwrap();
            fixture.read(1);
            drop(first);
        });
    }
}

#[test]
fn only_the_last_waker_counts() {
    model(|| {
        let (fixture, ()) = with_hot_page();
        let guard = fixture.file.pin(0).unwrap().into_write().unwrap();
        let holder = spawn(move || drop(guard));
        for page in [0, 1] {
            let mut read = pin!(fixture.read_async(page));
            if read.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending() {
                block_on(read);
            }
            if page == 0 {
                fixture.bump(0);
                fixture.file.flush().unwrap();
            }
        }
        holder.join().unwrap();
    });
}

#[test]
fn a_task_and_a_thread_share_one_read() {
    race_then(
        || Fixture::new(2),
        |fixture| _ = block_on(fixture.read_async(0)),
        |fixture| _ = fixture.read(0),
        |fixture| assert_eq!(fixture.store.contents().reads, 1),
    );
}

#[test]
fn a_page_is_kept_for_the_task_that_it_was_read_for() {
    model(|| {
        let fixture = Fixture::new(1);
        let (task, read) = fixture.start_miss(0);
        let other = fixture.spawn(move |fixture| {
            complete(read);
            fixture.read(1);
        });
        task.finish();
        other.join().unwrap();
        assert_eq!(fixture.store.contents().reads, 1);
    });
}

#[test]
fn a_completion_against_the_drop_of_its_future() {
    model(|| {
        let fixture = Fixture::new(1);
        let (task, read) = fixture.start_miss(0);
        let store = spawn(move || complete(read));
        drop(task);
        fixture.read(1);
        store.join().unwrap();
    });
}

#[test]
fn a_declined_read_against_the_drop_of_its_future() {
    model(|| {
        let fixture = Fixture::new(1);
        let (task, read) = fixture.start_miss(0);
        drop(read);
        drop(task);
        fixture.read(1);
    });
}

#[test]
fn a_completion_against_a_close() {
    model(|| {
        let fixture = Fixture::new(1);
        let (task, read) = fixture.start_miss(0);
        let store = spawn(move || complete(read));
        fixture.file.close().unwrap();
        drop(task);
        store.join().unwrap();
    });
}

#[test]
fn a_task_wakes_for_each_of_its_checkpoints() {
    model(|| {
        let fixture = Fixture::new(1);
        for version in [1, 2] {
            fixture.bump(0);
            block_on(fixture.file.checkpoint_async()).unwrap();
            assert_eq!(fixture.store.contents().synced[0], Some(version));
        }
    });
}

#[test]
fn a_task_waits_for_a_frame_and_its_write() {
    model(|| {
        let fixture = Fixture::new(1);
        let mut guard = fixture.file.write(0).unwrap();
        fixture.store.contents().completes_reads = true;
        let task = Task::pending(fixture.read_async(1));
        bump(&mut guard);
        drop(guard);
        assert_eq!((task.finish(), fixture.store.contents().written[0]), (0, Some(1)));
    });
}
