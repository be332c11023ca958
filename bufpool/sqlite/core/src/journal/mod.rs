//! A database's rollback journal, whose writes are batched and whose syncs are deferred.
//!
//! Each time that a transaction outgrows SQLite's cache, SQLite syncs the journal and then spills
//! pages. Here those pages only reach the pool, so the sync can wait until one of them is written
//! to the file. That is the WAL rule (rule 5), with the journal as the log: each sync that SQLite
//! asks for takes the next LSN. A transaction that fits in the pool thus syncs as often as one that
//! fits in SQLite's cache.

mod transaction;

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use bufpool::WriteAheadLog;
use bufpool::os::Mutex;

use self::transaction::{Transaction, WriteKind};
use crate::error::Result;
use crate::log_file::LogFile;

/// Each method takes the journal file that a connection has open. Only that of the current write
/// transaction has anything deferred, and calls on any other go straight to the file.
#[derive(Default)]
pub(crate) struct Journal {
    transaction: Mutex<Option<Transaction>>,
    /// The two LSNs change only under the lock.
    requested_lsn: AtomicU64,
    durable_lsn: AtomicU64,
}

fn on_file<'a>(slot: &'a mut Option<Transaction>, file: &LogFile) -> Option<&'a mut Transaction> {
    slot.as_mut().filter(|transaction| transaction.is_on(file))
}

impl Journal {
    pub(crate) fn read(&self, file: &LogFile, buffer: &mut [u8], offset: u64) -> Result<usize> {
        match on_file(&mut self.transaction.lock(), file) {
            Some(transaction) => transaction.read(buffer, offset),
            None => file.read(buffer, offset),
        }
    }

    pub(crate) fn len(&self, file: &LogFile) -> Result<u64> {
        on_file(&mut self.transaction.lock(), file).map_or_else(|| file.len(), |it| it.len())
    }

    pub(crate) fn write(&self, file: &Arc<LogFile>, bytes: &[u8], offset: u64) -> Result<()> {
        let mut slot = self.transaction.lock();
        match (WriteKind::of(bytes, offset), on_file(&mut slot, file)) {
            (WriteKind::RecordCount(count), Some(transaction)) => {
                transaction.write_count(count, offset)
            }
            (WriteKind::Other, Some(transaction)) if transaction.may_buffer(offset) => {
                transaction.write(bytes, offset)
            }
            (WriteKind::FirstHeader, _) => {
                self.end(&mut slot)?;
                *slot = Some(Transaction::begin(Arc::clone(file), bytes));
                Ok(())
            }
            // Such as zeroing the header. That commits, so the sync after it must not be deferred.
            (_, Some(_)) => self.end(&mut slot).and_then(|()| file.write(bytes, offset)),
            (_, None) => file.write(bytes, offset),
        }
    }

    pub(crate) fn truncate(&self, file: &LogFile, len: u64) -> Result<()> {
        self.end_if_on(file)?;
        file.set_len(len)
    }

    pub(crate) fn sync(&self, file: &LogFile) -> Result<()> {
        let mut slot = self.transaction.lock();
        let Some(transaction) = on_file(&mut slot, file) else { return file.sync() };
        transaction.request_sync();
        self.requested_lsn.fetch_add(1, Release);
        Ok(())
    }

    /// If the journal can't be completed, nothing could undo the transaction's pages in the pool.
    /// This then calls `discard_pages`. Until that succeeds, none of them is written.
    pub(crate) fn close(&self, file: &LogFile, discard_pages: impl FnOnce() -> bool) -> Result<()> {
        self.end_if_on(file).inspect_err(|_| {
            // Not under the lock, for which a thread that is writing those pages may be waiting.
            if discard_pages() {
                let mut slot = self.transaction.lock();
                self.durable_lsn.store(self.requested_lsn.load(Acquire), Release);
                *slot = None;
            }
        })
    }

    /// Prepares for a write to the database, and returns the LSN of that change.
    pub(crate) fn before_page_write(&self) -> Result<u64> {
        self.transaction.lock().as_mut().map_or(Ok(()), Transaction::before_page_write)?;
        Ok(self.requested_lsn.load(Acquire))
    }

    pub(crate) fn has_deferred_sync(&self) -> bool {
        self.durable_lsn.load(Acquire) < self.requested_lsn.load(Acquire)
    }

    /// Does the syncs that SQLite has asked for.
    pub(crate) fn flush(&self) -> Result<()> {
        self.flush_locked(&mut self.transaction.lock())
    }

    fn flush_locked(&self, slot: &mut Option<Transaction>) -> Result<()> {
        slot.as_mut().map_or(Ok(()), Transaction::do_deferred)?;
        self.durable_lsn.store(self.requested_lsn.load(Acquire), Release);
        Ok(())
    }

    fn end_if_on(&self, file: &LogFile) -> Result<()> {
        let mut slot = self.transaction.lock();
        if on_file(&mut slot, file).is_some() { self.end(&mut slot) } else { Ok(()) }
    }

    fn end(&self, slot: &mut Option<Transaction>) -> Result<()> {
        slot.as_mut().map_or(Ok(()), Transaction::write_buffer)?;
        self.flush_locked(slot)?;
        *slot = None;
        Ok(())
    }
}

impl WriteAheadLog for Journal {
    fn durable_lsn(&self) -> u64 {
        self.durable_lsn.load(Acquire)
    }

    fn flush_to(&self, _: u64) -> io::Result<()> {
        self.flush()
            .map_err(|error| io::Error::other(error.reason.unwrap_or_default().into_string()))
    }
}
