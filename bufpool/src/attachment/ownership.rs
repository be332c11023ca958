//! One attachment at a time for each writable store, in all the pools of the process. Two would each
//! have a copy of a page, and write over the other's changes (rule 1).

use std::collections::BTreeSet;

use crate::PageStore;
use crate::os::{Mutex, PerProcess};

/// Must be dropped before the store is, whose address another may then get.
pub(crate) struct Ownership(Option<usize>);

fn attached() -> &'static Mutex<BTreeSet<usize>> {
    static ADDRESSES: PerProcess<Mutex<BTreeSet<usize>>> = PerProcess::new();
    ADDRESSES.get_or_init(Mutex::default)
}

impl Ownership {
    /// `None` if the store has an owner.
    pub(crate) fn take(store: &dyn PageStore) -> Option<Self> {
        let address = store.store_address().filter(|_| !store.is_read_only());
        address.is_none_or(|address| attached().lock().insert(address)).then(|| Self(address))
    }
}

impl Drop for Ownership {
    fn drop(&mut self) {
        if let Some(address) = self.0 {
            attached().lock().remove(&address);
        }
    }
}
