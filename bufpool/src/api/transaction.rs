//! No-steal transactions, whose changes stay in memory until they are committed.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fmt;

use crate::{ErrorKind, PagePin, PoolFile, Result, WriteGuard};

/// A no-steal transaction: the pool writes none of its pages before [`commit`](Self::commit), so
/// the engine needs no undo log. The pages may belong to any files and pools.
///
/// If the transaction ends in any other way, by an early return, a panic or
/// [`roll_back`](Self::roll_back), each page gets back its previous bytes and LSN, even if those
/// had not been written yet. The rollback needs no I/O, so it can't fail.
///
/// Each changed page occupies a frame, and has a before-image on the heap. Other threads see the
/// changes at once, so the engine must provide isolation. It also needs a log to make the commit
/// atomic across pages.
///
/// ```
/// use bufpool::Transaction;
///
/// # let directory = tempfile::tempdir()?;
/// # let pool = bufpool::BufferPool::builder().frames(64).build()?;
/// # let file = pool.attach(bufpool::PageFile::create(directory.path().join("table"))?)?;
/// let transfer = |from, to| -> bufpool::Result<()> {
///     let transaction = Transaction::new();
///     transaction.write(&file, from)?[0] -= 10;
///     transaction.write(&file, to)?[0] += 10;
///     transaction.commit(); // once the commit record is durable
///     Ok(())
/// };
/// file.allocate()?[0] = 100;
/// assert!(transfer(0, 7).is_err()); // there is no page 7
/// assert_eq!(file.read(0)?[0], 100);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// A transaction can't end while one of its guards is held:
///
/// ```compile_fail,E0505
/// fn early(file: &bufpool::PoolFile) {
///     let transaction = bufpool::Transaction::new();
///     let mut page = transaction.write(file, 0).unwrap();
///     transaction.commit();
///     page[0] = 1;
/// }
/// ```
#[derive(Default)]
#[must_use = "the changes are rolled back when this is dropped"]
pub struct Transaction {
    /// Indexed by the key of each page's frame, which is stable while the page is pinned.
    pages: RefCell<BTreeMap<u64, BeforeImage>>,
}

struct BeforeImage {
    pin: PagePin,
    bytes: Box<[u8]>,
    lsn: u64,
}

impl Transaction {
    /// Begins a transaction.
    pub fn new() -> Self {
        Self::default()
    }

    /// Like [`PoolFile::write`], but also makes the page part of the transaction. To add a new
    /// page, allocate it first, and free it if you roll back.
    ///
    /// # Errors
    /// The same as for `PoolFile::write`, and [`InUse`](ErrorKind::InUse) if the page belongs to
    /// another transaction or has a no-steal pin.
    pub fn write<'a>(&'a self, file: &'a PoolFile, page: u64) -> Result<WriteGuard<'a>> {
        let guard = file.write(page)?;
        if let Entry::Vacant(entry) = self.pages.borrow_mut().entry(guard.frame().key()) {
            if guard.frame().lsns().has_no_steal_pin() {
                let message = "another transaction has changed it, and has not ended";
                return Err(file.attachment().error(ErrorKind::InUse, Some(page), message));
            }
            let pin = guard.pin()?.into_no_steal(false);
            entry.insert(BeforeImage { pin, bytes: Box::from(&*guard), lsn: guard.lsn() });
        }
        Ok(guard)
    }

    /// Keeps the changes, and lets the pool write them.
    pub fn commit(self) {
        self.pages.take();
    }

    /// Undoes the changes, as dropping the transaction does. It waits for other threads' guards on
    /// the pages. If this thread holds a guard on one of them that it took directly from the file,
    /// that page is [poisoned](ErrorKind::Poisoned) instead, so that it is never written.
    pub fn roll_back(self) {}
}

impl Drop for Transaction {
    fn drop(&mut self) {
        self.pages.get_mut().values().for_each(|page| page.pin.restore(&page.bytes, page.lsn));
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("pages", &self.pages.borrow().len()).finish()
    }
}
