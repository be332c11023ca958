//! The trailers that prove a page or a map block whole and in its place.

use std::fmt;

/// The bytes at the end of each page that are not the user's.
pub(super) const TRAILER_SIZE: usize = 24;

/// Counters stay below this, so that none read from a file can overflow.
pub(super) const COUNTER_MAX: u64 = 1 << 62;

const CHECKSUM_SIZE: usize = 4;

/// What a trailer says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Trailer {
    /// A page's LSN; 0 in a map block.
    pub(super) lsn: u64,
    /// A page's stamp or a map block's generation. Never 0.
    pub(super) version: u64,
    /// The page's or the group's number.
    pub(super) number: u64,
}

/// Why some bytes are not the page that they should be.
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
            Self::Truncated => f.write_str("past the end of the file, which has been cut off"),
            Self::Lost => f.write_str("lost with its allocation map, or before a salvage"),
        }
    }
}

/// Seals one kind of block of one file, so that no other kind and no other file passes for it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Checksummer(u32);

impl Checksummer {
    pub(super) fn for_pages(file_id: u64) -> Self {
        Self(file_id as u32)
    }

    pub(super) fn for_maps(file_id: u64) -> Self {
        Self((file_id >> 32) as u32)
    }

    /// The header holds the id among its checked bytes.
    pub(super) const HEADER: Self = Self(0);

    fn checksum(self, block: &[u8]) -> [u8; CHECKSUM_SIZE] {
        (crc_fast::crc32_iscsi(&block[..block.len() - CHECKSUM_SIZE]) ^ self.0).to_le_bytes()
    }

    pub(super) fn set_checksum(self, block: &mut [u8]) {
        let checksum = self.checksum(block);
        put(block, block.len() - CHECKSUM_SIZE, &checksum);
    }

    /// The half of a file id under which `block` has the right checksum.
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

    /// The trailer of a block that is whole and is number `number`.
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
