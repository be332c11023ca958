//! Explaining and checking. Nothing here affects which page is evicted.

use super::Adaptive;
use super::rank::Priority;
use super::record::Status;
use crate::policy::parts::{check, check_listed, section};
use crate::policy::replacer::{FrameId, Frames, Section};

impl Adaptive {
    pub(super) fn sections(&self, frames: Frames<'_>) -> Vec<Section> {
        let note = |frame| self.note(frames, frame);
        let mut others: Vec<_> =
            (0..frames.count()).filter(|&frame| !self.pages.record(frame).is_queued()).collect();
        others.sort_by_key(|&frame| self.pages.rank(frame, 1.0));
        let mut sections = Vec::new();
        if !self.queue.is_empty() {
            sections.push(section(
                "victim queue, next first",
                frames,
                self.queue.iter().rev(),
                note,
            ));
        }
        sections.push(section("by hit density, lowest first", frames, others, note));
        sections.push(Section::new(format!("{} in the history", self.pages.history.len()), []));
        if self.pages.scan_protection.is_active() {
            sections.push(Section::new("scan protection is active", []));
        }
        if self.pages.shift_detector.is_active() {
            sections.push(Section::new("the working set seems to have shifted", []));
        }
        sections
    }

    pub(super) fn victim_reason(&self, frames: Frames<'_>, frame: FrameId) -> String {
        let record = self.pages.record(frame);
        let density = self.hits_per_pool_size(frames, frame);
        match record.status() {
            _ if !record.is_queued() => "nearly every other page is pinned".to_owned(),
            Status::Transient => "it has had no ordinary access since its load".to_owned(),
            Status::ReadAhead => "it was read ahead and never accessed".to_owned(),
            _ if self.pages.scan_protection.is_active() && !record.is_hot() => {
                "a scan seems to be running, and it has not been accessed again soon enough"
                    .to_owned()
            }
            _ if self.pages.shift_detector.is_stale(self.pages.age(frame)) => {
                "the working set seems to have shifted, and it belongs to the old one".to_owned()
            }
            _ => format!(
                "it has the lowest hit density in the sample: about {density:.2} hits in {} misses",
                frames.count()
            ),
        }
    }

    pub(super) fn check_invariants(&self, frames: Frames<'_>) -> Result<(), String> {
        let record = |frame| self.pages.record(frame);
        let all = || 0..frames.count();
        check_listed(frames, all().filter(|&frame| record(frame).status() != Status::Absent))?;
        let flagged = all().filter(|&frame| record(frame).is_queued()).count();
        let chosen = || self.queue.iter().chain(self.write_list.frames.iter());
        check(
            flagged == chosen().count() && chosen().all(|frame| record(frame).is_queued()),
            "the queue holds the pages that are flagged as queued",
        )?;
        check(self.queue.len() <= self.queue_target, "the queue is within its length")?;
        check(self.pages.history.is_valid(), "each ghost has both a tag and a record")?;
        check(self.pages.model.is_valid(), "every hit density is finite and not negative")
    }

    fn note(&self, frames: Frames<'_>, frame: FrameId) -> String {
        let record = self.pages.record(frame);
        match record.status() {
            Status::Transient => "transient".to_owned(),
            Status::ReadAhead => "read ahead".to_owned(),
            _ => {
                let is_protected = self.pages.evaluate(frame).0 != Priority::Normal;
                format!(
                    "accesses {:.0}, age {}, density {:.2}{}",
                    record.accesses(),
                    self.pages.age(frame),
                    self.hits_per_pool_size(frames, frame),
                    if is_protected { ", protected" } else { "" }
                )
            }
        }
    }

    fn hits_per_pool_size(&self, frames: Frames<'_>, frame: FrameId) -> f32 {
        self.pages.evaluate(frame).1 * frames.count() as f32
    }
}
