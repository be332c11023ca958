//! What loom can't see: `SeqCstU64` is compiled once more, over an atomic that records its
//! orderings.

#[deny(dead_code)]
#[path = "../sys/seq_cst.rs"]
mod shipped;

use std::sync::atomic::Ordering::SeqCst;

use self::shipped::SeqCstU64;

mod sync {
    use std::cell::RefCell;
    use std::sync::atomic::Ordering;

    thread_local! {
        pub(super) static ORDERINGS: RefCell<Vec<Ordering>> = RefCell::default();
    }

    fn record(ordering: Ordering) -> u64 {
        ORDERINGS.with_borrow_mut(|orderings| orderings.push(ordering));
        0
    }

    #[derive(Default)]
    pub(super) struct AtomicU64;

    impl AtomicU64 {
        pub(super) fn load(&self, ordering: Ordering) -> u64 {
            record(ordering)
        }

        #[allow(dead_code, reason = "a mutation uses it")]
        pub(super) fn store(&self, _: u64, ordering: Ordering) {
            record(ordering);
        }

        pub(super) fn swap(&self, _: u64, ordering: Ordering) -> u64 {
            record(ordering)
        }

        pub(super) fn compare_exchange_weak(
            &self,
            _: u64,
            _: u64,
            success: Ordering,
            failure: Ordering,
        ) -> Result<u64, u64> {
            record(success);
            Err(record(failure))
        }

        pub(super) fn fetch_add(&self, _: u64, ordering: Ordering) -> u64 {
            record(ordering)
        }

        pub(super) fn fetch_sub(&self, _: u64, ordering: Ordering) -> u64 {
            record(ordering)
        }

        pub(super) fn fetch_or(&self, _: u64, ordering: Ordering) -> u64 {
            record(ordering)
        }

        pub(super) fn fetch_and(&self, _: u64, ordering: Ordering) -> u64 {
            record(ordering)
        }
    }
}

/// A method that this leaves out is dead code in this copy, and so an error.
#[test]
fn every_access_is_sequentially_consistent() {
    let word = SeqCstU64::default();
    word.load();
    word.store(1);
    _ = word.compare_exchange_weak(1, 2);
    word.fetch_add(1);
    word.fetch_sub(1);
    word.fetch_or(1);
    word.fetch_and(1);
    assert_eq!(sync::ORDERINGS.take(), [SeqCst; 8]);
}
