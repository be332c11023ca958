//! Landlord (Young, 1998), for pages whose misses differ in cost.
//!
//! A page gets its cost as credit. To make room, every page pays rent until one has nothing left,
//! and that one leaves. With equal costs this is LRU, or FIFO if hits do not restore credit.
//!
//! The paper also weighs sizes, which pages do not differ in, and may evict several at once. Here a
//! pinned page that cannot pay stays, and leaves first once it is free.

use bufpool::policy::{FrameId, Frames, Load, PageId, PolicyKind, Replacer, Section, Setting};

use super::parts::{COSTS, Costs, Ranking, check_lists, pins_aside, section};

pub(super) const KIND: PolicyKind = PolicyKind::new(
    "landlord",
    "Charges every page rent, so that those costly to fetch stay longer",
    &[COSTS, Setting::flag("refresh", "on", "whether a hit restores a page's credit")],
    |settings, frames| {
        let (costs, refresh) = (Costs::new(settings), settings.flag("refresh"));
        Box::new(Landlord { paid_until: Ranking::new(frames), rent: 0, costs, refresh })
    },
);

struct Landlord {
    /// The `rent` at which each page's credit runs out. Charging them all is then one addition.
    paid_until: Ranking<u64>,
    /// All that has been charged for a frame so far.
    rent: u64,
    costs: Costs,
    refresh: bool,
}

impl Landlord {
    fn credit(&self, frame: FrameId) -> u64 {
        self.paid_until.score(frame).saturating_sub(self.rent)
    }

    fn give_credit(&mut self, frame: FrameId, page: PageId) {
        self.paid_until.set(frame, self.rent.saturating_add(self.costs.of(page)));
    }
}

impl Replacer for Landlord {
    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, load: Load) {
        self.give_credit(frame, load.page);
    }

    fn on_hit(&mut self, frames: Frames<'_>, frame: FrameId) {
        if self.refresh
            && let Some(page) = frames.page(frame)
        {
            self.give_credit(frame, page);
        }
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        self.paid_until.lowest_evictable(frames)
    }

    fn on_evict(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.rent += self.credit(frame);
        self.on_remove(frames, frame);
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.paid_until.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        self.paid_until.iter().all(visit);
    }

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        let credit = |frame| format!("credit {}", self.credit(frame));
        vec![section("pages, poorest first", frames, self.paid_until.iter(), credit)]
    }

    fn reason(&self, _frames: Frames<'_>, frame: FrameId) -> String {
        let aside = pins_aside(frame, self.paid_until.iter().next());
        match self.credit(frame) {
            0 => format!("it was the first to run out of credit{aside}"),
            rent => {
                format!("every page pays a rent of {rent}, and it is the first to run out{aside}")
            }
        }
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        check_lists(frames, self.paid_until.iter())
    }
}
