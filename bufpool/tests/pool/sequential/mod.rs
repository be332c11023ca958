//! Automatic read-ahead.

mod obstacles;
mod patterns;

use std::sync::Arc;

use bufpool::{BufferPool, FileOptions, PoolBuilder, PoolFile};

use crate::support::*;

fn attach_ahead(pool: &BufferPool, pages: u64) -> (PoolFile, Arc<Store>) {
    let store = Store::new(pages, None);
    (pool.attach_with(store.clone(), FileOptions::new().read_ahead(true)).unwrap(), store)
}

fn open_ahead(pool: PoolBuilder, pages: u64) -> (PoolFile, Arc<Store>) {
    attach_ahead(&pool.build().unwrap(), pages)
}

fn read_sizes(store: &Store) -> Vec<usize> {
    store.calls.of(Op::Read).iter().map(Vec::len).collect()
}
