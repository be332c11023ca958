//! The file header, which identifies the file and records its state at the last commit.

use std::ops::Range;

use super::layout::{BLOCK_SIZE, GROUP_PAGES, MAX_PAGES, group_count, group_of, header_offset};
use super::steps;
use super::trailer::{COUNTER_MAX, Checksummer, TRAILER_SIZE, bytes_at, put, u32_at, u64_at};
use crate::buffer::AlignedBytes;
use crate::device::DiskFile;
use crate::{Error, ErrorKind, Result, limits};

/// The high bit and the line feed reveal a file that was mangled by a transfer in text mode.
const MAGIC: &[u8; 8] = b"\x89PAGEFL\n";
const FORMAT_VERSION: u32 = 1;
const CHECKSUM_CRC32C: u32 = 1;
const SECTOR_SIZE: usize = 512;

/// The number of groups that share one bit of the header. With 16, the bitmap of the largest file
/// fits in the header.
const REGION_GROUPS: usize = 16;
const REGION_BYTES: usize = MAX_PAGES.div_ceil(GROUP_PAGES * REGION_GROUPS as u64 * 8) as usize;

/// The offsets of the fields.
mod at {
    pub(super) const VERSION: usize = 8;
    pub(super) const CHECKSUM_ALGORITHM: usize = 12;
    pub(super) const INCOMPATIBLE_FEATURES: usize = 16;
    pub(super) const COMPATIBLE_FEATURES: usize = 24;
    pub(super) const FILE_ID: usize = 32;
    pub(super) const PAGE_SIZE: usize = 40;
    pub(super) const TRAILER_SIZE: usize = 44;
    pub(super) const APPLICATION_ID: usize = 48;
    pub(super) const APPLICATION_VERSION: usize = 52;
    pub(super) const GENERATION: usize = 56;
    pub(super) const PAGE_COUNT: usize = 64;
    pub(super) const LOW_WATER_MARK: usize = 72;
    pub(super) const EXTENSIONS: usize = 80;
    pub(super) const REGIONS: usize = 1024;
}

const EXTENSION_BYTES: usize = at::REGIONS - at::EXTENSIONS;
const _: () = assert!(at::REGIONS + REGION_BYTES <= BLOCK_SIZE - TRAILER_SIZE);

/// A bitmap of the regions that have allocation maps. All pages of the other regions are free, and
/// take no space.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Regions(Box<[u8; REGION_BYTES]>);

impl Regions {
    fn contains(&self, region: usize) -> bool {
        steps::count();
        self.0[region / 8] >> (region % 8) & 1 == 1
    }

    /// The regions of this set that `other` lacks, in ascending order.
    fn not_in<'a>(&'a self, other: &'a [u8; REGION_BYTES]) -> impl Iterator<Item = usize> {
        let bytes = self.0.iter().zip(other).map(|(own, other)| own & !other).enumerate();
        bytes.filter(|&(_, byte)| byte != 0).flat_map(|(index, byte)| {
            (0..8).filter(move |bit| byte >> bit & 1 == 1).map(move |bit| index * 8 + bit)
        })
    }

    fn add_group(&mut self, group: usize) {
        let region = group / REGION_GROUPS;
        self.0[region / 8] |= 1 << (region % 8);
    }

    /// Clears the regions that lie entirely past `page_count`.
    pub(super) fn truncate(&mut self, page_count: u64) {
        let kept = group_count(page_count).div_ceil(REGION_GROUPS);
        if let Some((partial, rest)) = self.0[kept / 8..].split_first_mut() {
            *partial &= (1 << (kept % 8)) - 1;
            rest.fill(0);
        }
    }
}

