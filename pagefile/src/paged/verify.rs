//! Checking every page of a file.

use super::header::Header;
use super::layout::group_count;
use super::recover::Survey;
use super::report::{Findings, Place, Report};
use super::seal::Flaw;
use super::states::State;

impl Survey {
    pub(super) fn verify(&self) -> Report {
        let mut findings = self.findings_on_length();
        let groups = 0..group_count(self.allocator.header.page_count);
        let written = groups.map(|group| self.verify_group(group, &mut findings, |_, _| {})).sum();
        self.report(findings, written)
    }

    /// What opening has found, and whether the file is too short.
    pub(super) fn findings_on_length(&self) -> Findings {
        let (len, mut findings) = (self.file_len, self.findings.clone());
        let expected = self.core.layout.file_len(self.allocator.header.page_count);
        if len < expected {
            findings.add(Place::File, format!("cut off at {len} of {expected} bytes"));
        }
        findings
    }

    pub(super) fn report(&self, findings: Findings, written_pages: u64) -> Report {
        let Header { page_size, page_count, application_id, application_version, .. } =
            self.allocator.header;
        Report {
            page_size,
            page_count,
            allocated_pages: self.allocator.allocated_count(),
            written_pages,
            application_id,
            application_version,
            damage: findings.0,
        }
    }

    /// Shows `intact` each page that is so, and returns how many of the group's pages are written.
    pub(super) fn verify_group(
        &self,
        group: usize,
        findings: &mut Findings,
        mut intact: impl FnMut(u64, &[u8]),
    ) -> u64 {
        let core = &self.core;
        if self.allocator.is_all_free(group) {
            return 0;
        }
        if core.states.is_uniform(group) {
            findings.add(Place::Pages(self.pages_of(group)), Flaw::Lost.to_string());
            return 0;
        }
        let (mut written, mut present, mut problems) = (0, Vec::new(), Vec::new());
        for page in self.pages_of(group) {
            let state = core.states.get(page);
            written += u64::from(state == State::Written);
            match (state, self.rescued.get(&page)) {
                (State::Free | State::Blank, _) => {}
                (State::Lost, _) => problems.push((page, Flaw::Lost.to_string())),
                (State::Written, Some(image)) => intact(page, image),
                (State::Written, None) if core.layout.file_len(page + 1) > self.file_len => {
                    problems.push((page, Flaw::CutOff.to_string()));
                }
                (State::Written, None) => present.push(page),
            }
        }
        core.scan(&present, |page, image| match image {
            Ok(image) => match core.seal.check(image, page) {
                Ok(_) => intact(page, image),
                Err(flaw) => problems.push((page, flaw.to_string())),
            },
            Err(error) => problems.push((page, format!("unreadable: {error}"))),
        });
        problems.sort_unstable();
        for (page, problem) in problems {
            findings.add(Place::Pages(page..page + 1), problem);
        }
        written
    }
}
