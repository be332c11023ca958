//! What `adaptive` promises, on workloads with known answers.

use std::ops::Range;

use bufpool::policy::{PageId, Policy, Simulator, conformance, options};
use bufpool::{BufferPool, PageFile};
use fastrand::Rng;

use crate::page;

const FRAMES: u64 = 1000;
const HOT: Range<u64> = 0..FRAMES * 7 / 10;
const OTHERS: Range<u64> = 100 * FRAMES..101 * FRAMES;
const TABLE: Range<u64> = 200 * FRAMES..208 * FRAMES;

/// A simulator, and the workloads that are run on it.
struct Run {
    pool: Simulator,
    random: Rng,
    next_batch: u64,
}

impl Run {
    fn new(policy: &Policy, frames: u64) -> Self {
        let pool = Simulator::new(policy, frames as usize).unwrap();
        Self { pool, random: Rng::with_seed(1), next_batch: 1000 * FRAMES }
    }

    fn adaptive() -> Self {
        Self::new(&Policy::adaptive(), FRAMES)
    }

    fn read(&mut self, numbers: impl IntoIterator<Item = u64>) -> &mut Self {
        for number in numbers {
            self.pool.read(page(number)).unwrap();
        }
        self
    }

    /// Reads each of `pages` about 20 times, in random order.
    fn warm(&mut self, pages: Range<u64>) -> &mut Self {
        let mut random = self.random.fork();
        self.read((0..20 * (pages.end - pages.start)).map(|_| random.u64(pages.clone())))
    }

    /// A page drawn by Zipf's law from a table ten times the size of the pool.
    fn skewed_page(&mut self) -> PageId {
        page(10 * FRAMES + (10.0 * FRAMES as f64).powf(self.random.f64()) as u64)
    }

    fn skewed(&mut self, requests: u64) -> &mut Self {
        for _ in 0..requests {
            let page = self.skewed_page();
            self.pool.read(page).unwrap();
        }
        self
    }

    /// Reads `count` batches of `pages` new pages, and reads each batch `passes` times in all.
    fn batches(&mut self, count: u64, pages: u64, passes: usize) -> &mut Self {
        for _ in 0..count {
            let batch = self.next_batch..self.next_batch + pages;
            self.next_batch = batch.end;
            self.read(std::iter::repeat_n(batch, passes).flatten());
        }
        self
    }

    fn kept(&self, pages: Range<u64>) -> f64 {
        let resident = pages.clone().filter(|&number| self.pool.frame_of(page(number)).is_some());
        resident.count() as f64 / pages.count() as f64
    }

    fn misses(&self) -> f64 {
        self.pool.stats().misses as f64
    }
}

type History = fn(&mut Run) -> &mut Run;

const HISTORIES: [(&str, History); 7] = [
    ("a warm-up of hits alone", |run| run.read(0..FRAMES)),
    ("cold pages", |run| run.read(OTHERS)),
    ("pages that were hot", |run| run.warm(OTHERS)),
    ("the table's own pages", |run| run.read(TABLE.take(FRAMES as usize))),
    ("a skewed workload", |run| run.skewed(50 * FRAMES)),
    ("the same scan", |run| run.read(OTHERS).warm(HOT).read(TABLE)),
    ("a moving working set", |run| {
        (1..8).fold(run, |run, phase| run.warm(phase * FRAMES..phase * FRAMES + HOT.end))
    }),
];

fn misses_over_lru(frames: u64, workload: impl Fn(&mut Run)) -> f64 {
    let [adaptive, lru] = [Policy::adaptive(), Policy::lru()].map(|policy| {
        let mut run = Run::new(&policy, frames);
        workload(&mut run);
        run.misses()
    });
    adaptive / lru
}

#[test]
fn conforms_with_and_without_a_write_cost() {
    for policy in ["adaptive", "adaptive:write-cost=2:seed=7"] {
        conformance::check(&policy.parse().unwrap()).unwrap();
    }
}

#[test]
fn keeps_the_hot_set_through_a_scan_whatever_came_before() {
    for (name, history) in HISTORIES {
        for accesses in [1, 5] {
            let scan = TABLE.flat_map(|number| std::iter::repeat_n(number, accesses));
            let kept = history(&mut Run::adaptive()).warm(HOT).read(scan).kept(HOT);
            assert!(kept >= 0.95, "kept {kept} after {name}, with {accesses} accesses a page");
        }
    }
}

#[test]
fn keeps_the_hot_set_through_a_scan_that_finds_part_of_its_table_resident() {
    for start in (TABLE.start..TABLE.end - FRAMES).step_by(FRAMES as usize / 2) {
        let mut run = Run::adaptive();
        let kept = run.warm(OTHERS).read(start..start + FRAMES).warm(HOT).read(TABLE).kept(HOT);
        assert!(kept >= 0.95, "kept {kept}, with the table resident from {start}");
    }
}

