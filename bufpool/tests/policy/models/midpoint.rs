use super::{Model, Page};

struct Node {
    page: Page,
    first_access: u64,
    evictions_at_head: usize,
}

/// One list, head first, of which the first `young` pages are young.
pub(super) struct Midpoint {
    list: Vec<Node>,
    young: usize,
    frames: usize,
    ratio: usize,
    old_time: u64,
    evictions: usize,
}

impl Midpoint {
    pub(super) fn new(frames: usize, old_pct: usize, old_time: u64) -> Self {
        let ratio = old_pct * 1024 / 100;
        Self { list: Vec::new(), young: 0, frames, ratio, old_time, evictions: 0 }
    }

    fn position(&self, page: Page) -> usize {
        self.list.iter().position(|node| node.page == page).unwrap()
    }

    fn remove(&mut self, at: usize) -> Node {
        self.young -= usize::from(at < self.young);
        self.list.remove(at)
    }

    fn move_boundary(&mut self) {
        let length = self.list.len();
        let [tolerance, min_young] = [20, 25].map(|pages| pages.min(pages * length / 512));
        let target = (length * self.ratio / 1024).min(length - min_young).max(1);
        let old = (length - self.young).clamp(target.saturating_sub(tolerance), target + tolerance);
        self.young = length - old;
    }
}

impl Model for Midpoint {
    fn hit(&mut self, page: Page, now: u64) {
        let at = self.position(page);
        let (node, is_old) = (&self.list[at], at >= self.young);
        let moves = if is_old && self.old_time > 0 {
            now - node.first_access >= self.old_time
        } else {
            self.evictions - node.evictions_at_head >= self.frames * (1024 - self.ratio) / 4096
        };
        if moves || self.evictions == 0 {
            let node = self.remove(at);
            self.list.insert(0, Node { evictions_at_head: self.evictions, ..node });
            self.young += 1;
            if is_old {
                self.move_boundary();
            }
        }
    }

    fn evict(&mut self, pinned: &[Page], _now: u64) -> Page {
        self.evictions += 1;
        self.remove(self.list.iter().rposition(|node| !pinned.contains(&node.page)).unwrap()).page
    }

    fn load(&mut self, page: Page, now: u64) {
        self.list.insert(self.young, Node { page, first_access: now, evictions_at_head: 0 });
        self.move_boundary();
    }

    fn discard(&mut self, page: Page) {
        self.remove(self.position(page));
    }
}
