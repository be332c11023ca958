//! Allows one attachment at a time for each writable store, across all pools of the process. Two
//! attachments would each cache a copy of a page, and overwrite each other's changes (rule 1).

use std::collections::BTreeSet;

use crate::PageStore;
use crate::os::{Mutex, PerProcess};

/// Must be dropped before the store is, because another store may then get the same address.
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