#[test]
fn admits_a_new_working_set_on_its_second_pass_whatever_came_before() {
    let new = 300 * FRAMES..300 * FRAMES + HOT.end;
    for (name, history) in HISTORIES {
        let mut run = Run::adaptive();
        let kept = history(&mut run).read(new.clone()).read(new.clone()).kept(new.clone());
        assert!(kept >= 0.95, "holds {kept} after {name}");
        let kept = run.read(TABLE).kept(new.clone());
        assert!(kept >= 0.95, "kept {kept} through a scan after {name}");
    }
}

#[test]
fn keeps_a_briefly_warmed_hot_set_at_any_size_and_in_any_file() {
    for frames in [64, 200, 512, 4096] {
        let hot = 0..frames * 7 / 10;
        for (table_file, accesses, table_pools) in [(0, 1, 8), (1, 1, 8), (0, 20, 8), (1, 3, 40)] {
            let mut run = Run::new(&Policy::adaptive(), frames);
            run.read((0..frames).rev()).read(hot.clone());
            for number in frames..frames + table_pools * frames {
                (0..accesses)
                    .for_each(|_| _ = run.pool.read(PageId::new(table_file, number)).unwrap());
            }
            let kept = run.kept(hot.clone());
            assert!(
                kept >= 0.95,
                "{frames} frames kept {kept}: file {table_file}, {accesses} accesses"
            );
        }
    }
}

#[test]
fn a_real_pool_keeps_the_hot_set_and_agrees_with_the_simulator() {
    const FRAMES: u64 = 300;
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("pages");
    let open = |store| {
        let pool = BufferPool::builder().frames(FRAMES as usize).build().unwrap();
        (pool.attach(store).unwrap(), pool)
    };
    let (file, _) = open(PageFile::create(&path).unwrap());
    (0..9 * FRAMES).for_each(|_| _ = file.allocate().unwrap());
    file.close().unwrap();

    let hot = 0..FRAMES * 7 / 10;
    let scan = (FRAMES..9 * FRAMES).flat_map(|number| [number; 4]);
    let requests = (0..FRAMES).rev().chain(hot.clone()).chain(hot.clone()).chain(scan);
    let (file, pool) = open(PageFile::open(&path).unwrap());
    requests.clone().for_each(|number| _ = file.read(number).unwrap());
    let kept = hot.clone().filter(|&number| file.is_resident(number)).count() as f64;
    assert!(kept >= 0.95 * hot.end as f64, "kept {kept} pages");

    let mut run = Run::new(&Policy::adaptive(), FRAMES);
    assert_eq!(run.read(requests).misses(), pool.stats().misses as f64);
    let agrees = |number| file.is_resident(number) == run.pool.frame_of(page(number)).is_some();
    assert!((0..9 * FRAMES).all(agrees));
}

#[test]
fn scan_protection_expires_under_an_endless_loop() {
    let mut run = Run::adaptive();
    let looped = TABLE.start..TABLE.start + 2 * FRAMES;
    run.warm(OTHERS).read(looped.clone().cycle().take(24 * FRAMES as usize));
    assert!(run.kept(looped.clone()) > 0.45, "holds {} of the loop", run.kept(looped));
}

#[test]
fn learns_that_a_batch_which_is_read_back_is_no_scan() {
    for pages in [FRAMES * 3 / 10, FRAMES * 6 / 10, FRAMES * 85 / 100] {
        for passes in [2, 3, 8] {
            let ratio = misses_over_lru(FRAMES, |run| {
                run.batches(15, pages, passes).pool.reset_stats();
                run.batches(30, pages, passes);
            });
            assert!(ratio < 1.05, "{ratio} of LRU's misses: {pages} pages, {passes} passes");
        }
    }
}

#[test]
fn learns_batches_of_varying_size_that_are_read_back_in_any_order_beside_a_hot_set() {
    let ratio = misses_over_lru(FRAMES, |run| {
        for start in (1000..1100).map(|batch| batch * FRAMES) {
            let size = run.random.u64(FRAMES / 5..FRAMES * 7 / 10);
            let mut batch: Vec<_> = (start..start + size).collect();
            run.read(batch.clone()).random.shuffle(&mut batch);
            run.read(batch).warm(0..FRAMES / 5);
        }
    });
    assert!(ratio < 1.05, "{ratio} of LRU's misses");
}

