//! Removing pages from the pool: free, truncate, discard, close and abandon.
//!
//! Each of these fences its pages so that they can't be loaded, claims the resident ones, calls the
//! store, and only then empties the frames. If any step fails, the claims are dropped and nothing
//! has changed.

use std::ops::Range;
use std::time::Instant;

use super::busy_frame::turn_length;
use super::checkpoint::ALL_PAGES;
use super::{Engine, latch_error};
use crate::attachment::Attachment;
use crate::directory::PageInFrame;
use crate::frame::{Access, Claim, Exclusive, LatchConflict, WaitMode, WriteConditions};
use crate::id::min_lsn;
use crate::sys::sync::MODELLED;
use crate::{ErrorKind, PageRead, Result};

/// At first a removal waits for one page at a time, while it holds no other. Users who keep coming
/// back to two pages would defeat that for ever. The other way needs timeouts, which loom lacks.
const ATTEMPTS_WITHOUT_WAITING: u32 = if MODELLED { u32::MAX } else { 3 };

/// The kind of removal, with the LSN of its log record, or 0.
#[derive(Clone, Copy)]
pub(crate) enum Removal {
    Discard,
    Free {
        lsn: u64,
    },
    /// A free that may have been done already.
    RedoFree {
        lsn: u64,
    },
    Truncate {
        lsn: u64,
    },
}

