//! The pool that the program has registered, or one like it in a child of `fork` (rule 12).

use bufpool::os::{Mutex, PerProcess, Process};
use bufpool::{BufferPool, RawFileOptions};
use bufpool_sqlite_core::PoolSource;

pub(crate) struct GivenPool {
    pool: BufferPool,
    options: RawFileOptions,
    process: Process,
    forked: PerProcess<Mutex<Option<BufferPool>>>,
}

impl GivenPool {
    pub(crate) fn new(pool: &BufferPool, options: RawFileOptions) -> Self {
        Self { pool: pool.clone(), options, process: Process::current(), forked: PerProcess::new() }
    }

    /// If the pool can't be built, the next call tries again.
    fn of_child(&self) -> bufpool::Result<BufferPool> {
        Ok(match &mut *self.forked.get_or_init(Mutex::default).lock() {
            Some(pool) => pool.clone(),
            unbuilt => unbuilt.insert(self.pool.settings().build()?).clone(),
        })
    }
}

impl PoolSource for GivenPool {
    fn pool(&self) -> bufpool::Result<(BufferPool, RawFileOptions)> {
        let pool = if self.process.is_current() { self.pool.clone() } else { self.of_child()? };
        Ok((pool, self.options.clone()))
    }
}
