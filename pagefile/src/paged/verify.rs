//! Checking every page of a file.

use super::header::Header;
use super::recover::Analysis;
use super::report::{DamageList, Place, Report};
use super::states::State;
use super::trailer::Corruption;

impl Analysis {
    pub(super) fn verify(&self) -> Report {
        let mut damage = self.damage_with_length_check();
        let groups = self.allocator.used_groups().into_iter();
        let written = groups.map(|group| self.verify_group(group, &mut damage, |_, _| {})).sum();
        self.report(damage, written)
    }

    /// Returns the damage that the analysis found, with one more entry if the file is too short.
    pub(super) fn damage_with_length_check(&self) -> DamageList {
        let (len, mut damage) = (self.file_len, self.damage.clone());
        let expected = self.context.layout.file_len(self.allocator.header.page_count);
        if len < expected {
            damage.add(Place::File, format!("truncated at {len} of {expected} bytes"));
        }
        damage
    }

    pub(super) fn report(&self, damage: DamageList, written_pages: u64) -> Report {
        let Header { page_size, page_count, application_id, application_version, .. } =
            self.allocator.header;
        Report {
            page_size,
            page_count,
            allocated_pages: self.allocator.allocated_count(),
            written_pages,
            application_id,
            application_version,
            damage: damage.0,
        }
    }

    /// Verifies a group, and calls `intact` for each intact page. Returns the number of written
    /// pages in the group.
    pub(super) fn verify_group(
        &self,
        group: usize,
        damage: &mut DamageList,
        mut intact: impl FnMut(u64, &[u8]),
    ) -> u64 {
        let context = &self.context;
        if self.allocator.is_all_free(group) {
            return 0;
        }
        if context.states.is_uniform(group) {
            damage.add(Place::Pages(self.pages_of(group)), Corruption::Lost.to_string());
            return 0;
        }
        let (mut written, mut present, mut problems) = (0, Vec::new(), Vec::new());
        for page in self.pages_of(group) {
            let state = context.states.get(page);
            written += u64::from(state == State::Written);
            match (state, self.repair_images.get(&page)) {
                (State::Free | State::Blank, _) => {}
                (State::Lost, _) => problems.push((page, Corruption::Lost.to_string())),
                (State::Written, Some(image)) => intact(page, image),
                (State::Written, None) if context.layout.file_len(page + 1) > self.file_len => {
                    problems.push((page, Corruption::Truncated.to_string()));
                }
                (State::Written, None) => present.push(page),
            }
        }
        context.scan(&present, |page, image| match image {
            Ok(image) => match context.checksummer.check(image, page) {
                Ok(_) => intact(page, image),
                Err(corruption) => problems.push((page, corruption.to_string())),
            },
            Err(error) => problems.push((page, format!("unreadable: {error}"))),
        });
        problems.sort_unstable();
        for (page, problem) in problems {
            damage.add(Place::Pages(page..page + 1), problem);
        }
        written
    }
}
