//! Memcached's segmented LRU: hot, warm and cold.
//!
//! New pages pass through the hot queue. A page becomes *active* at its second hit. When it reaches
//! the end of the hot or the warm queue, an active page goes to the front of warm and any other to
//! cold. Victims come from cold, where a page that becomes active moves to warm at once.
//!
//! Memcached moves items in a background thread, by their age as well as by the queues' sizes, and
//! has queues for each size of item. Here pages move at once, and by the queues' sizes alone.

use bufpool::policy::{FrameId, Frames, List, Load, PolicyKind, Replacer, Section, Setting};

use super::parts::{check, check_lists, pins_aside, section};

// The defaults are memcached's, as is the rule that hot and warm must leave some frames for cold.
pub(super) const KIND: PolicyKind = PolicyKind::new(
    "memcached",
    "Memcached's hot, warm and cold queues",
    &[
        Setting::integer("hot-pct", "20", 1, 40, "the hot queue's share of the frames"),
        Setting::integer("warm-pct", "40", 1, 55, "the warm queue's share of the frames"),
    ],
    |settings, frames| {
        let share = |name| (frames as u64 * settings.integer(name) / 100) as usize;
        Box::new(Memcached {
            hot: List::new(frames),
            warm: List::new(frames),
            cold: List::new(frames),
            hot_limit: share("hot-pct"),
            warm_limit: share("warm-pct"),
            states: vec![State::Unfetched; frames],
        })
    },
);

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Unfetched,
    Fetched,
    Active,
}

struct Memcached {
    hot: List,
    warm: List,
    cold: List,
    hot_limit: usize,
    warm_limit: usize,
    states: Vec<State>,
}

impl Memcached {
    /// Shrinks hot and warm to their limits. This terminates, as each move to warm consumes a hit.
    fn rebalance(&mut self) {
        while let Some(frame) = self.overflow() {
            if self.states[frame] == State::Active {
                self.move_to_warm(frame);
            } else {
                self.cold.push_front(frame);
            }
        }
    }

    fn overflow(&mut self) -> Option<FrameId> {
        if self.hot.len() > self.hot_limit {
            self.hot.pop_back()
        } else if self.warm.len() > self.warm_limit {
            self.warm.pop_back()
        } else {
            None
        }
    }

    fn move_to_warm(&mut self, frame: FrameId) {
        self.states[frame] = State::Fetched;
        self.warm.push_front(frame);
    }

    fn coldest_first(&self) -> impl Iterator<Item = FrameId> {
        [&self.cold, &self.hot, &self.warm].into_iter().flat_map(|queue| queue.iter().rev())
    }
}

impl Replacer for Memcached {
    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.states[frame] = State::Unfetched;
        self.hot.push_front(frame);
        self.rebalance();
    }

    fn on_hit(&mut self, _frames: Frames<'_>, frame: FrameId) {
        let state = &mut self.states[frame];
        *state = if *state == State::Unfetched { State::Fetched } else { State::Active };
        if *state == State::Active && self.cold.remove(frame) {
            self.move_to_warm(frame);
            self.rebalance();
        }
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        List::last_evictable_of([&mut self.cold, &mut self.hot, &mut self.warm], frames)
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        for queue in [&mut self.cold, &mut self.hot, &mut self.warm] {
            queue.remove(frame);
        }
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        self.coldest_first().all(visit);
    }

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        let state = |frame: FrameId| match self.states[frame] {
            State::Unfetched => "",
            State::Fetched => "fetched",
            State::Active => "active",
        };
        [("hot", &self.hot), ("warm", &self.warm), ("cold", &self.cold)]
            .map(|(name, queue)| {
                section(format!("{name}, newest first"), frames, queue.iter(), state)
            })
            .into()
    }

    fn reason(&self, _frames: Frames<'_>, frame: FrameId) -> String {
        if !self.cold.contains(frame) {
            return "every cold page is pinned, and it is next in line".to_owned();
        }
        format!("it is the oldest cold page{}", pins_aside(frame, self.cold.back()))
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        let within = self.hot.len() <= self.hot_limit && self.warm.len() <= self.warm_limit;
        check(within, "hot and warm must not exceed their shares")?;
        check_lists(frames, self.coldest_first())
    }
}
