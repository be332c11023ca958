use super::{Model, Page};

#[derive(Clone, Copy, PartialEq)]
enum State {
    Hot,
    ColdOnTest,
    Cold,
    /// The page was evicted at the given time, and is still in its test period.
    Ghost(u64),
}

#[derive(Clone, Copy)]
struct Node {
    page: Page,
    state: State,
    referenced: bool,
}

/// The paper's one list, oldest first. Each hand is found by searching from the old end.
pub(super) struct ClockPro {
    list: Vec<Node>,
    frames: usize,
    max_ghosts: usize,
    cold_target: usize,
    has_evicted: bool,
    last_loaded: Option<Page>,
}

fn min_cold(frames: usize) -> usize {
    if frames <= 2 { 1 } else { (frames / 100).max(2) }
}

impl ClockPro {
    pub(super) fn new(frames: usize, max_ghosts: usize) -> Self {
        let (list, cold_target) = (Vec::new(), min_cold(frames));
        Self { list, frames, max_ghosts, cold_target, has_evicted: false, last_loaded: None }
    }

    fn move_to_head(&mut self, page: Page, state: State) {
        self.list.retain(|node| node.page != page);
        self.list.push(Node { page, state, referenced: false });
    }

    fn hot_is_full(&self) -> bool {
        let hot = self.list.iter().filter(|node| node.state == State::Hot).count();
        hot >= self.frames - self.cold_target
    }

    fn end_test(&mut self, at: usize) {
        self.cold_target = (self.cold_target - 1).max(min_cold(self.frames));
        match self.list[at].state {
            State::ColdOnTest => self.list[at].state = State::Cold,
            _ => _ = self.list.remove(at),
        }
    }

    /// Ends test periods up to the next hot page, unless `candidate` comes first.
    fn hot_hand(&mut self, candidate: Page) -> Option<Node> {
        loop {
            let at = self.list.iter().position(|node| node.state != State::Cold).unwrap();
            match self.list[at] {
                node if node.page == candidate => return None,
                node if node.state == State::Hot => return Some(node),
                _ => self.end_test(at),
            }
        }
    }

    fn demote_one(&mut self, candidate: Page) -> bool {
        while let Some(node) = self.hot_hand(candidate) {
            if !node.referenced {
                self.move_to_head(node.page, State::Cold);
                self.hot_hand(candidate);
                return true;
            }
            self.move_to_head(node.page, State::Hot);
        }
        false
    }

    /// Handles an access to `page` in its test period. The page becomes hot unless the hot hand
    /// reaches it first.
    fn promote(&mut self, page: Page) {
        self.cold_target = (self.cold_target + 1).min((self.frames * 99 / 100).max(1));
        while self.hot_is_full() {
            if !self.demote_one(page) {
                return self.move_to_head(page, State::ColdOnTest);
            }
        }
        self.move_to_head(page, State::Hot);
    }

    fn test_hand(&mut self) {
        let ghosts = self.list.iter().enumerate().filter_map(|(at, node)| match node.state {
            State::Ghost(since) => Some((since, at)),
            _ => None,
        });
        if ghosts.clone().count() > self.max_ghosts {
            self.end_test(ghosts.min().unwrap().1);
        }
    }

    fn oldest_unpinned(&self, states: &[State], pinned: &[Page]) -> Option<usize> {
        self.list.iter().position(|n| states.contains(&n.state) && !pinned.contains(&n.page))
    }
}

impl Model for ClockPro {
    fn hit(&mut self, page: Page, _now: u64) {
        if self.last_loaded != Some(page) {
            self.list.iter_mut().find(|node| node.page == page).unwrap().referenced = true;
        }
    }

    fn evict(&mut self, pinned: &[Page], now: u64) -> Page {
        self.has_evicted = true;
        let at = loop {
            let Some(at) = self.oldest_unpinned(&[State::Cold, State::ColdOnTest], pinned) else {
                break self.oldest_unpinned(&[State::Hot], pinned).unwrap();
            };
            match self.list[at] {
                Node { referenced: false, .. } => break at,
                Node { page, state: State::ColdOnTest, .. } => self.promote(page),
                Node { page, .. } => self.move_to_head(page, State::ColdOnTest),
            }
        };
        let page = self.list[at].page;
        if self.list[at].state == State::Cold {
            self.list.remove(at);
        } else {
            self.list[at].state = State::Ghost(now);
            self.test_hand();
        }
        page
    }

    fn load(&mut self, page: Page, _now: u64) {
        self.last_loaded = Some(page);
        if self.list.iter().any(|node| node.page == page) {
            self.promote(page);
        } else if self.has_evicted || self.hot_is_full() {
            self.move_to_head(page, State::ColdOnTest);
        } else {
            self.move_to_head(page, State::Hot);
        }
    }

    fn discard(&mut self, page: Page) {
        self.list.retain(|node| node.page != page);
    }
}