impl Engine {
    /// Claims the resident pages among the fenced `pages`, except the one that `claims` may already
    /// hold. It waits for each page's guards only if it is given a number of `turns`, and then for
    /// a time that doubles with that number, since their holders may be waiting for these claims.
    fn claim_all<'a>(
        &'a self,
        file: &Attachment,
        pages: Range<u64>,
        mut claims: Vec<Claim<'a>>,
        turns: Option<u32>,
    ) -> Result<Vec<Claim<'a>>, (PageInFrame, LatchConflict)> {
        let own = claims.first().map(|claim| claim.frame().id());
        for (number, frame) in self.list_for_removal(file, pages) {
            if Some(frame) != own {
                let (target, page) = (self.frames().at(frame), file.page(number));
                let claim = match (self.claim_to_remove(target, page), turns) {
                    (Err(LatchConflict::Writer | LatchConflict::Readers), Some(turns)) => {
                        Claim::seize(target, page, Instant::now() + turn_length(turns))
                    }
                    (outcome, _) => outcome,
                };
                match claim {
                    Ok(claim) => claims.push(claim),
                    Err(LatchConflict::WrongPage) => {}
                    Err(conflict) => return Err(((number, frame), conflict)),
                }
            }
        }
        Ok(claims)
    }

    /// Removes `pages`. The caller may hold the `latch` of one of them. Waits for other threads'
    /// guards.
    pub(crate) fn remove<'a>(
        &'a self,
        file: &Attachment,
        pages: Range<u64>,
        removal: Removal,
        mut latch: Option<Exclusive<'a>>,
    ) -> Result<()> {
        let mut attempts = 0u32;
        loop {
            let turns = attempts.checked_sub(ATTEMPTS_WITHOUT_WAITING);
            attempts = attempts.saturating_add(1);
            let fence = file.fence_off(pages.clone())?;
            // A truncation fences all later pages, but only those that exist can be resident.
            let end = match removal {
                Removal::Truncate { .. } => file.page_count()?,
                _ => pages.end,
            };
            let own = latch.take().map(|latch| {
                let number = latch.frame().page().number;
                latch.into_claim().map_err(|_| latch_error(file, number, LatchConflict::Pins))
            });
            let own = own.transpose()?.into_iter().collect();
            let ((number, frame), conflict) =
                match self.claim_all(file, pages.start..end, own, turns) {
                    Ok(claims) => {
                        self.apply_to_store(file, pages.start, removal, &claims)?;
                        self.directory.invalidate(claims);
                        return Ok(());
                    }
                    Err(blocked) => blocked,
                };
            drop(fence);
            if conflict == LatchConflict::Pins {
                return Err(latch_error(file, number, conflict));
            }
            let (page, conditions) = (file.page(number), WriteConditions::REPLACING);
            match Exclusive::acquire(
                self.frames().at(frame),
                page,
                Access::Silent,
                conditions,
                WaitMode::Unlimited,
            ) {
                Ok((awaited, _)) => latch = Some(awaited),
                Err(LatchConflict::WrongPage | LatchConflict::Queued) => {}
                Err(conflict) => return Err(latch_error(file, number, conflict)),
            }
        }
    }

    /// Discards the uncommitted changes of a no-steal page. This must not give up, as that would
    /// commit them. So a page that is pinned is read again from the store into its frame, and is
    /// poisoned if that read fails.
    pub(crate) fn roll_back(&self, file: &Attachment, latch: Exclusive<'_>) -> Result<()> {
        file.require_same_process()?;
        let (frame, number) = (latch.frame(), latch.frame().page().number);
        let mut latch = match latch.into_claim() {
            Ok(claim) => {
                file.note_unsynced(frame.lsns().oldest_rec_lsn());
                self.directory.invalidate([claim]);
                return Ok(());
            }
            Err(latch) => latch,
        };
        latch.await_write();
        let mut read = [PageRead::new(number, latch.bytes_mut())];
        file.read(&mut read).inspect_err(|_| frame.poison())?;
        let lsn = read[0].lsn;
        latch.replace(lsn);
        Ok(())
    }

    fn apply_to_store(
        &self,
        file: &Attachment,
        start: u64,
        removal: Removal,
        claims: &[Claim<'_>],
    ) -> Result<()> {
        let lsns = || claims.iter().map(|claim| claim.frame().lsns());
        let rec_lsn = lsns().fold(0, |rec_lsn, lsns| min_lsn(rec_lsn, lsns.oldest_rec_lsn()));
        let lsn = match removal {
            Removal::Discard => {
                file.note_unsynced(rec_lsn);
                return Ok(());
            }
            Removal::Free { lsn } | Removal::RedoFree { lsn } | Removal::Truncate { lsn } => lsn,
        };
        let page_lsn = lsns().fold(lsn, |page_lsn, lsns| page_lsn.max(lsns.page_lsn()));
        file.remove_from_store(min_lsn(rec_lsn, lsn), page_lsn, |store| match removal {
            Removal::Truncate { .. } => store.truncate(start),
            Removal::RedoFree { .. } if !store.is_allocated(start) => Ok(()),
            _ => store.free(start),
        })
    }

    pub(crate) fn close(&self, file: &Attachment) -> Result<()> {
        loop {
            let resident = self.directory.resident(file, ALL_PAGES);
            if let Some(&(number, _)) =
                resident.iter().find(|&&(_, frame)| self.frames().at(frame).is_in_use())
            {
                return Err(file.in_use(number));
            }
            if let Some(skipped) = self.write_for_sync(file, || WaitMode::ForIo)? {
                file.sync()?;
                // Callers may treat `HeldBack` as success, but the file stays open, so report
                // `InUse`.
                let pinned = skipped.page().filter(|_| skipped.kind() == ErrorKind::HeldBack);
                return Err(pinned.map_or(skipped, |number| file.in_use(number)));
            }
            let _fence = file.fence_off(ALL_PAGES)?;
            let claims = self.claim_file(file)?;
            // Another thread may have changed a page between the write and the claim.
            if !claims.iter().any(|claim| claim.frame().state().is_dirty()) {
                file.sync()?;
                self.detach(file, claims, false);
                return Ok(());
            }
        }
    }

    pub(crate) fn abandon(&self, file: &Attachment) -> Result<()> {
        let _fence = file.fence_off(ALL_PAGES)?;
        self.detach(file, self.claim_file(file)?, file.has_failed());
        Ok(())
    }

    /// Closes a file whose last handle was dropped, and abandons it if that fails. Only a forgotten
    /// guard can still hold a frame, and that frame is lost.
    pub(crate) fn close_or_abandon(&self, file: &Attachment) {
        // The fence stops a warm-up, which holds no handle and would keep loading pages.
        let Ok(_fence) = file.fence_off(ALL_PAGES) else { return };
        let resident = self.list_for_removal(file, ALL_PAGES).into_iter();
        let written = self.write_for_sync(file, || WaitMode::ForIo);
        let synced = file.sync();
        let failure = written.unwrap_or_else(Some).or(synced.err());
        let lost_changes = failure.is_some();
        if let Some(error) = failure {
            self.closing_error.lock().get_or_insert(error);
        }
        let claims = resident.filter_map(|(number, frame)| {
            self.claim_to_remove(self.frames().at(frame), file.page(number)).ok()
        });
        self.detach(file, claims.collect(), lost_changes);
    }

    fn claim_file(&self, file: &Attachment) -> Result<Vec<Claim<'_>>> {
        self.claim_all(file, ALL_PAGES, Vec::new(), None)
            .map_err(|((number, _), _)| file.in_use(number))
    }

    fn detach(&self, file: &Attachment, claims: Vec<Claim<'_>>, lost_changes: bool) {
        file.mark_closed(lost_changes);
        self.directory.invalidate(claims);
        self.directory.detach(file.id);
        file.release();
    }
}
