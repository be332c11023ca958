//! The redo log, which is a circular buffer in a file of fixed size.
//!
//! Records have the LSNs 1, 2, 3 and so on. Each record also has a position in an endless stream of
//! bytes, and the file holds the most recent part of that stream. The file's header names the first
//! record that is still needed.
//!
//! A record consists of its length, a checksum and its body. The log ends at the first record whose
//! checksum does not match, so a torn record is ignored entirely.
//!
//! The log assumes that the disk writes one 512-byte sector atomically.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use bufpool::WriteAheadLog;
use crc_fast::{CrcAlgorithm, Digest};
use parking_lot::Mutex;

const HEADER_SIZE: u64 = 512;
const PREFIX_SIZE: usize = 8;
/// An upper bound on the size of a record. The largest record is a split, which holds the cells of
/// one page and one more key.
const MAX_RECORD: u64 = 8 << 10;

/// A real file, or one on the simulated disk.
pub(crate) trait LogFile: Send + 'static {
    fn read_all(&mut self) -> io::Result<Vec<u8>>;
    fn write_at(&mut self, bytes: &[u8], offset: u64) -> io::Result<()>;
    fn set_len(&mut self, len: u64) -> io::Result<()>;
    fn sync(&mut self) -> io::Result<()>;
}

/// The LSN and the body of a record.
pub(crate) type Record = (u64, Vec<u8>);

pub(crate) struct Log {
    capacity: u64,
    /// A random value that goes into each checksum. Without it, a user's value that was logged
    /// earlier could be mistaken for a record after the log has wrapped around.
    salt: u64,
    durable_lsn: AtomicU64,
    /// This lock is held during I/O, and is taken before `tail`. It holds `None` once a sync has
    /// failed.
    file: Mutex<Option<Box<dyn LogFile>>>,
    /// This lock is never held during I/O, so threads can append while another thread flushes.
    tail: Mutex<Tail>,
}

/// The state of the log in memory.
#[derive(Default)]
struct Tail {
    first_lsn: u64,
    /// The position of each record from `first_lsn` on.
    positions: VecDeque<u64>,
    end: u64,
    /// The number of bytes that are set aside for outstanding [`Reservation`]s.
    reserved: u64,
    /// The bytes before `end` that are not durable yet.
    pending: Vec<u8>,
}

impl Tail {
    fn last_lsn(&self) -> u64 {
        self.first_lsn + self.positions.len() as u64 - 1
    }

    fn position(&self, lsn: u64) -> u64 {
        self.positions.get((lsn - self.first_lsn) as usize).copied().unwrap_or(self.end)
    }

    /// Adds one record to the positions, and returns its LSN.
    fn advance(&mut self, body: &[u8]) -> u64 {
        self.positions.push_back(self.end);
        self.end += (PREFIX_SIZE + body.len()) as u64;
        self.last_lsn()
    }

    fn used(&self) -> u64 {
        self.end - self.position(self.first_lsn)
    }
}

impl Log {
    /// Starts an empty log, whatever the file held.
    pub(crate) fn format(file: &mut dyn LogFile, capacity: u64) -> io::Result<()> {
        file.set_len(HEADER_SIZE + capacity)?;
        // The first LSN is 1, because the pool treats LSN 0 as "no LSN".
        file.write_at(&header([1, 0, fastrand::u64(..)], capacity), 0)
    }

    /// Opens the log, and returns it together with the records that it holds.
    pub(crate) fn open(mut file: Box<dyn LogFile>) -> io::Result<(Self, Vec<Record>)> {
        let mut bytes = file.read_all()?;
        let damaged = || io::Error::new(io::ErrorKind::InvalidData, "the log is lost or damaged");
        let (head, area) = bytes.split_at_mut_checked(HEADER_SIZE as usize).ok_or_else(damaged)?;
        let (words, capacity) = (head.as_chunks().0, area.len() as u64);
        let fields @ [first_lsn, start, salt] = [0, 1, 2].map(|n| u64::from_le_bytes(words[n]));
        if !head.starts_with(&header(fields, capacity)) {
            return Err(damaged());
        }

        let mut tail = Tail { first_lsn, end: start, ..Tail::default() };
        let mut records = Vec::new();
        area.rotate_left((start % capacity) as usize);
        while let Some(body) = parse(&area[tail.used() as usize..], tail.last_lsn() + 1, salt) {
            records.push((tail.advance(body), body.to_vec()));
        }
        // Zero the rest of the log. Intact records may lie beyond a torn one, and they must not
        // reappear when new records fill the gap. The sync also makes the records that were found
        // durable, because after a killed process they may be only in the OS page cache.
        area[tail.used() as usize..].fill(0);
        area.rotate_right((start % capacity) as usize);
        file.write_at(area, HEADER_SIZE)?;
        file.sync()?;

        let durable_lsn = AtomicU64::new(tail.last_lsn());
        let (file, tail) = (Mutex::new(Some(file)), Mutex::new(tail));
        Ok((Self { capacity, salt, durable_lsn, file, tail }, records))
    }

