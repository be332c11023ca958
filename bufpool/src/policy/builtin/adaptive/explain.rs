//! The policy's state in words, and the check of its books.

use super::Adaptive;
use super::rank::Tier;
use super::record::Standing;
use crate::policy::parts::books::{check, check_listed, section};
use crate::policy::{FrameId, Frames, Section};

impl Adaptive {
    pub(super) fn sections(&self, frames: Frames<'_>) -> Vec<Section> {
        let note = |frame| self.note(frames, frame);
        let mut others: Vec<_> =
            (0..frames.count()).filter(|&frame| !self.ledger.record(frame).is_queued()).collect();
        others.sort_by_key(|&frame| self.ledger.rank(frame, 1.0));
        let mut sections = Vec::new();
        if !self.queue.is_empty() {
            sections.push(section("chosen, next first", frames, self.queue.iter().rev(), note));
        }
        sections.push(section("by worth, least first", frames, others, note));
        sections.push(Section::new(format!("{} remembered", self.ledger.history.len()), []));
        if self.ledger.shield.is_up() {
            sections.push(Section::new("this looks like a scan", []));
        }
        if self.ledger.shift.is_under_way() {
            sections.push(Section::new("the working set seems to have moved", []));
        }
        sections
    }

    pub(super) fn grounds(&self, frames: Frames<'_>, frame: FrameId) -> String {
        let record = self.ledger.record(frame);
        let worth = self.hits_per_turnover(frames, frame);
        match record.standing() {
            _ if !record.is_queued() => "nearly every other page is pinned".to_owned(),
            Standing::Ring => "only a ring has wanted it".to_owned(),
            Standing::Ahead => "it was read ahead and never used".to_owned(),
            _ if self.ledger.shield.is_up() && !record.is_proven() => {
                "this looks like a scan, and it has not proved itself by a second use".to_owned()
            }
            _ if self.ledger.shift.is_stale(self.ledger.age(frame)) => {
                "the working set seems to have moved, and it was left behind".to_owned()
            }
            _ => format!(
                "of the pages compared it is worth least: about {worth:.2} hits in {} misses",
                frames.count()
            ),
        }
    }

    pub(super) fn audit(&self, frames: Frames<'_>) -> Result<(), String> {
        let record = |frame| self.ledger.record(frame);
        let all = || 0..frames.count();
        check_listed(frames, all().filter(|&frame| record(frame).standing() != Standing::Absent))?;
        let flagged = all().filter(|&frame| record(frame).is_queued()).count();
        check(
            flagged == self.queue.len() && self.queue.iter().all(|frame| record(frame).is_queued()),
            "the queue holds the pages that are flagged as queued",
        )?;
        check(self.queue.len() <= self.queue_target, "the queue is within its length")?;
        check(self.ledger.history.is_sound(), "each ghost has both a tag and a record")?;
        check(self.ledger.model.is_sound(), "every worth is finite and not negative")
    }

    fn note(&self, frames: Frames<'_>, frame: FrameId) -> String {
        let record = self.ledger.record(frame);
        match record.standing() {
            Standing::Ring => "ring".to_owned(),
            Standing::Ahead => "read ahead".to_owned(),
            _ => {
                let is_shielded = self.ledger.appraise(frame).0 == Tier::Shielded;
                format!(
                    "uses {:.0}, age {}, worth {:.2}{}",
                    record.uses(),
                    self.ledger.age(frame),
                    self.hits_per_turnover(frames, frame),
                    if is_shielded { ", shielded" } else { "" }
                )
            }
        }
    }

    fn hits_per_turnover(&self, frames: Frames<'_>, frame: FrameId) -> f32 {
        self.ledger.appraise(frame).1 * frames.count() as f32
    }
}
