//! Copying what is left of a damaged file into a new one.

use std::path::Path;

use super::allocation_map;
use super::layout::{GROUP_WORDS, first_page};
use super::recover::Analysis;
use super::report::Report;
use super::states::{State, Word, pages_in, set_in};
use super::trailer::{COUNTER_MAX, Trailer};
use crate::Result;
use crate::device::DiskFile;

impl Analysis {
    /// Writes the intact pages to a new file at `path`, with the same page numbers. The other
    /// allocated pages are marked as lost in the new file.
    pub(super) fn salvage(mut self, path: &Path) -> Result<Report> {
        self.adopt_unmapped_pages();
        let mut report = None;
        self.context.disk.create_copy(path, None, |target| {
            report = Some(self.copy_intact_pages(&target)?);
            Ok(target)
        })?;
        Ok(report.expect("the copy was filled"))
    }

    /// Marks a lost page as written if its trailer proves that it is intact and at the right
    /// offset.
    fn adopt_unmapped_pages(&mut self) {
        let context = &self.context;
        for group in self.allocator.used_groups() {
            let is_in_file = |page: &u64| context.layout.file_len(page + 1) <= self.file_len;
            if !is_in_file(&first_page(group)) {
                continue;
            }
            let lost = pages_in(&context.states.words(group), group, State::Lost);
            context.scan(&Vec::from_iter(lost.take_while(is_in_file)), |page, image| {
                if image.is_ok_and(|image| context.checksummer.check(image, page).is_ok()) {
                    self.allocator.mark_written(context, page);
                }
            });
        }
        self.repair_images.keys().for_each(|&page| self.allocator.mark_written(context, page));
    }

    fn copy_intact_pages(&self, target: &DiskFile) -> Result<Report> {
        let (layout, mut header) = (self.context.layout, self.allocator.header.clone());
        (header.generation, header.low_water_mark) = (1, 1);
        target.set_len(layout.file_len(header.page_count))?;
        let (mut damage, mut written_pages) = (self.damage_with_length_check(), 0);
        for group in self.allocator.header.groups_with_maps() {
            if self.context.states.is_uniform(group) {
                // The map and all the pages of this group are lost. A hole in the new file reads as
                // a destroyed map, so nothing needs to be written.
                self.verify_group(group, &mut damage, |_, _| {});
                continue;
            }
            let mut words = [Word::default(); GROUP_WORDS];
            for page in self.pages_of(group) {
                match self.context.states.get(page) {
                    State::Written => set_in(&mut words, page, State::Lost),
                    state => set_in(&mut words, page, state),
                }
            }
            let mut copied = Ok(());
            self.verify_group(group, &mut damage, |page, image| {
                if copied.is_ok() {
                    copied = target.write_at(image, layout.page_offset(page));
                }
                set_in(&mut words, page, State::Written);
                // A forged batch number must not exhaust the new file's counter.
                let batch_number = Trailer::unchecked(image).version.min(COUNTER_MAX / 4);
                header.low_water_mark = header.low_water_mark.max(batch_number + 1);
                written_pages += 1;
            });
            copied?;
            allocation_map::write_pair(target, layout, &header, group, &words)?;
        }
        (0..2).try_for_each(|copy| header.write(target, copy))?;
        Ok(self.report(damage, written_pages))
    }
}
