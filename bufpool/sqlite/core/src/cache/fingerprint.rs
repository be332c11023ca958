//! Detects that a program which takes no lock, such as `cp`, has written to a file.
//!
//! SQLite's change counter is not enough, because WAL mode does not update it, and two databases
//! may have the same value. A fingerprint therefore holds the file's length and timestamps. Two
//! writes within one tick of the file system's clock can get the same timestamps, so the database
//! header is compared as well until that tick is over.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

/// The size of a database's header, which holds the change counter.
pub(crate) const HEADER_SIZE: usize = 100;

/// This is well above one tick of a kernel's coarse clock.
const TICK: Duration = Duration::from_millis(50);
/// The tick for file systems whose timestamps have a resolution of one or two seconds.
const LONG_TICK: Duration = Duration::from_secs(3);

/// The length, timestamps and header of a file at one moment.
pub(crate) struct Fingerprint {
    status: Status,
    header: [u8; HEADER_SIZE],
    /// Whether any further write is sure to change the status.
    is_tick_over: AtomicBool,
}

impl PartialEq for Fingerprint {
    fn eq(&self, other: &Self) -> bool {
        (&self.status, &self.header) == (&other.status, &other.header)
    }
}

/// Times are in seconds and nanoseconds.
#[derive(PartialEq, Eq)]
struct Status {
    len: u64,
    modified: (i64, i64),
    /// Unlike the modification time, this time cannot be restored by `cp -p`.
    changed: (i64, i64),
}

impl Status {
    fn of(file: &File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        Ok(Self {
            len: metadata.len(),
            modified: (metadata.mtime(), metadata.mtime_nsec()),
            changed: (metadata.ctime(), metadata.ctime_nsec()),
        })
    }

    fn is_tick_over(&self) -> bool {
        let (seconds, nanoseconds) = self.changed;
        let changed = Duration::new(seconds.max(0) as u64, nanoseconds as u32);
        let tick = if nanoseconds == 0 { LONG_TICK } else { TICK };
        SystemTime::UNIX_EPOCH.elapsed().is_ok_and(|now| now > changed + tick)
    }
}

impl Fingerprint {
    pub(crate) fn of(file: &File) -> io::Result<Self> {
        let status = Status::of(file)?;
        Ok(Self { status, header: header(file)?, is_tick_over: AtomicBool::new(false) })
    }

    pub(crate) fn file_len(&self) -> u64 {
        self.status.len
    }

    /// Returns whether `file` is unchanged. A change of name, owner or permissions counts as a
    /// write.
    pub(crate) fn matches(&self, file: &File) -> io::Result<bool> {
        if Status::of(file)? != self.status {
            return Ok(false);
        }
        if self.is_tick_over.load(Relaxed) {
            return Ok(true);
        }
        // Read the clock first, so that the last comparison of the header happens after the tick
        // has ended.
        let is_tick_over = self.status.is_tick_over();
        let matches = header(file)? == self.header;
        self.is_tick_over.store(matches && is_tick_over, Relaxed);
        Ok(matches)
    }

    /// Returns this fingerprint if any write from now on is sure to make `file` differ from it.
    pub(crate) fn if_conclusive(self, file: &File) -> Option<Self> {
        let is_tick_over = || self.is_tick_over.load(Relaxed);
        (is_tick_over() || self.matches(file).is_ok() && is_tick_over()).then_some(self)
    }
}

/// Reads the database header. Returns zeros if the file is too short to have one.
fn header(file: &File) -> io::Result<[u8; HEADER_SIZE]> {
    let mut header = [0; HEADER_SIZE];
    match file.read_exact_at(&mut header, 0) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok([0; HEADER_SIZE]),
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => header_with_direct_io(file),
        outcome => outcome.map(|()| header),
    }
}

fn header_with_direct_io(file: &File) -> io::Result<[u8; HEADER_SIZE]> {
    #[repr(align(4096))]
    struct Block([u8; 4096]);
    let mut block = Box::new(Block([0; 4096]));
    rustix::io::retry_on_intr(|| rustix::io::pread(file, &mut block.0, 0))?;
    Ok(*block.0.first_chunk().expect("a block is larger than the header"))
}
