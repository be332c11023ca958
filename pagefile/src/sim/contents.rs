//! The bytes of a simulated file: as they are read, as they are durable, and the way between.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use fastrand::Rng;

/// The unit that a disk writes atomically.
pub(super) const SECTOR_SIZE: usize = 512;

type Sector = Arc<[u8; SECTOR_SIZE]>;

/// A sparse file. Sectors are shared between images, and all bytes past `len` are zero.
#[derive(Clone, Default)]
struct Image {
    sectors: BTreeMap<u64, Sector>,
    len: u64,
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
}

impl Image {
    fn apply(&mut self, change: &Change) {
        match *change {
            Change::Sector { index, ref bytes, len } => {
                self.sectors.insert(index, bytes.clone());
                self.len = self.len.max(index * SECTOR_SIZE as u64 + len as u64);
            }
            Change::Length(len) => {
                let (index, kept) = (len / SECTOR_SIZE as u64, len as usize % SECTOR_SIZE);
                self.sectors.split_off(&(index + 1));
                if let Some(last) = self.sectors.get_mut(&index) {
                    Arc::make_mut(last)[kept..].fill(0);
                }
                self.len = len;
            }
        }
    }
}

/// Splits a transfer into sectors: the index, the part of the sector and the part of the buffer.
pub(super) fn pieces(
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
    pub(super) readers: usize,
    pub(super) has_writer: bool,
}

impl Contents {
    pub(super) fn len(&self) -> u64 {
        self.visible.len
    }

    pub(super) fn read(&self, buffer: &mut [u8], offset: u64) -> usize {
        let count = self.len().saturating_sub(offset).min(buffer.len() as u64) as usize;
        for (index, inside, part) in pieces(offset, count) {
            match self.visible.sectors.get(&index) {
                Some(sector) => buffer[part].copy_from_slice(&sector[inside]),
                None => buffer[part].fill(0),
            }
        }
        count
    }

    pub(super) fn write(&mut self, buffer: &[u8], offset: u64) {
        for (index, inside, part) in pieces(offset, buffer.len()) {
            let mut bytes = self.visible.sectors.get(&index).map_or([0; SECTOR_SIZE], |old| **old);
            let in_file = self.len().saturating_sub(index * SECTOR_SIZE as u64);
            let len = inside.end.max(in_file.min(SECTOR_SIZE as u64) as usize);
            bytes[inside].copy_from_slice(&buffer[part]);
            self.change(Change::Sector { index, bytes: Arc::new(bytes), len });
        }
    }

    pub(super) fn set_len(&mut self, len: u64) {
        self.change(Change::Length(len));
    }

    fn change(&mut self, change: Change) {
        self.visible.apply(&change);
        self.unsynced.push(change);
    }

    pub(super) fn sync(&mut self) {
        self.unsynced.drain(..).for_each(|change| self.durable.apply(&change));
    }

    /// A failed sync: some changes are durable, and the others are gone without a trace.
    pub(super) fn forget_unsynced(&mut self, rng: &mut Rng) {
        self.durable = self.survivor(rng);
        self.visible = self.durable.clone();
        self.unsynced.clear();
    }

    pub(super) fn after_crash(&self, rng: &mut Rng) -> Self {
        let durable = self.survivor(rng);
        Self { visible: durable.clone(), durable, ..Self::default() }
    }

    fn survivor(&self, rng: &mut Rng) -> Image {
        // Even odds for each sector would tear nearly every page. The extremes, and luck that
        // lasts for a stretch of sectors, also leave some writes whole and others missing.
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
