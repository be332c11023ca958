//! Allocates and frees pages, and tracks the changes that the next commit must record.

use super::FileContext;
use super::disk_space::DiskSpace;
use super::header::Header;
use super::layout::{GROUP_PAGES, GROUP_WORDS, MAX_PAGES, first_page, group_of};
use super::states::{State, Word, Words, keep_first};
use super::usage::Usage;
use crate::{Result, limits};

pub(super) struct Allocator {
    /// The header that the next commit will write. The commit itself sets the generation and the
    /// low-water mark.
    pub(super) header: Header,
    usage: Usage,
    /// No page below this is free.
    search_from: u64,
    space: DiskSpace,
    is_truncated: bool,
}

/// What has changed since the last commit.
pub(super) struct Changes {
    pub(super) header: Header,
    pub(super) groups: Vec<(usize, Words)>,
    pub(super) is_truncated: bool,
}

impl Allocator {
    /// An allocator for which every page is free until its group is restored.
    pub(super) fn new(context: &FileContext, header: Header, file_len: u64) -> Self {
        context.states.set_page_count(header.page_count);
        let (usage, space) = (Usage::default(), DiskSpace::new(file_len));
        Self { header, usage, search_from: 0, space, is_truncated: false }
    }

    /// Reserves the disk space that a newly opened file may lack.
    pub(super) fn fill_holes(&mut self, context: &FileContext) -> Result<()> {
        self.space.fill_holes(context, &self.header)
    }

    /// Loads the page states of a group, as they were read from the file.
    pub(super) fn restore(&mut self, context: &FileContext, group: usize, mut words: Words) {
        keep_first(&mut words, self.header.page_count - first_page(group));
        self.replace(context, group, &words);
        context.states.add_protected(group, &words);
    }

    /// Marks every page of a group as lost, because its allocation map is destroyed.
    pub(super) fn restore_lost(&mut self, context: &FileContext, group: usize) {
        if first_page(group + 1) <= self.header.page_count {
            context.states.fill(group, true);
            self.usage.update(group, |_| GROUP_PAGES as u16);
        } else {
            self.restore(context, group, [Word::LOST; GROUP_WORDS]);
        }
    }

    fn replace(&mut self, context: &FileContext, group: usize, words: &Words) {
        context.states.set_words(group, words);
        let used = words.iter().map(|word| word.used().count_ones() as u16).sum();
        self.usage.update(group, |_| used);
    }

    pub(super) fn mark_changed(&mut self, group: usize) {
        self.usage.mark_changed(group);
    }

    pub(super) fn is_all_free(&self, group: usize) -> bool {
        self.usage.used(group) == 0
    }

    /// The groups that have an allocated page, in ascending order.
    pub(super) fn used_groups(&self) -> Vec<usize> {
        self.usage.used_groups_from(0)
    }

    pub(super) fn allocated_count(&self) -> u64 {
        self.usage.total()
    }

    /// Allocates the lowest free page.
    pub(super) fn allocate(&mut self, context: &FileContext) -> Result<u64> {
        loop {
            let group = self.usage.first_not_full(group_of(self.search_from));
            self.search_from = self.search_from.max(first_page(group));
            if let Some(page) = context.states.first_free(self.search_from) {
                self.allocate_at(context, page)?;
                self.search_from = page + 1;
                return Ok(page);
            }
            self.search_from = first_page(group + 1);
        }
    }

    pub(super) fn allocate_at(&mut self, context: &FileContext, page: u64) -> Result<()> {
        if page >= MAX_PAGES {
            return Err(limits::past_page_limit(page, MAX_PAGES));
        }
        if context.states.get(page) == State::Free {
            self.space
                .reserve_for(context, &self.header, page)
                .map_err(|error| error.with_page(page))?;
            self.header.include(page);
            context.states.set_page_count(self.header.page_count);
            let group = group_of(page);
            self.usage.update(group, |used| used + 1);
            self.mark_changed(group);
            context.states.set(page, State::Blank);
        }
        Ok(())
    }

    pub(super) fn mark_written(&mut self, context: &FileContext, page: u64) {
        if matches!(context.states.get(page), State::Blank | State::Lost) {
            self.mark_changed(group_of(page));
            context.states.set(page, State::Written);
        }
    }

    pub(super) fn free(&mut self, context: &FileContext, page: u64) -> Result<()> {
        context.allocated_state(page)?;
        context.states.set(page, State::Free);
        self.usage.update(group_of(page), |used| used - 1);
        self.mark_changed(group_of(page));
        self.search_from = self.search_from.min(page);
        Ok(())
    }

    pub(super) fn truncate(&mut self, context: &FileContext, page_count: u64) {
        if page_count >= self.header.page_count {
            return;
        }
        for group in self.usage.used_groups_from(group_of(page_count)) {
            self.mark_changed(group);
            if first_page(group) < page_count {
                let mut words = context.states.words(group);
                keep_first(&mut words, page_count - first_page(group));
                self.replace(context, group, &words);
            } else {
                context.states.fill(group, false);
                self.usage.update(group, |_| 0);
            }
        }
        self.header.regions.truncate(page_count);
        self.header.page_count = page_count;
        context.states.set_page_count(page_count);
        self.search_from = self.search_from.min(page_count);
        self.is_truncated = true;
    }

    /// Releases the disk space past `page_count` pages, except where pages have been allocated
    /// since.
    pub(super) fn shrink_file(&mut self, context: &FileContext, page_count: u64) -> Result<()> {
        self.space.shrink(context, page_count.max(self.header.page_count))
    }

    /// Returns the changes since the header `committed`, and resets the tracking of changes.
    pub(super) fn take_changes(&mut self, context: &FileContext, committed: &Header) -> Changes {
        let header = self.header.clone();
        header.maps_added_since(committed).for_each(|group| self.mark_changed(group));
        let mut groups = Vec::new();
        for group in self.usage.take_changed() {
            if header.has_map(group) || !context.states.is_uniform(group) {
                groups.push((group, context.states.words(group)));
            }
        }
        Changes { header, groups, is_truncated: std::mem::take(&mut self.is_truncated) }
    }

    /// Hands the changes of a failed commit back, so that the next commit records them.
    pub(super) fn put_back(&mut self, changes: &Changes) {
        changes.groups.iter().for_each(|&(group, _)| self.mark_changed(group));
        self.is_truncated |= changes.is_truncated;
    }
}
