//! Making the header and the map durable together, with the pages that they speak of.
//!
//! Each block has two copies, and one of them is always durable and left alone. A commit writes one
//! copy of each changed map block, syncs, writes one header and syncs again. It then brings the
//! other copies up to date, so that damage to either cannot take the file back in time.

use std::sync::atomic::Ordering::Relaxed;

use super::allocator::Changes;
use super::header::Header;
use super::{Core, PageFile, map};
use crate::Result;
use crate::device::{BATCH_MAX, Block};

/// The steps of a commit. One that fails for lack of room is resumed by the next sync.
#[derive(Clone, Copy)]
enum Step {
    Prepare,
    Publish,
    Mirror,
}

struct Commit {
    changes: Changes,
    /// If not, only the stamp floor has moved.
    is_new_generation: bool,
    step: Step,
}

pub(super) struct Committer {
    committed: Header,
    unfinished: Option<Commit>,
}

impl Committer {
    pub(super) fn new(committed: Header) -> Self {
        Self { committed, unfinished: None }
    }

    /// The page count that a crash would leave, unless that is in doubt.
    pub(super) fn durable_page_count(&self) -> Option<u64> {
        self.unfinished.is_none().then_some(self.committed.page_count)
    }

    pub(super) fn sync(&mut self, file: &PageFile) -> Result<()> {
        self.finish(file)?;
        self.unfinished = Some(self.begin(file)?);
        self.finish(file)
    }

    /// Fixes what the commit will record, at an instant when no write is under way.
    fn begin(&self, file: &PageFile) -> Result<Commit> {
        let core = &file.core;
        let _no_writes = file.writing.write();
        file.doublewrite.heal(core)?;
        let mut changes = file.allocator.lock().take_changes(core, &self.committed);
        changes.groups.iter().for_each(|(group, words)| core.states.expose(*group, words));

        let header = &mut changes.header;
        (header.generation, header.stamp_floor) =
            (self.committed.generation, self.committed.stamp_floor);
        let is_new_generation = !changes.groups.is_empty() || *header != self.committed;
        header.generation += u64::from(is_new_generation);
        let has_copies = file.doublewrite.end_interval(core.layout.slot_count(header.page_count));
        // A page that becomes protected must have a lower stamp than any later copy of it.
        if has_copies || is_new_generation {
            header.stamp_floor = file.next_stamp.load(Relaxed);
        }
        Ok(Commit { changes, is_new_generation, step: Step::Prepare })
    }

    fn finish(&mut self, file: &PageFile) -> Result<()> {
        let core = &file.core;
        while let Some(commit) = &mut self.unfinished {
            match commit.step {
                Step::Prepare => {
                    commit.prepare(core, &self.committed)?;
                    commit.step = Step::Publish;
                }
                Step::Publish => {
                    commit.publish(file, &self.committed)?;
                    commit.step = Step::Mirror;
                }
                Step::Mirror => {
                    commit.mirror(file, &self.committed)?;
                    self.committed = commit.changes.header.clone();
                    self.unfinished = None;
                }
            }
        }
        Ok(())
    }
}

impl Commit {
    /// The copy written first. It alternates, as the last commit's mirrors may not be durable yet.
    fn leading_copy(&self) -> usize {
        (self.changes.header.generation % 2) as usize
    }

    fn prepare(&self, core: &Core, old: &Header) -> Result<()> {
        self.write_maps(core, |group, copy| copy == self.leading_copy() || !old.has_map(group))?;
        core.disk.flush()
    }

    fn publish(&self, file: &PageFile, old: &Header) -> Result<()> {
        let (core, header) = (&file.core, &self.changes.header);
        if header != old {
            header.write(&core.disk, 0)?;
        }
        // A lost floor does no harm: it only keeps some copies in play for longer.
        if self.is_new_generation {
            core.disk.flush()?;
            for (group, words) in &self.changes.groups {
                core.states.expose_only(*group, words);
            }
            file.doublewrite.grow(core.layout.slot_count(header.page_count));
        }
        Ok(())
    }

    fn mirror(&self, file: &PageFile, old: &Header) -> Result<()> {
        let (core, header) = (&file.core, &self.changes.header);
        if self.is_new_generation {
            header.write(&core.disk, 1)?;
            self.write_maps(core, |group, copy| copy != self.leading_copy() && old.has_map(group))?;
        }
        if self.changes.is_truncated {
            file.allocator.lock().shrink_file(core, header.page_count)?;
        }
        Ok(())
    }

    fn write_maps(&self, core: &Core, is_due: impl Fn(usize, usize) -> bool) -> Result<()> {
        let header = &self.changes.header;
        for groups in self.changes.groups.chunks(BATCH_MAX / 2) {
            let mut images = Vec::new();
            for (group, words) in groups.iter().filter(|(group, _)| header.has_map(*group)) {
                for copy in (0..2).filter(|&copy| is_due(*group, copy)) {
                    let image = map::encode(words, header.file_id, *group, header.generation);
                    images.push((core.layout.map_offset(*group, copy), image));
                }
            }
            let blocks =
                images.iter().map(|(offset, image)| Block { offset: *offset, bytes: &**image });
            core.disk.write(&blocks.collect::<Vec<_>>())?;
        }
        Ok(())
    }
}
