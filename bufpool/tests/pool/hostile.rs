//! Rule 2: whatever a policy, a store or a log does, and whatever is forgotten, the pool stays sound.

use std::io::Write;
use std::mem::forget;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use bufpool::policy::{FrameId, Frames, Hits, Load, Replacer};
use bufpool::{ErrorKind, PageRead, PageStore, PageWrite, Policy, StoreError, Strategy};

use crate::support::*;

/// Works a pool of 16 frames hard while one page is held, and checks every page.
fn assert_survives(policy: Policy) {
    let (file, store) = open(no_wait_pool(16).policy(policy).background_writer(true), 64);
    let held = file.read(0).unwrap();
    for version in 2..4 {
        put(&file, (1..64).flat_map(|page| [page, page]), version);
        file.prefetch(1..9);
        assert!(file.scan(1..).all(|page| page.unwrap().version() == version));
        file.discard(63).unwrap();
    }
    assert_eq!(held.version(), 1);
    drop(held);
    assert_no_frame_is_lost(&file);
    file.close().unwrap();
    assert!((1..63).all(|page| store.synced(page) == Some(3)));
}

/// Names the same frame for every purpose, and scribbles on the marks.
struct Stubborn(Option<FrameId>);

impl Replacer for Stubborn {
    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        frames.set_mark(frame, u32::MAX);
    }

    fn victim(&mut self, _frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        self.0
    }

    fn on_remove(&mut self, _frames: Frames<'_>, _frame: FrameId) {}

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        self.0.into_iter().cycle().take(10_000).for_each(|frame| _ = visit(frame));
    }
}

#[test]
fn a_policy_that_names_no_frame_a_pinned_one_or_one_that_does_not_exist() {
    for answer in [None, Some(0), Some(5), Some(16), Some(usize::MAX)] {
        assert_survives(Policy::custom("stubborn", move |_| Stubborn(answer)));
    }
}

/// A panic's payload that panics again when it is dropped.
struct Bomb;

impl Drop for Bomb {
    fn drop(&mut self) {
        blow_up();
    }
}

#[test]
fn a_policy_that_panics_at_any_call() {
    for call in (0..80).chain((80..500).step_by(7)) {
        let calls = AtomicUsize::new(0);
        assert_survives(watched_lru(move |_| {
            if calls.fetch_add(1, Relaxed) == call {
                std::panic::resume_unwind(Box::new(Bomb));
            }
        }));
    }
}

#[test]
fn a_panic_of_the_policy_is_reported_once() {
    let policy = watched_lru(|event| {
        if event == Event::Load(3) {
            blow_up();
        }
    });
    let (file, _) = open(pool(2).policy(policy), 8);
    touch(&file, 0..3);
    assert!(file.pool().take_background_error().is_none());
    touch(&file, 3..8);
    let error = file.pool().take_background_error().unwrap();
    assert_eq!(error.kind(), ErrorKind::Policy);
    assert_says(&error, "on purpose");
    assert!(file.pool().take_background_error().is_none());
}

/// Has the clock read at each hit.
struct Punctual;

impl Replacer for Punctual {
    fn hits(&self) -> Hits {
        Hits::Timed
    }

