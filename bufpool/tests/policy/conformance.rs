//! Every policy passes the conformance kit, and the kit catches policies that are broken.

use bufpool::policy::{FrameId, Frames, List, Load, Policy, Replacer, conformance};

#[test]
fn every_policy_conforms() {
    for kind in Policy::catalogue() {
        conformance::check(&kind.name().parse().unwrap()).unwrap();
    }
}

#[test]
fn the_extreme_values_of_each_setting_conform() {
    for text in [
        "gclock:max=1",
        "gclock:max=255",
        "clock-pro:ghosts=0",
        "clock-pro:ghosts=1",
        "midpoint:old-pct=5:old-time=0",
        "midpoint:old-pct=95",
        "lru-k:k=1:correlated=0:history=0",
        "lru-k:k=8:correlated=1000:history=1000%",
        "2q:in-pct=1:ghosts=0",
        "2q:in-pct=99",
        "lirs:ghosts=0",
        "lirs:hir-pct=99:ghosts=1",
        "s3-fifo:small-pct=1:ghosts=0:promote=1",
        "s3-fifo:small-pct=99:promote=3",
        "w-tinylfu:window-pct=99:climb=off",
        "w-tinylfu:doorkeeper=on",
        "slru:protected-pct=1",
        "slru:protected-pct=99",
    ] {
        conformance::check_seeded(&text.parse().unwrap(), 1).unwrap();
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Flaw {
    None,
    IgnoresPins,
    GivesUpEarly,
    SpinsWhenAllIsPinned,
    ForgetsItsProposal,
    NamesNoRealFrame,
    MissesDiscardsInItsCount,
    ExpectsItsLastProposal,
    NeedsTwoFrames,
    HintsWithoutEnd,
}

/// First in, first out, with one mistake.
struct Flawed {
    flaw: Flaw,
    queue: List,
    count: usize,
    proposal: Option<FrameId>,
}

impl Replacer for Flawed {
    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        assert!(self.flaw != Flaw::NeedsTwoFrames || frames.count() > 1, "too small");
        self.queue.push_front(frame);
        self.count += 1;
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        let evictable = |frame: &FrameId| frames.is_evictable(*frame);
        self.proposal = match self.flaw {
            Flaw::IgnoresPins => self.queue.back(),
            Flaw::GivesUpEarly => self.queue.iter().rev().take(32).find(evictable),
            Flaw::SpinsWhenAllIsPinned => (0..frames.count()).cycle().find(evictable),
            Flaw::NamesNoRealFrame => Some(frames.count()),
            _ => self.queue.last_evictable(frames),
        };
        if self.flaw == Flaw::ForgetsItsProposal {
            self.queue.remove(self.proposal?);
        }
        self.proposal
    }

    fn on_evict(&mut self, _frames: Frames<'_>, frame: FrameId, _load: Load) {
        if self.flaw == Flaw::ExpectsItsLastProposal {
            assert_eq!(self.proposal, Some(frame), "another victim");
        }
        self.queue.remove(frame);
        self.count -= 1;
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.queue.remove(frame);
        self.count -= usize::from(self.flaw != Flaw::MissesDiscardsInItsCount);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        self.queue.iter().rev().all(|frame| visit(frame) || self.flaw == Flaw::HintsWithoutEnd);
    }

    fn validate(&self, _frames: Frames<'_>) -> Result<(), String> {
        let drifted = self.count > self.queue.len() && self.flaw != Flaw::ForgetsItsProposal;
        if drifted { Err("the count drifted".into()) } else { Ok(()) }
    }
}

fn with_flaw(flaw: Flaw) -> Policy {
    Policy::custom("flawed", move |frames| Flawed {
        flaw,
        queue: List::new(frames),
        count: 0,
        proposal: None,
    })
}

#[test]
fn the_kit_catches_each_flaw() {
    conformance::check(&with_flaw(Flaw::None)).unwrap();
    for (flaw, expected) in [
        (Flaw::IgnoresPins, "evictable"),
        (Flaw::GivesUpEarly, "though there was one"),
        (Flaw::SpinsWhenAllIsPinned, "does not end"),
        (Flaw::ForgetsItsProposal, "though there was one"),
        (Flaw::NamesNoRealFrame, "evictable"),
        (Flaw::MissesDiscardsInItsCount, "the count drifted"),
        (Flaw::ExpectsItsLastProposal, "another victim"),
        (Flaw::NeedsTwoFrames, "too small"),
        (Flaw::HintsWithoutEnd, "told to stop"),
    ] {
        let violation = conformance::check(&with_flaw(flaw)).expect_err("the flaw went unseen");
        assert!(violation.to_string().contains(expected), "{flaw:?}: {violation}");
    }
}

#[test]
fn a_policy_that_opts_in_to_resizing_and_does_not_adapt_is_caught() {
    struct Careless(List);

    impl Replacer for Careless {
        fn on_load(&mut self, _: Frames<'_>, frame: FrameId, _: Load) {
            self.0.push_front(frame);
        }
        fn victim(&mut self, frames: Frames<'_>, _: Load) -> Option<FrameId> {
            self.0.last_evictable(frames)
        }
        fn on_remove(&mut self, _: Frames<'_>, frame: FrameId) {
            self.0.remove(frame);
        }
        fn resize(&mut self, _: Frames<'_>) -> bool {
            true
        }
    }

    let policy = Policy::custom("careless", |frames| Careless(List::new(frames)));
    assert!(conformance::check(&policy).unwrap_err().problem.contains("panicked"));
}
