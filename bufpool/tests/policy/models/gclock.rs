use super::{Model, Page};

pub(super) struct Gclock {
    frames: Vec<Option<(Page, u32)>>,
    /// Empty frames, the next to be filled last.
    free: Vec<usize>,
    hand: usize,
    max: u32,
}

impl Gclock {
    pub(super) fn new(frames: usize, max: u32) -> Self {
        Self { frames: vec![None; frames], free: (0..frames).rev().collect(), hand: 0, max }
    }
}

impl Model for Gclock {
    fn hit(&mut self, page: Page, _now: u64) {
        let (_, count) = self.frames.iter_mut().flatten().find(|held| held.0 == page).unwrap();
        *count = self.max.min(*count + 1);
    }

    fn evict(&mut self, pinned: &[Page], _now: u64) -> Page {
        loop {
            let frame = self.hand;
            self.hand = (frame + 1) % self.frames.len();
            match self.frames[frame].unwrap() {
                (page, _) if pinned.contains(&page) => {}
                (page, 0) => {
                    self.discard(page);
                    return page;
                }
                (page, count) => self.frames[frame] = Some((page, count - 1)),
            }
        }
    }

    fn load(&mut self, page: Page, _now: u64) {
        self.frames[self.free.pop().unwrap()] = Some((page, 1));
    }

    fn discard(&mut self, page: Page) {
        let frame = self.frames.iter().position(|held| held.is_some_and(|held| held.0 == page));
        self.frames[frame.unwrap()] = None;
        self.free.extend(frame);
    }
}
