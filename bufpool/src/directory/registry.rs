//! The attached files, by id. No miss needs them, since a frame's list leads to its file.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use super::{Directory, LOCK_BATCH};
use crate::attachment::Attachment;
use crate::stats::Counters;
use crate::sys::sync::{Mutex, unlock_fairly};

#[derive(Default)]
pub(super) struct Registry {
    by_id: Mutex<BTreeMap<u32, Arc<Attachment>>>,
    /// The counters of the files that have been detached. They are boxed to keep them off the stack
    /// while a pool is built. Holding this lock keeps files from being detached.
    detached: Mutex<Box<Counters>>,
}

impl Directory {
    pub(crate) fn attach(&self, file: Arc<Attachment>) {
        self.registry.by_id.lock().insert(file.id, file);
    }

    pub(crate) fn detach(&self, id: u32) {
        let detached = self.registry.detached.lock();
        let file = self.registry.by_id.lock().remove(&id);
        file.inspect(|file| detached.absorb(&file.counters));
    }

    pub(crate) fn file(&self, id: u32) -> Option<Arc<Attachment>> {
        self.registry.by_id.lock().get(&id).cloned()
    }

    /// The attached files, in the order of attachment.
    pub(crate) fn files(&self) -> Vec<Arc<Attachment>> {
        let mut files: Vec<Arc<Attachment>> = Vec::new();
        while !self.frames.is_inherited() {
            files.reserve(LOCK_BATCH);
            let (before, start) =
                (files.len(), files.last().map_or(Unbounded, |it| Excluded(it.id)));
            let by_id = self.registry.by_id.lock();
            files
                .extend(by_id.range((start, Unbounded)).take(LOCK_BATCH).map(|(_, it)| it.clone()));
            unlock_fairly(by_id);
            if files.len() - before < LOCK_BATCH {
                break;
            }
        }
        files
    }

    /// The sum of the counters of every file that is or was attached.
    pub(crate) fn totals(&self) -> Counters {
        let totals = Counters::default();
        if !self.frames.is_inherited() {
            let detached = self.registry.detached.lock();
            totals.absorb(&detached);
            // A file that is detached after this listing is counted once, from the listing.
            let files = self.files();
            drop(detached);
            files.iter().for_each(|file| totals.absorb(&file.counters));
        }
        totals
    }
}
