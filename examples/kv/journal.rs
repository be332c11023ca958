//! Where the pool and the log meet: changing pages, checkpoints and recovery.
//!
//! Every change goes the same way:
//!
//! 1. Get [room](Journal::reserve) in the log, before any latch, since that may take a checkpoint.
//! 2. Latch or allocate all the pages. Up to here anything may fail, and nothing has changed.
//! 3. [Commit](commit): append one record for all the pages, then change each and set its LSN.
//!
//! The pool does the rest: it writes no page before its record is durable, and knows which records a
//! crash would still need. No change is ever half done, so there is nothing to undo.

use std::io;
use std::sync::Arc;

use bufpool::{BufferPool, FileOptions, PageFile, PoolFile, WriteGuard};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::log::{Log, LogFile, Reservation};
use crate::node::{Cell, Node};

/// What happens to one page. A record is a list of these, each with its page's number.
#[derive(Serialize, Deserialize)]
pub(crate) enum Change<'a> {
    /// Replaces all that the page held. A page's life starts with this.
    Format {
        level: usize,
        cells: Vec<Cell<'a>>,
    },
    Put {
        key: &'a [u8],
        value: &'a [u8],
    },
    Remove {
        key: &'a [u8],
    },
    Free,
}

impl Change<'_> {
    /// Used by both [`commit`] and recovery, so the two can't disagree.
    fn apply(&self, page: &mut WriteGuard<'_>, lsn: u64) {
        page.set_lsn(lsn);
        let mut node = Node(page);
        match self {
            Self::Format { level, cells } => {
                node.clear(*level);
                cells.iter().for_each(|(key, value)| node.put(key, value));
            }
            Self::Put { key, value } => node.put(key, value),
            Self::Remove { key } => node.remove(key),
            Self::Free => {}
        }
    }
}

/// Makes `changes` to distinct pages, of which a crash keeps all or none.
///
/// The guards are held from before the record has an LSN until the pages carry it. That is how the
/// pool's redo point never passes a record whose pages it has not heard of.
pub(crate) fn commit<'a>(
    reservation: Reservation<'_>,
    changes: impl IntoIterator<Item = (WriteGuard<'a>, Change<'a>)>,
) {
    let changes = Vec::from_iter(changes);
    let record = Vec::from_iter(changes.iter().map(|(page, change)| (page.number(), change)));
    let lsn = reservation.append(&postcard::to_stdvec(&record).expect("a vector can grow"));
    for (mut page, change) in changes {
        change.apply(&mut page, lsn);
        if let Change::Free = change {
            // This flushes the log. If that fails, the next recovery finds the page and frees it.
            _ = page.free();
        }
    }
}

pub(crate) struct Journal {
    pub(crate) file: PoolFile,
    pub(crate) log: Arc<Log>,
    /// How many records recovery went through.
    pub(crate) replayed: usize,
    checkpointing: Mutex<()>,
}

impl Journal {
    /// Attaches `pages`, and brings them up to the end of the log.
    pub(crate) fn recover(
        pool: &BufferPool,
        pages: PageFile,
        log: Box<dyn LogFile>,
    ) -> io::Result<Self> {
        let (log, records) = Log::open(log)?;
        let log = Arc::new(log);
        let file = pool.attach_with(pages, FileOptions::new().log(log.clone()))?;
        for (lsn, record) in &records {
            let changes: Vec<(u64, Change<'_>)> =
                postcard::from_bytes(record).map_err(io::Error::other)?;
            for (number, change) in changes {
                redo(&file, number, &change, *lsn)?;
            }
        }
        Ok(Self { file, log, replayed: records.len(), checkpointing: Mutex::new(()) })
    }

    /// Room for one record. The thread that finds the log half full takes a checkpoint while the others
    /// go on; they wait only if it fills up.
    pub(crate) fn reserve(&self) -> io::Result<Reservation<'_>> {
        if self.log.is_half_full()
            && let Some(_checkpointing) = self.checkpointing.try_lock()
        {
            self.checkpoint()?;
        }
        loop {
            match self.log.reserve() {
                Some(reservation) => return Ok(reservation),
                None => self.checkpoint()?,
            }
        }
    }

    pub(crate) fn checkpoint(&self) -> io::Result<()> {
        self.file.checkpoint()?;
        // Not the end of the log: other threads have gone on changing pages.
        self.log.truncate(self.file.redo_point()?)
    }
}

/// Repeats a change unless the page has it. A crash during recovery does no harm.
fn redo(file: &PoolFile, number: u64, change: &Change<'_>, lsn: u64) -> bufpool::Result<()> {
    match change {
        Change::Free => return file.redo_free(number, lsn),
        Change::Format { .. } => file.redo_allocate(number)?,
        // A later record frees the page, and that has reached the disk. The page is gone, or it has
        // been allocated again and is blank.
        _ if !file.is_allocated(number) || file.read(number)?.lsn() == 0 => return Ok(()),
        _ => {}
    }
    let mut page = file.write(number)?;
    if page.lsn() < lsn {
        change.apply(&mut page, lsn);
    }
    Ok(())
}
