//! Reading a task's page into its frame: at once if the store has it in memory, or else through
//! `PageStore::start_read`, or else on an I/O thread.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use super::miss::Miss;
use super::workers::{Job, JobKind};
use crate::directory::Loading;
use crate::engine::{Caller, Engine};
use crate::frame::DetachedClaim;
use crate::policy::Source;
use crate::stats::Counter;
use crate::{PageRead, PendingRead, Result, StoreError};

/// A miss that has a frame. It keeps the pool's memory alive for as long as the store may write to
/// it (rule 2).
struct Load {
    miss: Miss,
    /// `None` once the load has ended.
    claim: Option<DetachedClaim>,
    /// The pages to read ahead in the same batch.
    window: Range<u64>,
}

impl Engine {
    pub(super) fn start_load(&self, miss: Miss, mut loading: Loading<'_>) {
        let file = &Arc::clone(&miss.file);
        let window = match miss.source {
            Source::Request => self.window_for_miss(file, &loading),
            _ => 0..0,
        };
        let mut load = Load { miss, claim: None, window };
        if !load.window.is_empty() {
            load.claim = Some(loading.finish().detach());
            return load.leave_to_thread();
        }
        file.counters.add(Counter::Misses, 1);
        // The first use of an empty frame may fault in a huge page, which can take milliseconds.
        let is_mapped = loading.has_evicted;
        let mut read = [PageRead::new(load.miss.number, loading.bytes_mut())];
        if is_mapped && file.read_if_likely_cached(&mut read) {
            let lsn = read[0].lsn;
            self.frames().lsns(loading.frame()).set_page_lsn(lsn);
            return load.end(Ok(Some(loading)));
        }
        load.claim = Some(loading.finish().detach());
        file.start_read(Box::new(Started { load: Some(load), start: Instant::now() }));
    }
}

const CLAIMED: &str = "a load keeps its claim until it ends";

impl Load {
    fn take_loading<'a>(&mut self, engine: &'a Engine) -> Loading<'a> {
        engine.directory.resume(self.claim.take().expect(CLAIMED))
    }

    fn end(mut self, outcome: Result<Option<Loading<'_>>>) {
        let Miss { engine, lease, .. } = &self.miss;
        let reserve = |loading: Loading<'_>| engine.reserve_for_task(loading.finish(), *lease);
        let loaded = outcome.map(|loading| loading.map(reserve));
        self.miss.reply(loaded);
    }

    fn leave_to_thread(self) {
        let (engine, file) = (Arc::clone(&self.miss.engine), self.miss.file.id);
        engine.tasks.workers.submit(JobKind::Read, file, Box::new(self));
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        if let Some(claim) = self.claim.take() {
            drop(self.miss.engine.directory.resume(claim));
        }
    }
}

impl Job for Load {
    fn is_cancelled(&self) -> bool {
        self.miss.is_cancelled()
    }

    fn run(mut self: Box<Self>) {
        let (engine, file) = (&Arc::clone(&self.miss.engine), &Arc::clone(&self.miss.file));
        let loading = self.take_loading(engine);
        let outcome = match self.window.is_empty() {
            true => engine.read_page(file, loading).map(Some),
            false => engine.read_with_window(file, loading, self.window.clone(), Caller::Task),
        };
        self.end(outcome);
    }
}

/// A load that the store owns.
struct Started {
    /// `None` once it is completed or dropped.
    load: Option<Load>,
    start: Instant,
}

impl Started {
    /// A child of `fork` must leave the load alone (rule 12).
    fn take(&mut self) -> Option<Load> {
        let load = self.load.take()?;
        if load.miss.engine.frames().is_inherited() {
            std::mem::forget(load);
            return None;
        }
        Some(load)
    }
}

impl PendingRead for Started {
    fn number(&self) -> u64 {
        self.load.as_ref().expect(CLAIMED).miss.number
    }

    fn bytes(&mut self) -> &mut [u8] {
        let Load { miss, claim, .. } = self.load.as_mut().expect(CLAIMED);
        claim.as_mut().expect(CLAIMED).bytes_mut(miss.engine.frames())
    }

    fn complete(mut self: Box<Self>, lsn: Result<u64, StoreError>) {
        let Some(mut load) = self.take() else { return };
        let engine = &Arc::clone(&load.miss.engine);
        let loading = load.take_loading(engine);
        let lsn = load.miss.file.end_read(load.miss.number, self.start, lsn);
        let outcome = lsn.map(|lsn| {
            engine.frames().lsns(loading.frame()).set_page_lsn(lsn);
            Some(loading)
        });
        load.end(outcome);
    }
}

impl Drop for Started {
    fn drop(&mut self) {
        if let Some(load) = self.take() {
            load.leave_to_thread();
        }
    }
}