fn groups_of(region: usize) -> Range<usize> {
    region * REGION_GROUPS..(region + 1) * REGION_GROUPS
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Header {
    pub(super) file_id: u64,
    pub(super) page_size: usize,
    /// This version knows no such features, and preserves the bits as it found them.
    compatible_features: u64,
    /// The fields of the compatible features, which are also preserved.
    extensions: Box<[u8; EXTENSION_BYTES]>,
    pub(super) application_id: u32,
    pub(super) application_version: u32,
    /// Counts the commits. A map block of a later generation has not been committed.
    pub(super) generation: u64,
    pub(super) page_count: u64,
    /// Doublewrite copies with a lower batch number are obsolete, and recovery ignores them.
    pub(super) low_water_mark: u64,
    pub(super) regions: Regions,
}

impl Header {
    pub(super) fn new(file_id: u64, page_size: usize, application: (u32, u32)) -> Self {
        Self {
            file_id,
            page_size,
            compatible_features: 0,
            extensions: Box::new([0; EXTENSION_BYTES]),
            application_id: application.0,
            application_version: application.1,
            generation: 1,
            page_count: 0,
            low_water_mark: 1,
            regions: Regions(Box::new([0; REGION_BYTES])),
        }
    }

    /// Whether the file holds map blocks for `group`.
    pub(super) fn has_map(&self, group: usize) -> bool {
        group < group_count(self.page_count) && self.regions.contains(group / REGION_GROUPS)
    }

    pub(super) fn has_map_for(&self, page: u64) -> bool {
        self.has_map(group_of(page))
    }

    pub(super) fn groups_with_maps(&self) -> impl Iterator<Item = usize> {
        let regions = self.regions.not_in(&[0; REGION_BYTES]);
        regions.flat_map(groups_of).filter(|&group| self.has_map(group))
    }

    /// Raises the page count to include `page`, and marks the page's region as having allocation
    /// maps.
    pub(super) fn include(&mut self, page: u64) {
        self.page_count = self.page_count.max(page + 1);
        self.regions.add_group(group_of(page));
    }

    /// The groups that have map blocks under this header but not under `old`.
    pub(super) fn maps_added_since<'a>(&'a self, old: &'a Self) -> impl Iterator<Item = usize> {
        // Of the regions that had maps, only the one in which the file ended can have gained any.
        let end = group_count(old.page_count) / REGION_GROUPS;
        let extended = old.regions.contains(end).then_some(end);
        self.regions
            .not_in(&old.regions.0)
            .chain(extended)
            .flat_map(groups_of)
            .filter(|&group| self.has_map(group) && !old.has_map(group))
    }

    fn has_sane_counters(&self) -> bool {
        [self.generation, self.low_water_mark].iter().all(|n| (1..COUNTER_MAX / 2).contains(n))
    }

    /// Writes one of the two copies. Fails if a counter is so high that opening would reject the
    /// header.
    pub(super) fn write(&self, disk: &DiskFile, copy: usize) -> Result<()> {
        if !self.has_sane_counters() {
            let message = "the file's counters are at their limit: copy its pages to a new file";
            return Err(Error::new(ErrorKind::Corrupt, message));
        }
        disk.write_at(&self.encode(), header_offset(copy))
    }

    pub(super) fn encode(&self) -> AlignedBytes {
        let mut block = AlignedBytes::zeroed(BLOCK_SIZE);
        put(&mut block, 0, MAGIC);
        for (offset, value) in [
            (at::VERSION, FORMAT_VERSION),
            (at::CHECKSUM_ALGORITHM, CHECKSUM_CRC32C),
            (at::PAGE_SIZE, self.page_size as u32),
            (at::TRAILER_SIZE, TRAILER_SIZE as u32),
            (at::APPLICATION_ID, self.application_id),
            (at::APPLICATION_VERSION, self.application_version),
        ] {
            put(&mut block, offset, &value.to_le_bytes());
        }
        for (offset, value) in [
            (at::COMPATIBLE_FEATURES, self.compatible_features),
            (at::FILE_ID, self.file_id),
            (at::GENERATION, self.generation),
            (at::PAGE_COUNT, self.page_count),
            (at::LOW_WATER_MARK, self.low_water_mark),
        ] {
            put(&mut block, offset, &value.to_le_bytes());
        }
        put(&mut block, at::EXTENSIONS, &*self.extensions);
        put(&mut block, at::REGIONS, &*self.regions.0);
        Checksummer::HEADER.set_checksum(&mut block);
        block
    }

    /// # Errors
    /// `NotAPageFile`, `NewerFormat` or `Corrupt`.
    pub(super) fn decode(block: &[u8]) -> Result<Self> {
        check_format(block)?;
        let mut header = Self {
            file_id: u64_at(block, at::FILE_ID),
            page_size: u32_at(block, at::PAGE_SIZE) as usize,
            compatible_features: u64_at(block, at::COMPATIBLE_FEATURES),
            extensions: Box::new(bytes_at(block, at::EXTENSIONS)),
            application_id: u32_at(block, at::APPLICATION_ID),
            application_version: u32_at(block, at::APPLICATION_VERSION),
            generation: u64_at(block, at::GENERATION),
            page_count: u64_at(block, at::PAGE_COUNT),
            low_water_mark: u64_at(block, at::LOW_WATER_MARK),
            regions: Regions(Box::new(bytes_at(block, at::REGIONS))),
        };
        let is_sane = limits::check_page_size(header.page_size).is_ok()
            && u32_at(block, at::VERSION) == FORMAT_VERSION
            && u32_at(block, at::TRAILER_SIZE) as usize == TRAILER_SIZE
            && header.page_count <= MAX_PAGES
            && header.has_sane_counters();
        if !is_sane {
            return Err(Error::new(ErrorKind::Corrupt, "a field is out of range"));
        }
        header.regions.truncate(header.page_count);
        Ok(header)
    }

    /// Returns the file id and the application fields of a damaged header, if it still has its
    /// signature.
    pub(super) fn claimed_identity(block: &[u8]) -> Option<(u64, (u32, u32))> {
        let application =
            (u32_at(block, at::APPLICATION_ID), u32_at(block, at::APPLICATION_VERSION));
        block.starts_with(MAGIC).then(|| (u64_at(block, at::FILE_ID), application))
    }
}

