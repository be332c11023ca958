//! Finding the resident pages of one file, by whichever method takes the fewest steps.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::{Directory, LOCK_BATCH, PageInFrame};
use crate::attachment::Attachment;
use crate::id::FrameId;
use crate::sys::sync::unlock_fairly;

/// Scanning the dirty set for this many frames takes as long as one step along a file's list.
const DIRTY_SET_FRAMES_PER_STEP: usize = 1024;

impl Directory {
    /// The resident ones among `pages`. If those are fenced, it waits for the misses that have
    /// passed the fence, and so lists every page that will be resident.
    pub(crate) fn resident(&self, file: &Attachment, pages: Range<u64>) -> Vec<PageInFrame> {
        self.resident_up_to(file, pages, usize::MAX).unwrap_or_default()
    }

    /// The pages among `pages` whose latest version the store may lack, sorted by number.
    pub(crate) fn unwritten(&self, file: &Attachment, pages: Range<u64>) -> Vec<PageInFrame> {
        let mut located = self.unwritten_in_any_order(file, pages);
        located.sort_unstable();
        located
    }

    pub(crate) fn unwritten_in_any_order(
        &self,
        file: &Attachment,
        pages: Range<u64>,
    ) -> Vec<PageInFrame> {
        let (dirty, count) = (self.frames.dirty(), self.frames.count());
        let scan_steps = dirty.len() + count / DIRTY_SET_FRAMES_PER_STEP;
        match self.resident_up_to(file, pages.clone(), scan_steps) {
            Some(mut resident) => {
                resident.retain(|&(_, frame)| dirty.contains(frame));
                resident
            }
            None => dirty
                .among(0..count)
                .chain(dirty.among(self.frames.spares()))
                .map(|frame| (self.frames.header(frame).page(), frame))
                .filter(|(page, _)| page.file == file.id && pages.contains(&page.number))
                .map(|(page, frame)| (page.number, frame))
                .collect(),
        }
    }

    /// Passes up to `most` resident pages of `file` to `visit`, under a partition's lock.
    pub(crate) fn some_resident(
        &self,
        file: &Attachment,
        most: usize,
        mut visit: impl FnMut(u64, FrameId),
    ) {
        let mut left = most;
        for partition in self.ordinary_partitions() {
            for frame in partition.state.lock().files.frames(&self.links, file).take(left) {
                visit(self.frames.header(frame).page().number, frame);
                left -= 1;
            }
        }
    }

    /// Returns `None` if the search would take more than `steps` steps.
    fn resident_up_to(
        &self,
        file: &Attachment,
        pages: Range<u64>,
        steps: usize,
    ) -> Option<Vec<PageInFrame>> {
        if self.frames.is_inherited() {
            return Some(Vec::new());
        }
        let span = pages.end.saturating_sub(pages.start);
        // Counting takes every partition's lock, which a few lookups need not.
        let resident = match span <= self.partitions.len() as u64 {
            true => usize::MAX,
            false => self.partitions.iter().map(|it| it.state.lock().files.len(file)).sum(),
        };
        if span.min(resident as u64) > steps as u64 {
            None
        } else if span < resident as u64 {
            Some(pages.filter_map(|number| self.look_up(file, number)).collect())
        } else {
            Some(self.walk_lists(file, pages))
        }
    }

    fn look_up(&self, file: &Attachment, number: u64) -> Option<PageInFrame> {
        let _no_admission = self.table.lock(file.page(number), None);
        Some((number, self.find(file.page(number))?.id()))
    }

    fn walk_lists(&self, file: &Attachment, pages: Range<u64>) -> Vec<PageInFrame> {
        let _only_walk = file.frame_list_walk.lock();
        let mut located = Vec::new();
        for partition in &self.partitions {
            let mut locked = partition.state.lock();
            locked.files.start_walk(file);
            loop {
                let frames = std::iter::from_fn(|| locked.files.next_in_walk(&self.links, file));
                let batch: ArrayVec<_, LOCK_BATCH> = frames
                    .take(LOCK_BATCH)
                    .map(|frame| (self.frames.header(frame).page().number, frame))
                    .collect();
                unlock_fairly(locked);
                located.extend(batch.iter().filter(|(number, _)| pages.contains(number)));
                if !batch.is_full() {
                    break;
                }
                locked = partition.state.lock();
            }
        }
        located
    }
}