    /// Reserves space for one record. Returns `None` if the log is full, or if more than the share
    /// `limit` of it is in use.
    pub(crate) fn reserve(&self, limit: f64) -> Option<Reservation<'_>> {
        let mut tail = self.tail.lock();
        let fits = tail.used() + tail.reserved + MAX_RECORD <= self.capacity;
        (fits && tail.used() as f64 <= limit * self.capacity as f64).then(|| {
            tail.reserved += MAX_RECORD;
            Reservation(self)
        })
    }

    /// Makes every record that has been appended so far durable.
    pub(crate) fn flush(&self) -> io::Result<()> {
        let last = self.tail.lock().last_lsn();
        self.flush_to(last)
    }

    /// Truncates the log, by discarding the records below `lsn`.
    pub(crate) fn truncate(&self, lsn: u64) -> io::Result<()> {
        let mut file = self.file.lock();
        let tail = self.tail.lock();
        if lsn <= tail.first_lsn {
            return Ok(());
        }
        let header = header([lsn, tail.position(lsn), self.salt], self.capacity);
        drop(tail);
        write_durably(&mut file, |file| file.write_at(&header, 0))?;
        // The space of the old records may be reused only now that the new header is durable.
        let mut tail = self.tail.lock();
        let old = std::mem::replace(&mut tail.first_lsn, lsn);
        tail.positions.drain(..(lsn - old) as usize);
        Ok(())
    }
}

/// The pool may call these methods during any thread's miss. That cannot deadlock, because no
/// thread asks the pool for a page while it holds one of the log's mutexes.
impl WriteAheadLog for Log {
    fn durable_lsn(&self) -> u64 {
        self.durable_lsn.load(Acquire)
    }

    /// Flushes every pending record, even beyond `lsn`. This is group commit: the threads that wait
    /// during one sync all share the next sync.
    fn flush_to(&self, lsn: u64) -> io::Result<()> {
        let mut file = self.file.lock();
        if lsn <= self.durable_lsn() {
            return Ok(());
        }
        let tail = self.tail.lock();
        // Copy the pending bytes, so that a failed write can be tried again.
        let (bytes, last_lsn) = (tail.pending.clone(), tail.last_lsn());
        let offset = (tail.end - bytes.len() as u64) % self.capacity;
        drop(tail);
        let (first, wrapped) = bytes.split_at(bytes.len().min((self.capacity - offset) as usize));
        write_durably(&mut file, |file| {
            file.write_at(first, HEADER_SIZE + offset)?;
            file.write_at(wrapped, HEADER_SIZE)
        })?;
        self.tail.lock().pending.drain(..bytes.len());
        self.durable_lsn.store(last_lsn, Release);
        Ok(())
    }
}

/// Reserved log space for one record.
pub(crate) struct Reservation<'a>(&'a Log);

impl Reservation<'_> {
    /// Appends a record in memory, and returns its LSN. This does no I/O, and can't fail.
    pub(crate) fn append(self, body: &[u8]) -> u64 {
        assert!(PREFIX_SIZE + body.len() <= MAX_RECORD as usize);
        let mut tail = self.0.tail.lock();
        let lsn = tail.advance(body);
        tail.pending.extend((body.len() as u32).to_le_bytes());
        tail.pending.extend(checksum(&[lsn, self.0.salt], body).to_le_bytes());
        tail.pending.extend(body);
        lsn
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.0.tail.lock().reserved -= MAX_RECORD;
    }
}

/// Runs `write` and syncs. A failed sync is final, because the kernel may have dropped the writes
/// and would report success on the next attempt.
fn write_durably(
    slot: &mut Option<Box<dyn LogFile>>,
    write: impl FnOnce(&mut dyn LogFile) -> io::Result<()>,
) -> io::Result<()> {
    let failed = || io::Error::other("a sync of the log has failed; open the store again");
    let file = slot.as_deref_mut().ok_or_else(failed)?;
    write(file)?;
    file.sync().inspect_err(|_| *slot = None)
}

fn header([first_lsn, position, salt]: [u64; 3], capacity: u64) -> Vec<u8> {
    let sum = checksum(&[first_lsn, position, salt, capacity], b"kv log");
    [first_lsn, position, salt, sum.into()].map(u64::to_le_bytes).concat()
}

/// Returns the body of the record at the start of `bytes`, if the record is intact and has the
/// expected LSN. A record from before the log wrapped around has another LSN.
fn parse(bytes: &[u8], lsn: u64, salt: u64) -> Option<&[u8]> {
    let (&len, rest) = bytes.split_first_chunk()?;
    let (&sum, rest) = rest.split_first_chunk()?;
    let body = rest.get(..u32::from_le_bytes(len) as usize)?;
    (!body.is_empty() && u32::from_le_bytes(sum) == checksum(&[lsn, salt], body)).then_some(body)
}

fn checksum(numbers: &[u64], bytes: &[u8]) -> u32 {
    let mut digest = Digest::new(CrcAlgorithm::Crc32Iscsi);
    numbers.iter().for_each(|number| digest.update(&number.to_le_bytes()));
    digest.update(bytes);
    digest.finalize() as u32
}

impl LogFile for File {
    fn read_all(&mut self) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.rewind()?;
        self.read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    fn write_at(&mut self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.seek(SeekFrom::Start(offset))?;
        self.write_all(bytes)
    }

    fn set_len(&mut self, len: u64) -> io::Result<()> {
        File::set_len(self, len)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }
}