/// Returns whether `bytes` could be what a crash left of a new file's first header, with only some
/// of its sectors written.
pub(super) fn is_unfinished(bytes: &[u8]) -> bool {
    let is_zero = |bytes: &[u8]| bytes.iter().all(|&byte| byte == 0);
    let Some((first, rest)) =
        bytes[..bytes.len().min(BLOCK_SIZE - 4)].split_at_checked(SECTOR_SIZE)
    else {
        return bytes.is_empty();
    };
    let is_new = first.starts_with(MAGIC) && u64_at(first, at::GENERATION) == 1;
    bytes.len().is_multiple_of(SECTOR_SIZE) && (is_new || is_zero(first)) && is_zero(rest)
}

/// Rejects a block that claims a later format version, whether or not the block is intact.
pub(super) fn check_version(block: &[u8]) -> Result<()> {
    match u32_at(block, at::VERSION) {
        version if version > FORMAT_VERSION && block.starts_with(MAGIC) => {
            newer(format!("format version {version}"))
        }
        _ => Ok(()),
    }
}

fn newer(what: String) -> Result<()> {
    let message = format!("the file has {what}, which needs a later version of this program");
    Err(Error::new(ErrorKind::NewerFormat, message))
}

fn check_format(block: &[u8]) -> Result<()> {
    if !block.starts_with(MAGIC) {
        return Err(Error::new(
            ErrorKind::NotAPageFile,
            "not a page file: its signature is missing",
        ));
    }
    // Every format version checksums its header in the same way, so a flipped bit is not mistaken
    // for a later version.
    if !Checksummer::HEADER.has_checksum(block) {
        return Err(Error::new(ErrorKind::Corrupt, "the checksum does not match"));
    }
    check_version(block)?;
    match (u32_at(block, at::CHECKSUM_ALGORITHM), u64_at(block, at::INCOMPATIBLE_FEATURES)) {
        (CHECKSUM_CRC32C, 0) => Ok(()),
        (CHECKSUM_CRC32C, features) => newer(format!("the incompatible features {features:#x}")),
        (algorithm, _) => newer(format!("checksum algorithm {algorithm}")),
    }
}
