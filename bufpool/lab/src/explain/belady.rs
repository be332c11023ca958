//! Belady's optimum as a `Replacer`, which is possible because the whole script is known in
//! advance.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bufpool::policy::{Entry, FrameId, Frames, Load, PageId, Replacer, Section};

use super::script::{Operation, Script};

/// Evicts the page that is needed furthest in the future. Unlike the implementation in `replay`,
/// this one respects pins and explains its choices. Clones share their position in the script.
#[derive(Clone)]
pub(super) struct Belady {
    /// The steps that request each page.
    accesses: HashMap<PageId, Vec<usize>>,
    step: Arc<AtomicUsize>,
}

impl Belady {
    pub(super) fn new(script: &Script) -> Self {
        let mut accesses = HashMap::<_, Vec<_>>::new();
        for (step, request) in (1..).zip(&script.requests) {
            if request.operation != Operation::Unpin {
                accesses.entry(request.page).or_default().push(step);
            }
        }
        Self { accesses, step: Arc::default() }
    }

    pub(super) fn advance(&self) {
        self.step.fetch_add(1, Relaxed);
    }

    fn next_access(&self, page: PageId) -> Option<usize> {
        let (accesses, now) = (self.accesses.get(&page)?, self.step.load(Relaxed));
        accesses.get(accesses.partition_point(|&step| step <= now)).copied()
    }
}

impl Replacer for Belady {
    fn on_load(&mut self, _frames: Frames<'_>, _frame: FrameId, _load: Load) {}

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        let needed = |frame| frames.page(frame).and_then(|page| self.next_access(page));
        let free = (0..frames.count()).filter(|&frame| frames.is_evictable(frame));
        free.min_by_key(|&frame| {
            (Reverse(needed(frame).unwrap_or(usize::MAX)), frames.is_dirty(frame))
        })
    }

    fn on_remove(&mut self, _frames: Frames<'_>, _frame: FrameId) {}

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        let when =
            |page| self.next_access(page).map_or("never".to_owned(), |step| format!("step {step}"));
        let pages = (0..frames.count()).filter_map(|frame| frames.page(frame));
        vec![Section::new("next needed", pages.map(|page| Entry::new(page, when(page))))]
    }

    fn reason(&self, frames: Frames<'_>, frame: FrameId) -> String {
        match frames.page(frame).and_then(|page| self.next_access(page)) {
            Some(step) => format!("of the unpinned pages, it is needed last, at step {step}"),
            None => "it is never needed again".to_owned(),
        }
    }
}
