use super::{Model, Page};

/// Both lists are oldest first.
pub(super) struct Slru {
    probationary: Vec<Page>,
    protected: Vec<Page>,
    protected_limit: usize,
}

impl Slru {
    pub(super) fn new(protected_limit: usize) -> Self {
        Self { probationary: Vec::new(), protected: Vec::new(), protected_limit }
    }
}

impl Model for Slru {
    fn hit(&mut self, page: Page, _now: u64) {
        self.discard(page);
        self.protected.push(page);
        if self.protected.len() > self.protected_limit {
            self.probationary.push(self.protected.remove(0));
        }
    }

    fn evict(&mut self, pinned: &[Page], _now: u64) -> Page {
        let mut pages = self.probationary.iter().chain(&self.protected);
        let page = *pages.find(|page| !pinned.contains(page)).unwrap();
        self.discard(page);
        page
    }

    fn load(&mut self, page: Page, _now: u64) {
        self.probationary.push(page);
    }

    fn discard(&mut self, page: Page) {
        self.probationary.retain(|&other| other != page);
        self.protected.retain(|&other| other != page);
    }
}
