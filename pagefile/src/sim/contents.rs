//! The contents of a simulated file: what a read sees, what is durable, and the unsynced changes
//! that make up the difference.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use fastrand::Rng;

use crate::extents::Extents;

/// The unit that a disk writes atomically.
pub(super) const SECTOR_SIZE: usize = 512;

type Sector = Arc<[u8; SECTOR_SIZE]>;

/// A sparse file. Sectors are shared between images, and all bytes past `len` are zero.
#[derive(Clone, Default)]
struct Image {
    sectors: BTreeMap<u64, Sector>,
    len: u64,
    /// The bytes that have disk space allocated. All other bytes are holes.
    blocks: Extents,
}

#[derive(Clone)]
enum Change {
    /// Sector `index` was written, and then had `len` bytes inside the file.
    Sector {
        index: u64,
        bytes: Sector,
        len: usize,
    },
    Length(u64),
    Reserved(Range<u64>),
}

impl Image {
    fn apply(&mut self, change: &Change) {
        match *change {
            Change::Sector { index, ref bytes, len } => {
                self.sectors.insert(index, bytes.clone());
                self.blocks.insert(sectors_of(index * SECTOR_SIZE as u64, 1));
                self.len = self.len.max(index * SECTOR_SIZE as u64 + len as u64);
            }
            Change::Length(len) => {
                let (index, kept) = (len / SECTOR_SIZE as u64, len as usize % SECTOR_SIZE);
                self.sectors.split_off(&(index + 1));
                if let Some(last) = self.sectors.get_mut(&index) {
                    Arc::make_mut(last)[kept..].fill(0);
                }
                while self.blocks.take(sectors_of(len, 0).end..u64::MAX, u64::MAX).is_some() {}
                self.len = len;
            }
            Change::Reserved(ref bytes) => {
                self.blocks.insert(sectors_of(bytes.start, bytes.end - bytes.start));
                self.len = self.len.max(bytes.end);
            }
        }
    }
}

/// The bytes of the sectors that a transfer touches.
fn sectors_of(offset: u64, len: u64) -> Range<u64> {
    offset - offset % SECTOR_SIZE as u64..(offset + len).next_multiple_of(SECTOR_SIZE as u64)
}

/// Splits a transfer into sectors. Each item has the sector's index, the range within the sector
/// and the range within the buffer.
pub(super) fn split_by_sector(
    offset: u64,
    len: usize,
) -> impl Iterator<Item = (u64, Range<usize>, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let at = offset + done as u64;
        let start = at as usize % SECTOR_SIZE;
        let count = (SECTOR_SIZE - start).min(len - done);
        done += count;
        (count > 0).then(|| (at / SECTOR_SIZE as u64, start..start + count, done - count..done))
    })
}

#[derive(Default)]
pub(super) struct Contents {
    visible: Image,
    durable: Image,
    unsynced: Vec<Change>,
    /// Sectors that a failed sync has left in the OS page cache, and that may never have reached
    /// the disk.
    stale: BTreeMap<u64, Sector>,
    /// Sectors that fail to be read until they are written again.
    unreadable: Extents,
    pub(super) readers: usize,
    pub(super) has_writer: bool,
}

impl Contents {
    pub(super) fn len(&self) -> u64 {
        self.visible.len
    }

    /// Returns how many of `bytes` have disk space allocated.
    pub(super) fn allocated_in(&self, bytes: Range<u64>) -> u64 {
        self.visible.blocks.iter(bytes).map(|part| part.end - part.start).sum()
    }

    /// Returns how much more disk space a write of `bytes` needs.
    pub(super) fn holes_in(&self, bytes: Range<u64>) -> u64 {
        let sectors = sectors_of(bytes.start, bytes.end - bytes.start);
        sectors.end - sectors.start - self.allocated_in(sectors)
    }

    /// Returns the first offset from `offset` on that has disk space, or else the end of the file.
    pub(super) fn hole_end(&self, offset: u64) -> u64 {
        let data = self.visible.blocks.iter(offset..self.len()).next();
        data.map_or(self.len().max(offset), |data| data.start)
    }

