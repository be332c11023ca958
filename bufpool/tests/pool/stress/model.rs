//! What each shared page must hold. It changes only under that page's write guard.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use bufpool::WriteGuard;

use crate::support::*;

/// After a discard, a page may be any version that the store was given.
const UNKNOWN: u64 = u64::MAX;

pub(super) struct Model(Vec<AtomicU64>);

impl Model {
    pub(super) fn new(pages: u64) -> Self {
        Self((0..pages).map(|_| AtomicU64::new(1)).collect())
    }

    pub(super) fn pages(&self) -> u64 {
        self.0.len() as u64
    }

    /// Whether the page may be poisoned and discarded. The others never go back in time.
    pub(super) fn is_expendable(page: u64) -> bool {
        page % 4 == 3
    }

    #[track_caller]
    pub(super) fn check(&self, page: &impl Page) {
        let (found, expected) = (page.version(), self.0[page.name() as usize].load(SeqCst));
        assert!([found, UNKNOWN].contains(&expected), "{found} for {expected} in {}", page.name());
    }

    #[track_caller]
    pub(super) fn change(&self, page: &mut impl Change, log: &Log) {
        self.check(page);
        self.replace(page, log);
    }

    pub(super) fn replace(&self, page: &mut impl Change, log: &Log) {
        self.0[page.name() as usize].store(page.put_logged(log), SeqCst);
    }

    pub(super) fn forget(&self, page: &WriteGuard<'_>) {
        self.0[page.number() as usize].store(UNKNOWN, SeqCst);
    }

    /// The version that each page has reached for good.
    pub(super) fn settled(&self) -> Vec<(u64, u64)> {
        let versions = (0..).zip(self.0.iter().map(|version| version.load(SeqCst)));
        versions.filter(|&(page, _)| !Self::is_expendable(page)).collect()
    }
}
