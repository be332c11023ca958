//! The batches of one round of the background writer, and which of them are being written.

use crate::directory::PageInFrame;
use crate::id::{FrameId, PageId};

/// A file is written once one of its dirty pages is in the nearer half of the lookahead.
const MIN_URGENCY: f32 = 0.5;

/// One batch of a file syncs while the other is copied or written. More would only queue for the
/// sync, and would let a stalled file keep more threads.
const BATCHES_PER_FILE: usize = 2;

/// A dirty page among the next victims.
#[derive(Clone, Copy)]
pub(super) struct Victim {
    /// It falls from 1 for the next victim to 0 at the end of the lookahead.
    pub(super) urgency: f32,
    pub(super) page: PageId,
    pub(super) frame: FrameId,
    pub(super) lsn: u64,
}

/// Puts each file's pages together, with the file that is needed soonest at the end. It leaves out
/// the files that can wait for a later round, since their batches will be larger by then.
///
/// Also returns the highest LSN of each file that has any, sorted by file.
pub(super) fn arrange(victims: &mut Vec<Victim>) -> Vec<(u32, u64)> {
    let mut highest_lsns = Vec::new();
    victims.sort_unstable_by_key(|victim| victim.page);
    for of_file in victims.chunk_by_mut(|a, b| a.page.file == b.page.file) {
        let urgency = of_file.iter().map(|victim| victim.urgency).fold(0.0, f32::max);
        of_file.iter_mut().for_each(|victim| victim.urgency = urgency);
        let lsn = of_file.iter().map(|victim| victim.lsn).max().filter(|&lsn| lsn > 0);
        highest_lsns.extend(lsn.map(|lsn| (of_file[0].page.file, lsn)));
    }
    victims.retain(|victim| victim.urgency >= MIN_URGENCY);
    victims.sort_unstable_by(|a, b| a.urgency.total_cmp(&b.urgency).then(a.page.cmp(&b.page)));
    highest_lsns
}

#[derive(Default)]
pub(super) struct Plan {
    /// The pages that no thread has taken yet, as [`arrange`] leaves them.
    backlog: Vec<Victim>,
    /// The file of each batch that is being written.
    writing: Vec<u32>,
    /// What `arrange` returned in this round and in the two before it.
    highest_lsns: [Vec<(u32, u64)>; 3],
}

impl Plan {
    /// Swaps in the victims of a new round, which include those that the last one has left.
    pub(super) fn replace(&mut self, victims: &mut Vec<Victim>, highest_lsns: Vec<(u32, u64)>) {
        std::mem::swap(&mut self.backlog, victims);
        self.highest_lsns.rotate_right(1);
        self.highest_lsns[0] = highest_lsns;
    }

    /// The highest LSN of the pages that `file` had among the victims two rounds ago, or 0. Those
    /// pages can't wait for another round.
    pub(super) fn overdue_lsn(&self, file: u32) -> u64 {
        let [.., lsns] = &self.highest_lsns;
        lsns.binary_search_by_key(&file, |&(file, _)| file).map_or(0, |index| lsns[index].1)
    }

    pub(super) fn has_backlog(&self) -> bool {
        !self.backlog.is_empty()
    }

    /// The last page of the most urgent file that has room for another batch.
    fn next(&self) -> Option<usize> {
        let writers = |file: u32| self.writing.iter().filter(|&&other| other == file).count();
        self.backlog.iter().rposition(|victim| writers(victim.page.file) < BATCHES_PER_FILE)
    }

    pub(super) fn has_batch(&self) -> bool {
        self.next().is_some()
    }

    /// Moves up to `most` sorted pages of one file to `batch`, and returns that file, unless
    /// `writers` batches are being written already.
    pub(super) fn start_batch(
        &mut self,
        batch: &mut Vec<PageInFrame>,
        most: usize,
        writers: usize,
    ) -> Option<u32> {
        let end = self.next().filter(|_| self.writing.len() < writers)? + 1;
        let file = self.backlog[end - 1].page.file;
        let of_file =
            self.backlog[..end].iter().rev().take_while(|it| it.page.file == file).count();
        // Equal parts leave no small batch over.
        let len = of_file.div_ceil(of_file.div_ceil(most));
        batch.clear();
        batch.extend(self.backlog.drain(end - len..end).map(|it| (it.page.number, it.frame)));
        self.writing.push(file);
        Some(file)
    }

    pub(super) fn end_batch(&mut self, file: u32) {
        if let Some(index) = self.writing.iter().position(|&other| other == file) {
            self.writing.swap_remove(index);
        }
    }
}