#[test]
fn keeps_the_hot_set_through_a_real_scan_after_batches() {
    for pages in [FRAMES * 3 / 10, FRAMES * 6 / 10, FRAMES * 85 / 100] {
        let mut run = Run::adaptive();
        for round in 0..3 {
            let table = TABLE.map(|number| number + round * 10 * FRAMES);
            // The hot set is loaded at random in one round, and in order in the others.
            run.batches(50, pages, 2).read(HOT.filter(|_| round != 1));
            let kept = run.warm(HOT).read(table).kept(HOT);
            assert!(kept >= 0.95, "kept {kept} in round {round}, after batches of {pages}");
        }
    }
}

#[test]
fn a_scan_displaces_only_a_batch_of_a_hot_set_that_resembles_the_batches() {
    let mut run = Run::adaptive();
    let kept = run.batches(100, FRAMES / 10, 20).warm(HOT).read(TABLE).kept(HOT);
    assert!(kept >= 0.7, "kept {kept}");
}

#[test]
fn keeps_the_hot_set_through_an_index_scan() {
    let (root, leaves, rows_per_leaf) = (HOT.start, OTHERS.start, 200);
    let mut heap: Vec<u64> = TABLE.collect();
    Rng::with_seed(2).shuffle(&mut heap);
    let scan = (0..).zip(heap).flat_map(|(row, heap)| [root, leaves + row / rows_per_leaf, heap]);
    let kept = Run::adaptive().skewed(50 * FRAMES).warm(HOT).read(scan).kept(HOT);
    assert!(kept >= 0.95, "kept {kept}");
}

#[test]
fn a_scan_that_reads_ahead_loses_neither_its_pages_nor_the_hot_set() {
    let mut run = Run::adaptive();
    run.warm(OTHERS).warm(HOT).pool.reset_stats();
    for start in TABLE.step_by(32) {
        (start..start + 32).for_each(|number| _ = run.pool.read_ahead(page(number)).unwrap());
        run.read(start..start + 32);
    }
    assert_eq!(run.pool.stats().misses, 0);
    assert!(run.kept(HOT) >= 0.95, "kept {}", run.kept(HOT));
}

#[test]
fn a_looping_scan_that_reads_ahead_leaves_its_frames_to_requests_that_wait() {
    let misses_beside = |stride: u64| {
        let mut run = Run::adaptive();
        for step in 0..30 * (TABLE.end - TABLE.start) {
            let ahead = page(TABLE.start + step % (TABLE.end - TABLE.start) * stride);
            run.pool.read_ahead(ahead).unwrap();
            run.pool.read(ahead).unwrap();
            run.skewed(u64::from(step % 4 == 0));
        }
        run.pool.stats().misses as f64
    };
    // Scattered pages are expensive to read again, so it is right to keep part of their loop.
    let (merged, scattered) = (misses_beside(1), misses_beside(1000));
    assert!(merged < 0.97 * scattered, "{merged} against {scattered}");
}

#[test]
fn follows_a_working_set_that_moves_about_as_fast_as_lru() {
    let ratio = misses_over_lru(FRAMES, |run| {
        (0..6).for_each(|phase| _ = run.warm(phase * FRAMES..phase * FRAMES + HOT.end));
    });
    assert!(ratio < 1.1, "{ratio} of LRU's misses");
}

#[test]
fn scanning_back_and_forth_is_not_taken_for_a_working_set_shift() {
    let ratio = misses_over_lru(FRAMES, |run| {
        (0..12).for_each(|_| _ = run.read(0..2 * FRAMES).read((0..2 * FRAMES).rev()));
    });
    // This is LRU's best case: no policy misses less.
    assert!(ratio < 1.3, "{ratio} of LRU's misses");
}

#[test]
fn a_loop_that_fits_ends_up_resident_in_any_pool() {
    for frames in [1, 2, 3, 8, 64, FRAMES] {
        let mut run = Run::new(&Policy::adaptive(), frames);
        run.read(OTHERS).warm(OTHERS.start..OTHERS.start + frames);
        (0..20).for_each(|_| _ = run.read(0..frames));
        assert_eq!(run.kept(0..frames), 1.0, "{frames} frames");
    }
}

#[test]
fn holds_part_of_a_loop_that_does_not_fit() {
    for frames in [10, 64, FRAMES] {
        let ratio =
            misses_over_lru(frames, |run| (0..40).for_each(|_| _ = run.read(0..2 * frames)));
        // The optimum is a little over a half.
        assert!(ratio < 0.65, "{ratio} of LRU's misses in {frames} frames");
    }
}

#[test]
fn a_large_pool_does_not_write_off_a_file_that_was_scanned_once() {
    let ratio = misses_over_lru(10 * FRAMES, |run| {
        for requests in [8 * FRAMES, 12 * FRAMES] {
            run.skewed(requests);
            for number in 0..FRAMES * 13 / 2 {
                run.pool.read(PageId::new(1, number)).unwrap();
            }
        }
    });
    assert!(ratio < 1.05, "{ratio} of LRU's misses");
}

