use super::{Model, Page};

/// Both lists are oldest first.
pub(super) struct Slru {
    probation: Vec<Page>,
    protected: Vec<Page>,
    protected_limit: usize,
}

impl Slru {
    pub(super) fn new(protected_limit: usize) -> Self {
        Self { probation: Vec::new(), protected: Vec::new(), protected_limit }
    }
}

impl Model for Slru {
    fn hit(&mut self, page: Page, _now: u64) {
        self.discard(page);
        self.protected.push(page);
        if self.protected.len() > self.protected_limit {
            self.probation.push(self.protected.remove(0));
        }
    }

    fn evict(&mut self, pinned: &[Page], _now: u64) -> Page {
        let mut pages = self.probation.iter().chain(&self.protected);
        let page = *pages.find(|page| !pinned.contains(page)).unwrap();
        self.discard(page);
        page
    }

    fn load(&mut self, page: Page, _now: u64) {
        self.probation.push(page);
    }

    fn discard(&mut self, page: Page) {
        self.probation.retain(|&other| other != page);
        self.protected.retain(|&other| other != page);
    }
}
