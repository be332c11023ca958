use super::{Model, Page};

/// The paper's history control block. A reference that has not happened is absent from `history`.
struct Block {
    page: Page,
    history: Vec<u64>,
    last: u64,
    /// Equal histories are told apart by frame.
    frame: usize,
}

pub(super) struct LruK {
    k: usize,
    correlated: u64,
    resident: Vec<Block>,
    /// Oldest first.
    retained: Vec<Block>,
    retained_limit: usize,
    emptied: Vec<usize>,
}

impl LruK {
    pub(super) fn new(k: usize, correlated: u64, retained_limit: usize) -> Self {
        let (resident, retained, emptied) = Default::default();
        Self { k, correlated, resident, retained, retained_limit, emptied }
    }

    fn remove(&mut self, page: Page) -> Block {
        let block = take(&mut self.resident, page).unwrap();
        self.emptied.push(block.frame);
        block
    }
}

fn take(blocks: &mut Vec<Block>, page: Page) -> Option<Block> {
    blocks.iter().position(|block| block.page == page).map(|at| blocks.remove(at))
}

impl Model for LruK {
    fn hit(&mut self, page: Page, now: u64) {
        let block = self.resident.iter_mut().find(|block| block.page == page).unwrap();
        if now - block.last > self.correlated {
            let period = block.last - block.history[0];
            block.history.iter_mut().for_each(|time| *time += period);
            block.history.insert(0, now);
        }
        block.last = now;
    }

    fn evict(&mut self, pinned: &[Page], now: u64) -> Page {
        let unpinned = || self.resident.iter().filter(|block| !pinned.contains(&block.page));
        let eligible = unpinned().filter(|block| now - block.last > self.correlated);
        let victim = eligible.min_by_key(|block| match block.history.get(self.k - 1) {
            None => (0, block.last, 0),
            Some(&time) => (1, time, block.frame),
        });
        let page = victim.or(unpinned().min_by_key(|block| block.last)).unwrap().page;
        let block = self.remove(page);
        self.retained.push(block);
        if self.retained.len() > self.retained_limit {
            self.retained.remove(0);
        }
        page
    }

    fn load(&mut self, page: Page, now: u64) {
        let mut history = take(&mut self.retained, page).map_or(Vec::new(), |block| block.history);
        history.insert(0, now);
        let frame = self.emptied.pop().unwrap_or(self.resident.len());
        self.resident.push(Block { page, history, last: now, frame });
    }

    fn discard(&mut self, page: Page) {
        self.remove(page);
    }
}
