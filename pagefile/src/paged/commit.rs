//! The commit, which atomically makes the header and the allocation maps durable, together with the
//! pages that they describe.
//!
//! Each header or map block has two copies, and at any time one of them is durable and is not being
//! written. A commit writes one copy of each changed map, syncs, writes one copy of the header, and
//! syncs again. It then updates and syncs the other copies, so that later damage to one copy cannot
//! roll the file back to the previous commit.

use std::sync::atomic::Ordering::Relaxed;

use super::allocator::Changes;
use super::doublewrite::Copies;
use super::header::Header;
use super::{FileContext, PageFile, allocation_map};
use crate::Result;
use crate::device::Block;

/// The number of maps that are encoded and written together. They take 2 MiB if both copies are
/// written.
const GROUPS_AT_ONCE: usize = 256;

struct Commit {
    changes: Changes,
    old: Header,
    copies: Copies,
    /// If this is false, nothing but the low-water mark can have changed.
    is_new_generation: bool,
    is_published: bool,
}

pub(super) struct Committer {
    committed: Header,
    /// The copy of the header to write first. The other copy is at least as recent.
    older_header: usize,
    /// A commit that found the disk full after it had started to write a header. The next sync
    /// resumes it.
    unfinished: Option<Commit>,
}

impl Committer {
    pub(super) fn new(committed: Header, older_header: usize) -> Self {
        Self { committed, older_header, unfinished: None }
    }

    pub(super) fn committed(&self) -> &Header {
        &self.committed
    }

    /// Returns the page count that a crash would leave, or `None` if an unfinished commit makes it
    /// uncertain.
    pub(super) fn durable_page_count(&self) -> Option<u64> {
        self.unfinished.is_none().then_some(self.committed.page_count)
    }

    pub(super) fn sync(&mut self, file: &PageFile) -> Result<()> {
        self.finish(file)?;
        let commit = self.begin(file)?;
        if let Err(error) = commit.prepare(file) {
            // The next commit starts from the beginning. It may need less space, if the file has
            // been truncated by then.
            file.doublewrite.resume_interval(commit.copies);
            file.allocator.lock().put_back(&commit.changes);
            return Err(error);
        }
        self.unfinished = Some(commit);
        self.finish(file)
    }

    /// Captures what the commit will record, at an instant when no write is in progress.
    fn begin(&self, file: &PageFile) -> Result<Commit> {
        let (context, old) = (&file.context, self.committed.clone());
        let _no_writes = file.writing.write();
        file.doublewrite.repair_pages(context)?;
        let mut changes = file.allocator.lock().take_changes(context, &old);
        changes
            .groups
            .iter()
            .for_each(|(group, words)| context.states.add_protected(*group, words));

        let header = &mut changes.header;
        (header.generation, header.low_water_mark) = (old.generation, old.low_water_mark);
        header.application_version = file.application_version();
        let is_new_generation = !changes.groups.is_empty() || *header != old;
        header.generation += u64::from(is_new_generation);
        let copies = file.doublewrite.end_interval(context.layout.slot_count(header.page_count));
        // A page that this commit records as written must have a lower batch number than any later
        // doublewrite copy of it.
        if copies != Copies::None || is_new_generation {
            header.low_water_mark = file.next_batch_number.load(Relaxed);
        }
        Ok(Commit { changes, old, copies, is_new_generation, is_published: false })
    }

    fn finish(&mut self, file: &PageFile) -> Result<()> {
        let Some(commit) = &mut self.unfinished else { return Ok(()) };
        if !commit.is_published && commit.changes.header != commit.old {
            commit.publish(file, self.older_header)?;
            self.committed = commit.changes.header.clone();
            self.older_header = 1 - self.older_header;
        }
        commit.is_published = true;
        commit.mirror(file, self.older_header)?;
        self.unfinished = None;
        Ok(())
    }
}

impl Commit {
    /// The copy of each map that is written first.
    fn leading_copy(&self) -> usize {
        (self.changes.header.generation % 2) as usize
    }

    /// If a crash loses the new low-water mark, recovery still uses some doublewrite copies that
    /// the mark had retired. That is harmless if each copy is the latest version of its page. An
    /// older copy, however, could replace a page that is damaged later, so the mark must then be
    /// synced.
    fn must_sync_header(&self) -> bool {
        self.is_new_generation || self.copies == Copies::Superseded
    }

    fn prepare(&self, file: &PageFile) -> Result<()> {
        self.shrink_file(file, self.old.page_count.max(self.changes.header.page_count))?;
        let is_due = |group, copy| copy == self.leading_copy() || !self.old.has_map(group);
        self.write_maps(&file.context, is_due)?;
        file.context.disk.sync()
    }

    fn publish(&self, file: &PageFile, copy: usize) -> Result<()> {
        let (context, header) = (&file.context, &self.changes.header);
        header.write(&context.disk, copy)?;
        if self.must_sync_header() {
            context.disk.sync()?;
        }
        if self.is_new_generation {
            for (group, words) in &self.changes.groups {
                context.states.set_protected(*group, words);
            }
            file.doublewrite.grow(context.layout.slot_count(header.page_count));
        }
        Ok(())
    }

    fn mirror(&self, file: &PageFile, copy: usize) -> Result<()> {
        let (context, header) = (&file.context, &self.changes.header);
        self.shrink_file(file, header.page_count)?;
        if self.must_sync_header() {
            header.write(&context.disk, copy)?;
        }
        if self.is_new_generation {
            let is_due = |group, copy| copy != self.leading_copy() && self.old.has_map(group);
            self.write_maps(context, is_due)?;
            context.disk.sync()?;
        }
        Ok(())
    }

    /// Releases the space of truncated pages. The first `kept` pages stay, because recovery could
    /// need them.
    fn shrink_file(&self, file: &PageFile, kept: u64) -> Result<()> {
        if self.changes.is_truncated {
            file.allocator.lock().shrink_file(&file.context, kept)?;
        }
        Ok(())
    }

    fn write_maps(
        &self,
        context: &FileContext,
        is_due: impl Fn(usize, usize) -> bool,
    ) -> Result<()> {
        let header = &self.changes.header;
        for groups in self.changes.groups.chunks(GROUPS_AT_ONCE) {
            let mut images = Vec::new();
            for (group, words) in groups.iter().filter(|(group, _)| header.has_map(*group)) {
                for copy in (0..2).filter(|&copy| is_due(*group, copy)) {
                    let image =
                        allocation_map::encode(words, header.file_id, *group, header.generation);
                    images.push((context.layout.map_offset(*group, copy), image));
                }
            }
            context.disk.write(
                images.iter().map(|(offset, bytes)| Block { offset: *offset, bytes: &**bytes }),
            )?;
        }
        Ok(())
    }
}
