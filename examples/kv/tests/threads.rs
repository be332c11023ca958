//! Runs several threads together with the pool's threads and background checkpoints. Each thread
//! has its own keys, but the keys share leaves.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use bufpool::BufferPool;
use bufpool::sim::SimDisk;
use parking_lot::Mutex;

use super::model::{History, Model, workload};
use super::{contents, height, open, open_in, quiet_pool};
use crate::checkpointer::Mode;
use crate::store::Store;

fn histories() -> Arc<[History; 4]> {
    Arc::new([0, 1, 2, 3].map(History::new))
}

fn run(disk: &SimDisk, histories: &[History; 4], seed: u64, keys: usize) -> Store {
    let pool = BufferPool::builder().frames(48).wait_timeout(Duration::MAX);
    let store = open_in(Mode::Background, &pool.build().unwrap(), disk).unwrap();
    thread::scope(|scope| {
        for history in histories {
            let steps = workload(4 * seed + u64::from(history.owner), history.owner, keys);
            let store = &store;
            scope.spawn(move || steps.iter().for_each(|step| history.run(store, step).unwrap()));
        }
    });
    store
}

#[test]
fn each_thread_sees_what_it_has_done() {
    for (seed, keys) in [10, 10, 30, 30, 100, 400].into_iter().enumerate() {
        let histories = histories();
        let disk = SimDisk::new(0);
        // As a real disk would, each I/O lets the other threads run.
        disk.intercept(|_| {
            thread::sleep(Duration::from_micros(1));
            None
        });
        let store = run(&disk, &histories, seed as u64, keys);
        assert!(contents(&store) == Model::from_iter(histories.iter().flat_map(History::now)));
        assert!(keys < 400 || height(&store) >= 4);
        assert!(store.file().pool().take_background_error().is_none());
    }
}

#[test]
fn a_crash_keeps_each_threads_changes_up_to_some_point() {
    let (disk, histories) = (SimDisk::new(1), histories());
    let images = Arc::new(Mutex::new(Vec::new()));
    let (source, seen, taken) = (disk.clone(), Arc::clone(&histories), Arc::clone(&images));
    disk.intercept(move |operation| {
        if operation.number % 10 == 0 {
            // The other threads keep running. Take the lower bound of each window before the crash
            // image, and the upper bound after it.
            let before = seen.each_ref().map(History::window);
            let image = source.crash_image();
            let windows = [0, 1, 2, 3].map(|n| *before[n].start()..=*seen[n].window().end());
            taken.lock().push((image, windows));
        }
        None
    });
    let _store = run(&disk, &histories, 7, 50);
    disk.clear_faults();

    let images = std::mem::take(&mut *images.lock());
    assert!(images.len() > 50);
    println!("{} crash images", images.len());
    for (image, windows) in images {
        let found = contents(&open(&quiet_pool(48), &image).unwrap());
        assert!(
            histories
                .iter()
                .zip(&windows)
                .all(|(history, window)| history.explains(&found, window))
        );
    }
}
