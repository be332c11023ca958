//! Scans of files whose pages are nearly all free.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use bufpool::{PageRead, PageStore, PageWrite, PoolFile, StoreError};

use crate::support::*;

const PAGES: [u64; 3] = [5, 300_000, 700_001];
const PAGE_COUNT: u64 = 1_000_000;

/// A store of the allocated `PAGES`, which counts the questions that it is asked about them.
#[derive(Default)]
struct Sparse(AtomicU64);

impl PageStore for Sparse {
    fn page_size(&self) -> usize {
        PAGE_SIZE
    }

    fn page_count(&self) -> u64 {
        PAGE_COUNT
    }

    fn is_allocated(&self, page: u64) -> bool {
        self.0.fetch_add(1, Relaxed);
        PAGES.contains(&page)
    }

    fn first_allocated(&self, pages: Range<u64>) -> Option<u64> {
        self.0.fetch_add(1, Relaxed);
        PAGES.into_iter().find(|page| pages.contains(page))
    }

    fn read(&self, _: &mut [PageRead<'_>]) -> Result<(), StoreError> {
        Ok(())
    }

    fn write(&self, _: &mut [PageWrite<'_>]) -> Result<(), StoreError> {
        Ok(())
    }

    fn sync(&self) -> Result<(), StoreError> {
        Ok(())
    }
}

fn sparse() -> (PoolFile, Arc<Sparse>) {
    let store = Arc::new(Sparse::default());
    (pool(256).build().unwrap().attach(store.clone()).unwrap(), store)
}

#[test]
fn a_scan_does_not_ask_about_each_free_page() {
    let (file, store) = sparse();
    assert_eq!(Vec::from_iter(file.scan(..).map(|page| page.unwrap().number())), PAGES);
    let questions = store.0.load(Relaxed);
    assert!(questions < 1000, "{questions} questions");
}

#[test]
fn skipping_free_pages_respects_the_end_of_the_range_and_of_the_file() {
    let (file, _) = sparse();
    let scan = |pages: Range<u64>| {
        let outcomes = file.scan(pages).map(|page| page.map(|page| page.number()));
        Vec::from_iter(outcomes.map(|outcome| outcome.map_err(|error| error.kind())))
    };
    assert_eq!(scan(0..PAGES[1]), [Ok(PAGES[0])]);
    assert_eq!(scan(400_000..PAGE_COUNT), [Ok(PAGES[2])]);
    assert_eq!(scan(400_000..PAGE_COUNT + 1), [Ok(PAGES[2]), Err(OUT_OF_RANGE)]);
}
