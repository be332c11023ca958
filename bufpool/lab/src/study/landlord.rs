//! Landlord (Young, 1998), for pages whose misses differ in cost.
//!
//! A page receives its miss cost as credit. To free a frame, every page pays rent until one has no
//! credit left, and that page is evicted. With equal costs this is LRU, or FIFO if hits do not
//! restore credit.
//!
//! The paper also weighs sizes, and may evict several objects at once. Here all pages have the same
//! size. A pinned page without credit stays, and is evicted first once it is unpinned.

use bufpool::policy::{FrameId, Frames, Load, PageId, PolicyKind, Replacer, Section, Setting};

use super::parts::{COSTS, Costs, Ranking, check_lists, pins_aside, section};

pub(super) const KIND: PolicyKind = PolicyKind::new(
    "landlord",
    "Charges every page rent, so that pages with costly misses stay longer",
    &[COSTS, Setting::flag("refresh", "on", "whether a hit restores a page's credit")],
    |settings, frames| {
        let (costs, refresh) = (Costs::new(settings), settings.flag("refresh"));
        Box::new(Landlord { paid_until: Ranking::new(frames), rent: 0, costs, refresh })
    },
);

struct Landlord {
    /// The value of `rent` at which each page's credit runs out. Charging all pages is one
    /// addition.
    paid_until: Ranking<u64>,
    /// The total rent charged per frame so far.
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
        vec![section("pages, least credit first", frames, self.paid_until.iter(), credit)]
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