    pub(super) fn is_readable(&self, bytes: Range<u64>) -> bool {
        self.unreadable.iter(bytes.start..bytes.end.min(self.len())).next().is_none()
    }

    pub(super) fn make_unreadable(&mut self, offset: u64) {
        self.unreadable.insert(sectors_of(offset, 1));
    }

    fn sector(&self, index: u64, is_cached: bool) -> Option<&Sector> {
        self.stale.get(&index).filter(|_| is_cached).or(self.visible.sectors.get(&index))
    }

    pub(super) fn read(&self, buffer: &mut [u8], offset: u64, is_cached: bool) -> usize {
        let count = self.len().saturating_sub(offset).min(buffer.len() as u64) as usize;
        for (index, inside, part) in split_by_sector(offset, count) {
            match self.sector(index, is_cached) {
                Some(sector) => buffer[part].copy_from_slice(&sector[inside]),
                None => buffer[part].fill(0),
            }
        }
        count
    }

    pub(super) fn write(&mut self, buffer: &[u8], offset: u64) {
        for (index, inside, part) in split_by_sector(offset, buffer.len()) {
            let mut bytes = self.sector(index, true).map_or([0; SECTOR_SIZE], |old| **old);
            let in_file = self.len().saturating_sub(index * SECTOR_SIZE as u64);
            let len = inside.end.max(in_file.min(SECTOR_SIZE as u64) as usize);
            bytes[inside].copy_from_slice(&buffer[part]);
            self.stale.remove(&index);
            self.unreadable.take(sectors_of(index * SECTOR_SIZE as u64, 1), u64::MAX);
            self.change(Change::Sector { index, bytes: Arc::new(bytes), len });
        }
    }

    pub(super) fn set_len(&mut self, len: u64) {
        self.stale.split_off(&(len / SECTOR_SIZE as u64));
        self.change(Change::Length(len));
    }

    pub(super) fn reserve(&mut self, bytes: Range<u64>) {
        self.change(Change::Reserved(bytes));
    }

    fn change(&mut self, change: Change) {
        self.visible.apply(&change);
        self.unsynced.push(change);
    }

    pub(super) fn sync(&mut self) {
        self.unsynced.drain(..).for_each(|change| self.durable.apply(&change));
    }

    /// Models a failed sync. Some of the changes become durable, and the others are silently lost.
    pub(super) fn forget_unsynced(&mut self, rng: &mut Rng) {
        self.durable = self.surviving_image(rng);
        self.visible = self.durable.clone();
        self.unsynced.clear();
    }

    /// Keeps the unsynced writes readable from the OS page cache, whether or not they reach the
    /// disk.
    pub(super) fn cache_unsynced(&mut self) {
        for change in &self.unsynced {
            if let Change::Sector { index, .. } = change {
                self.stale.extend(self.visible.sectors.get(index).map(|it| (*index, it.clone())));
            }
        }
    }

    pub(super) fn after_crash(&self, rng: &mut Rng) -> Self {
        let durable = self.surviving_image(rng);
        let unreadable = self.unreadable.clone();
        Self { visible: durable.clone(), durable, unreadable, ..Self::default() }
    }

    fn surviving_image(&self, rng: &mut Rng) -> Image {
        // If each sector survived with probability 0.5, nearly every page would be torn. Extreme
        // probabilities, and decisions that last for several sectors, also leave some writes
        // complete and others missing.
        let odds = [0.0, 0.1, 0.5, 0.5, 0.5, 0.9, 1.0][rng.usize(..7)];
        let stretch = [1, 4, 16][rng.usize(..3)];
        let (mut image, mut survives) = (self.durable.clone(), rng.f64() < odds);
        for change in &self.unsynced {
            if rng.u32(..stretch) == 0 {
                survives = rng.f64() < odds;
            }
            if survives {
                image.apply(change);
            }
        }
        image
    }
}
