//! Checking every page of a file.

use super::header::Header;
use super::layout::group_count;
use super::recover::Survey;
use super::report::{Place, Report};
use super::seal::Flaw;
use super::states::State;
use crate::buffer::AlignedBytes;

impl Survey {
    pub(super) fn verify(mut self) -> Report {
        let Header { page_size, page_count, application_id, application_version, .. } =
            self.allocator.header;
        let (len, expected) = (self.file_len, self.core.layout.file_len(page_count));
        if len < expected {
            self.findings.add(Place::File, format!("cut off at {len} of {expected} bytes"));
        }
        let written_pages = (0..group_count(page_count)).map(|g| self.verify_group(g)).sum();
        Report {
            page_size,
            page_count,
            allocated_pages: self.allocator.allocated_count(),
            written_pages,
            application_id,
            application_version,
            damage: self.findings.0,
        }
    }

    /// Returns how many of the group's pages are written.
    fn verify_group(&mut self, group: usize) -> u64 {
        let states = &self.core.states;
        if self.allocator.is_all_free(group) {
            return 0;
        }
        if states.is_uniform(group) {
            self.findings.add(Place::Pages(self.pages_of(group)), Flaw::MapLost.to_string());
            return 0;
        }
        let (mut written, mut present, mut problems) = (0, Vec::new(), Vec::new());
        for page in self.pages_of(group) {
            let state = states.get(page);
            written += u64::from(state == State::Written);
            match state {
                State::Lost => problems.push((page, Flaw::MapLost.to_string())),
                State::Written if self.rescued.contains_key(&page) => {}
                State::Written if self.core.layout.file_len(page + 1) > self.file_len => {
                    problems.push((page, Flaw::CutOff.to_string()));
                }
                State::Written => present.push(page),
                State::Free | State::Blank => {}
            }
        }
        problems.extend(self.check_pages(&present));
        problems.sort_unstable();
        for (page, problem) in problems {
            self.findings.add(Place::Pages(page..page + 1), problem);
        }
        written
    }

    fn check_pages(&self, pages: &[u64]) -> Vec<(u64, String)> {
        let core = &self.core;
        let check =
            |page, image: &[u8]| Some((page, core.seal.check(image, page).err()?.to_string()));
        let offsets: Vec<_> = pages.iter().map(|&page| core.layout.page_offset(page)).collect();
        let (mut problems, mut checked) = (Vec::new(), 0);
        let scanned = core.scan(&offsets, |index, image| {
            problems.extend(check(pages[index], image));
            checked = index + 1;
        });
        if scanned.is_err() {
            // Going on page by page shows which ones cannot be read.
            let mut image = AlignedBytes::zeroed(core.page_size());
            for (&page, &offset) in pages.iter().zip(&offsets).skip(checked) {
                problems.extend(match core.disk.read_at(&mut image, offset) {
                    Ok(_) => check(page, &image),
                    Err(error) => Some((page, format!("unreadable: {error}"))),
                });
            }
        }
        problems
    }
}