#[test]
fn a_scan_spares_the_pages_of_a_loop_that_has_not_come_round_yet() {
    let (inner, outer) = (0..FRAMES / 5, TABLE.start..TABLE.start + FRAMES * 7 / 10);
    let mut run = Run::adaptive();
    for start in outer.clone().step_by(100) {
        run.read(inner.clone()).read(start..start + 100);
    }
    let kept = run.read(inner).read(OTHERS).kept(outer);
    assert!(kept >= 0.95, "kept {kept}");
}

#[test]
fn misses_less_than_lru_under_skew() {
    for frames in [3, 64, FRAMES] {
        let ratio = misses_over_lru(frames, |run| _ = run.skewed(50 * FRAMES));
        assert!(ratio < 0.95, "{ratio} of LRU's misses in {frames} frames");
    }
}

#[test]
fn learns_which_file_has_the_higher_hit_density() {
    let mut run = Run::adaptive();
    for _ in 0..20 * FRAMES {
        run.pool.read(PageId::new(0, run.random.u64(..4 * FRAMES))).unwrap();
        run.pool.read(PageId::new(1, run.random.u64(..16 * FRAMES))).unwrap();
    }
    let of_small_file = run.pool.frames().flatten().filter(|frame| frame.page.file == 0).count();
    assert!(of_small_file as u64 > FRAMES * 9 / 10, "{of_small_file} frames");
}

#[test]
fn a_write_cost_saves_write_backs() {
    let [free, priced] = [0.0, 1.0].map(|cost| {
        let policy = options::Adaptive::new().write_cost(cost).build().unwrap();
        let mut run = Run::new(&policy, FRAMES);
        for _ in 0..40 * FRAMES {
            let number = run.random.u64(..2 * FRAMES);
            let access = if number.is_multiple_of(2) { Simulator::write } else { Simulator::read };
            access(&mut run.pool, page(number)).unwrap();
        }
        run.pool.stats()
    });
    assert!(priced.write_backs < free.write_backs / 2, "{priced:?} against {free:?}");
    assert!(priced.misses < free.misses * 21 / 20, "{priced:?} against {free:?}");
}

#[test]
fn predicts_its_next_victims() {
    let mut run = Run::adaptive();
    run.skewed(20 * FRAMES);
    let (mut victims, mut surprises) = (0, 0);
    for _ in 0..500 {
        let named = run.pool.next_victims(64);
        let until = victims + 16;
        while victims < until {
            let page = run.skewed_page();
            let outcome = run.pool.read(page).unwrap();
            victims += u32::from(!outcome.is_hit);
            surprises += u32::from(!outcome.is_hit && !named.contains(&outcome.frame));
        }
    }
    assert!(surprises < victims / 20, "{surprises} of {victims} victims were not named");
}

#[test]
fn finds_the_one_frame_that_is_not_pinned() {
    let mut run = Run::adaptive();
    run.skewed(10 * FRAMES);
    let residents: Vec<_> = run.pool.frames().flatten().collect();
    residents[1..].iter().for_each(|resident| run.pool.pin(resident.page).unwrap());
    for number in OTHERS {
        assert_eq!(run.pool.read(page(number)).unwrap().frame, 0);
    }
    assert_eq!(run.pool.stats().bad_proposals, 0);
    run.pool.validate().unwrap();
}

#[test]
fn the_seed_decides_the_run() {
    let residents = |seed| {
        let mut run = Run::new(&options::Adaptive::new().seed(seed).build().unwrap(), FRAMES);
        run.skewed(10 * FRAMES).pool.frames().collect::<Vec<_>>()
    };
    assert_eq!(residents(1), residents(1));
    assert_ne!(residents(1), residents(2));
}

#[test]
fn explains_itself() {
    let mut run = Run::new(&Policy::adaptive(), 3);
    run.pool.set_keep_reasons(true);
    run.read([1, 2, 3, 1, 2]);
    assert_eq!(run.pool.read(page(4)).unwrap().evicted, Some(page(3)));
    let reason = run.pool.reason().unwrap();
    assert!(reason.contains("lowest hit density"), "{reason}");
    let entries = run.pool.describe().into_iter().flat_map(|section| section.entries);
    let listed: Vec<_> = entries.map(|entry| (entry.page.number, entry.note)).collect();
    assert_eq!(listed.len(), 3);
    assert!(listed[0].0 == 4 && listed[0].1.starts_with("accesses 1, age 0"), "{listed:?}");
}