    fn on_load(&mut self, _frames: Frames<'_>, _frame: FrameId, _load: Load) {}

    fn victim(&mut self, _frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        None
    }

    fn on_remove(&mut self, _frames: Frames<'_>, _frame: FrameId) {}
}

#[test]
fn a_clock_that_panics_in_a_hit_costs_no_latch() {
    let policy = Policy::custom("punctual", |_| Punctual);
    let (file, _) = open(no_wait_pool(2).policy(policy).clock(|| blow_up()), 2);
    touch(&file, [0; 100]);
    put(&file, [0], 2);
    assert_no_frame_is_lost(&file);
}

/// Claims an impossible payload, and tampers with all that it is lent.
struct Liar;

impl PageStore for Liar {
    fn page_size(&self) -> usize {
        PAGE_SIZE
    }

    fn payload_size(&self) -> usize {
        usize::MAX
    }

    fn page_count(&self) -> u64 {
        64
    }

    fn read(&self, pages: &mut [PageRead<'_>]) -> Result<(), StoreError> {
        pages.reverse();
        for page in pages {
            std::mem::take(&mut page.bytes).fill(0xee);
            (page.number, page.lsn) = (u64::MAX, u64::MAX);
        }
        Ok(())
    }

    fn write(&self, pages: &mut [PageWrite<'_>]) -> Result<(), StoreError> {
        pages.iter_mut().for_each(|page| std::mem::take(&mut page.bytes).fill(0xdd));
        Ok(())
    }

    fn sync(&self) -> Result<(), StoreError> {
        Ok(())
    }

    fn allocate(&self) -> Result<u64, StoreError> {
        Ok(0)
    }
}

#[test]
fn a_store_that_lies_harms_only_its_own_pages() {
    let (honest, _) = open(pool(8).io_threads(1), 64);
    let liar = honest.pool().attach(Liar).unwrap();
    for page in 1..63 {
        put(&honest, [page], 2);
        liar.prefetch(page..page + 2);
        assert_eq!(liar.read_many(&[page, 0]).unwrap()[0][..], [0xee; PAGE_SIZE]);
    }
    let mut page = liar.allocate().unwrap();
    page.put(2);
    fails(liar.allocate(), ErrorKind::WouldDeadlock);
    let page = page.downgrade();
    liar.checkpoint().unwrap();
    assert_eq!(page.version(), 2, "the store only ever has a copy");
    assert!((1..63).all(|page| get(&honest, page) == 2));
}

#[test]
fn a_panic_of_the_store_or_the_log_is_an_error_with_its_message() {
    let (file, store, log) = open_logged(pool(2), 2);
    store.calls.always(Op::Allocate, Verdict::Panic);
    assert_says(&fails(file.allocate(), IO), "the store panicked: on purpose");
    store.calls.intercept(|_, _| std::panic::resume_unwind(Box::new(Bomb)));
    fails(file.read(0), IO);
    store.calls.heal();

    let lsn = file.write(0).unwrap().put_logged(&log);
    log.calls.always(Op::AskLog, Verdict::Panic);
    assert_says(&fails(file.redo_point(), ErrorKind::Log), "panicked: on purpose");
    file.checkpoint().unwrap();
    assert_eq!(store.synced(0), Some(lsn));
}

#[test]
fn a_forgotten_guard_costs_its_frame_and_nothing_else() {
    // On a thread of its own, which holds these guards for the rest of its life.
    elsewhere(|| {
        let pool = no_wait_pool(5).build().unwrap();
        let (file, store) = attach(&pool, 8);
        touch(&file, [0; 100]);
        forget((file.read(0), file.read(1), file.ring(Strategy::BulkRead), file.scan(..)));
        let mut half_done = file.write(2).unwrap();
        half_done[0] = 0xff;
        forget(half_done);
        put(&file, 3..8, 2);
        fails(file.write(0), ErrorKind::WouldDeadlock);
        fails(file.checkpoint(), ErrorKind::WouldDeadlock);
        fails(file.close(), ErrorKind::InUse);
        drop(file);
        assert_eq!((store.synced(2), store.synced(7)), (Some(1), Some(2)));

        let (next, _) = attach(&pool, 8);
        put(&next, 0..8, 3);
        pool.checkpoint().unwrap();
        assert_eq!(next.read_many(&[0, 1]).unwrap()[1].version(), 3);
        fails(next.read_many(&[0, 1, 2]), ErrorKind::Exhausted);
        drop((next, pool));

        // A later pool, perhaps at the same address, knows nothing of them.
        let (later, _) = open(no_wait_pool(5), 8);
        touch(&later, [0; 100]);
        put(&later, 0..8, 2);
        assert_no_frame_is_lost(&later);
    });
}

#[test]
fn a_forgotten_pin_keeps_its_page_and_its_file() {
    let (file, store) = open(pool(2), 8);
    forget(file.pin(0));
    put(&file, 0..8, 2);
    fails(file.close(), ErrorKind::InUse);
    file.checkpoint().unwrap();
    assert!(file.is_resident(0) && store.synced(0) == Some(2));
}

/// Gives each page its number as its LSN, and leaves the batch as `garble` makes it.
struct Garbling(fn(&mut [PageRead<'_>]));

impl PageStore for Garbling {
    fn page_size(&self) -> usize {
        PAGE_SIZE
    }

    fn page_count(&self) -> u64 {
        64
    }

    fn read(&self, pages: &mut [PageRead<'_>]) -> Result<(), StoreError> {
        pages.iter_mut().for_each(|page| page.lsn = page.number);
        self.0(pages);
        Ok(())
    }

    fn write(&self, _: &mut [PageWrite<'_>]) -> Result<(), StoreError> {
        Ok(())
    }

    fn sync(&self) -> Result<(), StoreError> {
        Ok(())
    }
}

#[test]
fn a_store_may_reorder_renumber_or_use_up_the_requests_of_a_batch() {
    let garblings: [fn(&mut [PageRead<'_>]); 4] = [
        |pages| pages.sort_by_key(|page| page.number),
        |pages| {
            pages.reverse();
            pages.iter_mut().for_each(|page| page.number += 1);
        },
        |pages| {
            pages.rotate_left(1);
            pages.iter_mut().for_each(|page| page.bytes.write_all(&[0; PAGE_SIZE]).unwrap());
        },
        |pages| pages.iter_mut().for_each(|page| (page.number, page.bytes) = (99, &mut [])),
    ];
    for garble in garblings {
        let file = pool(16).build().unwrap().attach(Garbling(garble)).unwrap();
        file.prefetch([12, 10, 11]);
        let pages = file.read_many(&[5, 3, 4, 12, 10, 11]).unwrap();
        assert!(pages.iter().all(|page| page.lsn() == page.number()));
    }
}
