//! The pages of a database that has been closed. They hold neither a descriptor nor a lock, and the
//! pool evicts them like any others.

use std::sync::Arc;

use bufpool::{PoolFile, RawFile};

use super::Locking;
use super::fingerprint::Fingerprint;
use super::pooled_file::PooledFile;
use crate::error::Result;

pub(crate) struct KeptPages {
    pub(super) file: Arc<PooledFile>,
    /// Any write to the file makes it differ from this. If there is no such fingerprint, no page is
    /// kept, but the file keeps its id in the pool's traces.
    fingerprint: Option<Fingerprint>,
    /// Pages that were read without the lock may be from the middle of another's transaction.
    were_locked: bool,
}

impl KeptPages {
    pub(super) fn close(
        file: Arc<PooledFile>,
        fingerprint: Option<Fingerprint>,
        were_locked: bool,
    ) -> Result<Self> {
        file.store.close();
        if fingerprint.is_none() {
            file.discard()?;
        }
        Ok(Self { file, fingerprint, were_locked })
    }

    pub(crate) fn pages(&self) -> &PoolFile {
        self.file.bytes.pages()
    }

    /// Connects the pages to their file again, or discards them if `current` shows a change.
    pub(super) fn reopen(
        self,
        opened: RawFile,
        current: &mut Fingerprint,
        locking: Locking,
    ) -> Result<Arc<PooledFile>> {
        self.file.store.reopen(|| Ok(opened))?;
        let is_usable = self.were_locked || locking == Locking::Skipped;
        match self.fingerprint.filter(|kept| is_usable && kept == current) {
            // This one knows that its tick is over.
            Some(kept) => *current = kept,
            None => self.file.discard()?,
        }
        Ok(self.file)
    }
}
