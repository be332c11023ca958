//! Ranks the resident pages for a warm restart, and loads a list of pages on a thread of its own.
//!
//! The list's file is written and read in `monitor/`.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock, Weak};
use std::thread::JoinHandle;

use super::Engine;
use super::read_ahead::{Loads, READ_BATCH};
use crate::attachment::Attachment;
use crate::directory::{Admission, AllowedWrites};
use crate::id::PageId;
use crate::os::{INHERITED, Mutex, Process, thread_builder};
use crate::policy::Source;
use crate::stats::FrameInfo;
use crate::{Error, ErrorKind, Result};

#[derive(Default)]
pub(crate) struct WarmRestart {
    loader: Mutex<Option<Loader>>,
    /// Held while a list of hot pages is written.
    pub(crate) saving: Mutex<()>,
}

impl WarmRestart {
    pub(crate) fn stop_loading(&self) {
        *self.loader.lock() = None;
    }

    /// The pages of the warm-up that is under way. Waits until it has read its list.
    fn pages_being_loaded(&self) -> Option<Arc<Vec<PageId>>> {
        let progress = Arc::clone(&self.loader.lock().as_ref()?.progress);
        progress.listed.wait().upgrade()
    }
}

/// What the loading thread shares with the user's handle.
#[derive(Debug, Default)]
pub(crate) struct WarmupProgress {
    /// A child of `fork` does not have the thread (rule 12).
    process: Process,
    is_cancelled: AtomicBool,
    /// The pages to be loaded, the hottest first. They are gone once the load has ended.
    listed: OnceLock<Weak<Vec<PageId>>>,
    outcome: OnceLock<Result<usize>>,
}

impl WarmupProgress {
    pub(crate) fn is_finished(&self) -> bool {
        self.outcome.get().is_some() || !self.process.is_current()
    }

    pub(crate) fn wait(&self) -> Result<usize> {
        if !self.process.is_current() {
            return Err(Error::new(ErrorKind::Closed, INHERITED));
        }
        self.outcome.wait().clone()
    }
}

/// Owns the loading thread. Dropping it cancels and joins the thread (rule 11).
struct Loader {
    progress: Arc<WarmupProgress>,
    thread: Option<JoinHandle<()>>,
}

impl Drop for Loader {
    fn drop(&mut self) {
        self.progress.is_cancelled.store(true, Relaxed);
        // The thread's panic has been printed, and a destructor has no caller to report it to.
        _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Engine {
    /// The resident pages in the reverse of the policy's eviction order. Pages that the policy does
    /// not list count as the hottest.
    pub(crate) fn hottest_first(&self) -> Vec<PageId> {
        // Take this list first, so that a page which is loaded meanwhile is found either here or in
        // its frame.
        let listed = self.warm_restart.pages_being_loaded().unwrap_or_default();
        let (frames, ranking) = (self.frames(), self.directory.ranking());
        let mut pages: Vec<_> = (0..frames.count())
            .filter_map(|frame| {
                let (info, state) = (FrameInfo::of(frames, frame)?, frames.header(frame).state());
                // Prefetched pages come last, but are kept, since the last warm-up may have loaded
                // them.
                let coldness =
                    (state.is_prefetched(), Reverse(ranking.rank(frames.at(frame).residency())));
                (!state.is_ring_only()).then_some((coldness, info.page))
            })
            .collect();
        pages.sort_unstable();
        let (used, unused) =
            pages.split_at(pages.partition_point(|((is_prefetched, _), _)| !is_prefetched));
        let [used, unused] = [used, unused].map(|pages| pages.iter().map(|&(_, page)| page));
        let mut seen = HashSet::new();
        let all = used.chain(listed.iter().copied()).chain(unused);
        all.filter(|&page| listed.is_empty() || seen.insert(page)).take(frames.count()).collect()
    }

    /// Ends any earlier warm-up, and starts a thread that loads the pages which `list` returns.
    pub(crate) fn start_warmup(
        self: &Arc<Self>,
        list: impl FnOnce(&Self) -> Result<Vec<PageId>> + Send + 'static,
    ) -> Arc<WarmupProgress> {
        let progress = Arc::new(WarmupProgress::default());
        let (engine, shared) = (Arc::clone(self), Arc::clone(&progress));
        let work = move || {
            let pages = list(&engine).map(Arc::new);
            _ = shared.listed.set(pages.as_ref().map(Arc::downgrade).unwrap_or_default());
            let load =
                |pages: Arc<Vec<_>>| engine.load_listed(pages.to_vec(), &shared.is_cancelled);
            _ = shared.outcome.set(pages.map(load));
        };
        if let Err(error) = self.spawn_loader(&progress, work) {
            _ = progress.outcome.set(Err(error));
        }
        progress
    }

    fn spawn_loader(
        &self,
        progress: &Arc<WarmupProgress>,
        work: impl FnOnce() + Send + 'static,
    ) -> Result<()> {
        self.require_same_process()?;
        let mut loader = self.warm_restart.loader.lock();
        *loader = None;
        let thread = thread_builder("bufpool-warm").spawn(work).map_err(Error::of_spawn)?;
        *loader = Some(Loader { progress: Arc::clone(progress), thread: Some(thread) });
        Ok(())
    }

    /// Reads one batch at a time, so that a request for a listed page waits for one batch at most.
    fn load_listed(&self, mut pages: Vec<PageId>, is_cancelled: &AtomicBool) -> usize {
        pages.sort_unstable();
        pages.dedup();
        let directory = &self.directory;
        let batches =
            pages.chunk_by(|a, b| a.file == b.file).flat_map(|file| file.chunks(READ_BATCH));
        let mut loaded = 0;
        for batch in batches.take_while(|_| !is_cancelled.load(Relaxed)) {
            let Some(file) = directory.file(batch[0].file) else { continue };
            let wanted = batch.iter().take_while(|_| directory.has_empty_frame());
            let mut loads: Loads<'_> = wanted
                .filter_map(|page| directory.admit(&read_ahead_admission(&file, page.number)).ok())
                .collect();
            let count = loads.len();
            loaded += if self.complete_ahead(&file, &mut loads) { count } else { 0 };
        }
        loaded
    }
}

fn read_ahead_admission(file: &Attachment, number: u64) -> Admission<'_> {
    let admission = Admission::new(file, number, Source::ReadAhead);
    Admission { is_read_ahead: true, allowed_writes: AllowedWrites::None, ..admission }
}
