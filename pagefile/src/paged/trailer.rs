//! The trailer at the end of each page and map block, which proves that the block is intact and at
//! the right offset.

use std::fmt;

/// The size of the trailer. The rest of a page is the caller's payload.
pub(super) const TRAILER_SIZE: usize = 24;

/// Generations and batch numbers stay below this, so that a value read from a file cannot overflow.
pub(super) const COUNTER_MAX: u64 = 1 << 62;

const CHECKSUM_SIZE: usize = 4;

/// The fields of a trailer, apart from the checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Trailer {
    /// The LSN of a page. It is 0 in a map block.
    pub(super) lsn: u64,
    /// The batch number of a page, or the generation of a map block. It is never 0.
    pub(super) version: u64,
    /// The page number, or the group number in a map block.
    pub(super) number: u64,
}

/// The reason why a page or a map block is not valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Corruption {
    Checksum,
    Torn,
    Zeroed,
    Misplaced { holds: u64 },
    Truncated,
    Lost,
}

impl fmt::Display for Corruption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Checksum => f.write_str("the checksum does not match (torn or altered bytes)"),
            Self::Torn => f.write_str("torn: it differs from its doublewrite copy"),
            Self::Zeroed => f.write_str("zeroed on disk"),
            Self::Misplaced { holds } => write!(f, "holds what belongs to number {holds}"),
            Self::Truncated => f.write_str("past the end of the file, which has been truncated"),
            Self::Lost => f.write_str("lost with its allocation map, or before a salvage"),
        }
    }
}

/// Computes the checksums of one kind of block in one file. Each checksum is XORed with half of the
/// file id, so that a block of another kind or from another file does not verify.
#[derive(Clone, Copy, Debug)]
pub(super) struct Checksummer(pub(super) u32);

impl Checksummer {
    pub(super) fn for_pages(file_id: u64) -> Self {
        Self(file_id as u32)
    }

    pub(super) fn for_maps(file_id: u64) -> Self {
        Self((file_id >> 32) as u32)
    }

    /// The header needs no key, because its checksum already covers the file id.
    pub(super) const HEADER: Self = Self(0);

    fn checksum(self, block: &[u8]) -> [u8; CHECKSUM_SIZE] {
        (crc_fast::crc32_iscsi(&block[..block.len() - CHECKSUM_SIZE]) ^ self.0).to_le_bytes()
    }

    pub(super) fn set_checksum(self, block: &mut [u8]) {
        let checksum = self.checksum(block);
        put(block, block.len() - CHECKSUM_SIZE, &checksum);
    }

    /// Returns the key, which is half of a file id, with which `block` has a valid checksum.
    pub(super) fn key_of(block: &[u8]) -> u32 {
        u32::from_le_bytes(Self(0).checksum(block)) ^ u32_at(block, block.len() - CHECKSUM_SIZE)
    }

    pub(super) fn has_checksum(self, block: &[u8]) -> bool {
        block.ends_with(&self.checksum(block))
    }

    pub(super) fn write_trailer(self, block: &mut [u8], trailer: Trailer) {
        let start = block.len() - TRAILER_SIZE;
        put(block, start, &trailer.lsn.to_le_bytes());
        put(block, start + 8, &trailer.version.to_le_bytes());
        put(block, start + 16, &(trailer.number as u32).to_le_bytes());
        self.set_checksum(block);
    }

    /// Returns the trailer if the block is intact and belongs to the page or group `number`.
    #[inline]
    pub(super) fn check(self, block: &[u8], number: u64) -> Result<Trailer, Corruption> {
        let trailer = Trailer::unchecked(block);
        if !(1..COUNTER_MAX).contains(&trailer.version) || !self.has_checksum(block) {
            Err(if block.iter().all(|&byte| byte == 0) {
                Corruption::Zeroed
            } else {
                Corruption::Checksum
            })
        } else if trailer.number != number {
            Err(Corruption::Misplaced { holds: trailer.number })
        } else {
            Ok(trailer)
        }
    }
}

impl Trailer {
    pub(super) fn unchecked(block: &[u8]) -> Self {
        let start = block.len() - TRAILER_SIZE;
        let number = u32_at(block, start + 16).into();
        Self { lsn: u64_at(block, start), version: u64_at(block, start + 8), number }
    }
}

pub(super) fn put(block: &mut [u8], offset: usize, bytes: &[u8]) {
    block[offset..offset + bytes.len()].copy_from_slice(bytes);
}

pub(super) fn bytes_at<const N: usize>(block: &[u8], offset: usize) -> [u8; N] {
    *block[offset..].first_chunk().expect("the field lies within the block")
}

pub(super) fn u32_at(block: &[u8], offset: usize) -> u32 {
    u32::from_le_bytes(bytes_at(block, offset))
}

pub(super) fn u64_at(block: &[u8], offset: usize) -> u64 {
    u64::from_le_bytes(bytes_at(block, offset))
}
