//! The randomised marking algorithm (Fiat, Karp, Luby, McGeoch, Sleator and Young, 1991).
//!
//! Each access marks a page, and the victim is drawn at random from the unmarked pages. When none
//! is left, a new phase clears every mark. With k frames, its expected misses are at most about 2
//! ln k times the optimum's. No deterministic policy can guarantee better than k times.
//!
//! The paper has no pins. Here a phase also ends when all the unmarked pages are pinned.

use bufpool::policy::{FrameId, Frames, Load, PolicyKind, Replacer, Section};
use fastrand::Rng;

use super::parts::{SEED, check, draw, section, seeded};

pub(super) const KIND: PolicyKind = PolicyKind::new(
    "marker",
    "Evicts at random among the pages not accessed in this phase",
    &[SEED],
    |settings, frames| {
        let (order, positions) = ((0..frames).collect(), (0..frames).collect());
        Box::new(Marker { rng: seeded(settings), order, positions, unmarked: 0 })
    },
);

struct Marker {
    rng: Rng,
    /// Every frame, the unmarked ones first, so that one assignment to `unmarked` clears all marks.
    order: Vec<FrameId>,
    /// Where each frame is in `order`.
    positions: Vec<usize>,
    unmarked: usize,
}

impl Marker {
    fn mark(&mut self, frame: FrameId) {
        let position = self.positions[frame];
        if position < self.unmarked {
            self.unmarked -= 1;
            self.positions.swap(frame, self.order[self.unmarked]);
            self.order.swap(position, self.unmarked);
        }
    }

    fn draw_unmarked(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        let is_evictable = |position: usize| frames.is_evictable(self.order[position]);
        draw(&mut self.rng, self.unmarked, is_evictable).map(|position| self.order[position])
    }
}

impl Replacer for Marker {
    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.mark(frame);
    }

    fn on_hit(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.mark(frame);
    }

    fn on_first_use(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.mark(frame);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        self.draw_unmarked(frames).or_else(|| {
            self.unmarked = self.order.len();
            self.draw_unmarked(frames)
        })
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        // An empty frame counts as marked, which keeps it out of the draw.
        self.mark(frame);
    }

    fn next_victims(&self, frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        self.order.iter().copied().filter(|&frame| frames.page(frame).is_some()).all(visit);
    }

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        let (unmarked, marked) = self.order.split_at(self.unmarked);
        [("marked", marked), ("unmarked", unmarked)]
            .map(|(title, part)| section(title, frames, part.iter().copied(), |_| ""))
            .into()
    }

    fn reason(&self, _frames: Frames<'_>, _frame: FrameId) -> String {
        match self.unmarked {
            all if all == self.order.len() => {
                "a new phase cleared every mark, and it was drawn at random".to_owned()
            }
            1 => "it is the only unmarked page".to_owned(),
            count => format!("it was drawn at random from the {count} unmarked pages"),
        }
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        let mut positions = self.order.iter().enumerate();
        check(
            positions.all(|(position, &frame)| self.positions[frame] == position),
            "each frame must be at its recorded position",
        )?;
        let mut unmarked = self.order[..self.unmarked].iter();
        check(
            unmarked.all(|&frame| frames.page(frame).is_some()),
            "an unmarked frame must hold a page",
        )
    }
}
