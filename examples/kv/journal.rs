//! Connects the buffer pool to the write-ahead log (WAL). This file changes pages and runs
//! recovery.
//!
//! Every change takes the same three steps:
//!
//! 1. [Reserve](Journal::reserve) space in the log. Do this before taking any latch, because it may
//!    have to wait for a checkpoint.
//! 2. Latch or allocate all the pages. Any step up to here may fail, because nothing has changed
//!    yet.
//! 3. [Commit](commit): append one log record for all the pages, and then change each page and set
//!    its LSN.
//!
//! The pool enforces the WAL rule, so it writes no page before the page's log record is durable. It
//! also tracks the redo point, which is the oldest record that recovery could need. Step 3 cannot
//! fail, so no change is ever half done, and the log needs no undo records.

use std::io;
use std::sync::Arc;

use bufpool::{BufferPool, FileOptions, PageFile, PoolFile, WriteGuard};
use serde::{Deserialize, Serialize};

use crate::checkpointer::{Checkpointer, Mode};
use crate::log::{Log, LogFile, Reservation};
use crate::node::{Cell, Node};

/// A change to one page. A log record is a list of changes, each with its page number.
#[derive(Serialize, Deserialize)]
pub(crate) enum Change<'a> {
    /// Replaces the entire contents of the page. This is always the first change to a newly
    /// allocated page.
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
    /// Both [`commit`] and recovery call this, so they always produce the same page.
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

/// Logs and applies `changes`, which must be to distinct pages. After a crash, either all of them
/// survive or none does.
///
/// The write guards are held from before the record gets its LSN until the pages carry that LSN.
/// The pool counts held guards in its redo point, so the redo point cannot move past this record in
/// between.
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
            // Freeing flushes the log first. If that fails, the page stays allocated until the next
            // recovery frees it.
            _ = page.free();
        }
    }
}

pub(crate) struct Journal {
    pub(crate) file: PoolFile,
    pub(crate) log: Arc<Log>,
    /// The number of log records that recovery replayed.
    pub(crate) replayed: usize,
    pub(crate) checkpointer: Checkpointer,
}

impl Journal {
    /// Attaches `pages` to the pool, and replays the log onto them.
    pub(crate) fn recover(
        pool: &BufferPool,
        pages: PageFile,
        log: Box<dyn LogFile>,
        checkpoints: Mode,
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
        let checkpointer = Checkpointer::new(file.clone(), log.clone(), checkpoints);
        Ok(Self { file, log, replayed: records.len(), checkpointer })
    }

    /// Reserves log space for one record. This may wait for a checkpoint to make progress.
    pub(crate) fn reserve(&self) -> io::Result<Reservation<'_>> {
        self.checkpointer.reserve()
    }
}

/// Applies a logged change, unless the page's LSN shows that the page already has it. Redo is thus
/// idempotent, and a crash during recovery does no harm.
fn redo(file: &PoolFile, number: u64, change: &Change<'_>, lsn: u64) -> bufpool::Result<()> {
    match change {
        Change::Free => return file.redo_free(number, lsn),
        Change::Format { .. } => file.redo_allocate(number)?,
        // Skip the change if a later record freed the page and that free is durable. The page is
        // then either not allocated, or allocated again and still blank.
        _ if !file.is_allocated(number) || file.read(number)?.lsn() == 0 => return Ok(()),
        _ => {}
    }
    let mut page = file.write(number)?;
    if page.lsn() < lsn {
        change.apply(&mut page, lsn);
    }
    Ok(())
}
