//! The stored list of hot pages. `docs/monitoring.md` lays out its bytes.

use std::io::{self, Read};

use crc_fast::CrcAlgorithm::Crc32Iscsi;
use crc_fast::Digest;

use crate::id::PageId;
use crate::{StoreError, StoreErrorKind};

const MAGIC: [u8; 8] = *b"bufphot\n";
const VERSION: u32 = 1;

/// Each of `pages` names its file by an index into `paths`.
pub(super) fn encode(paths: &[&[u8]], pages: &[PageId]) -> Vec<u8> {
    let mut bytes = [&MAGIC[..], &VERSION.to_le_bytes()].concat();
    bytes.extend((paths.len() as u32).to_le_bytes());
    for path in paths {
        bytes.extend((path.len() as u32).to_le_bytes());
        bytes.extend(*path);
    }
    bytes.extend((pages.len() as u32).to_le_bytes());
    for page in pages {
        bytes.extend(page.file.to_le_bytes());
        bytes.extend(page.number.to_le_bytes());
    }
    bytes.extend((crc_fast::checksum(Crc32Iscsi, &bytes) as u32).to_le_bytes());
    bytes
}

/// Returns the first `limit` pages that `resolve` accepts. `find` maps a file's path to the `T`
/// that `resolve` gets. The list is streamed, so no allocation depends on a count that may be
/// damaged.
pub(super) fn decode<T>(
    input: impl Read,
    limit: usize,
    find: impl Fn(&[u8]) -> Option<T>,
    resolve: impl Fn(&T, u64) -> Option<PageId>,
) -> Result<Vec<PageId>, StoreError> {
    let mut input = ChecksumReader { input, digest: Digest::new(Crc32Iscsi) };
    if input.bytes()? != MAGIC {
        return Err(damaged("it does not start like one"));
    }
    match input.word()? {
        VERSION => {}
        0 => return Err(damaged("it has no version")),
        version => {
            let message = format!("the list has version {version}, and only {VERSION} is known");
            return Err(StoreError::new(StoreErrorKind::NewerFormat, message));
        }
    }
    let mut files = hashbrown::HashMap::with_hasher(foldhash::fast::RandomState::default());
    for place in 0..input.word()? {
        files.extend(find(&input.path()?).map(|file| (place, file)));
    }
    let mut pages = Vec::new();
    for _ in 0..input.word()? {
        let (place, number) = (input.word()?, u64::from_le_bytes(input.bytes()?));
        if pages.len() < limit {
            pages.extend(files.get(&place).and_then(|file| resolve(file, number)));
        }
    }
    let due = input.digest.finalize() as u32;
    if input.word()? == due { Ok(pages) } else { Err(damaged("its checksum is wrong")) }
}

fn damaged(why: &str) -> StoreError {
    StoreError::new(StoreErrorKind::Corrupt, format!("not an intact list of hot pages: {why}"))
}

struct ChecksumReader<R> {
    input: R,
    digest: Digest,
}

impl<R: Read> ChecksumReader<R> {
    /// Far more than any system allows.
    const MAX_PATH: u32 = 1 << 20;

    fn fill(&mut self, bytes: &mut [u8]) -> Result<(), StoreError> {
        self.input.read_exact(bytes).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => damaged("it is truncated"),
            _ => error.into(),
        })?;
        self.digest.update(bytes);
        Ok(())
    }

    fn bytes<const N: usize>(&mut self) -> Result<[u8; N], StoreError> {
        let mut bytes = [0; N];
        self.fill(&mut bytes).map(|()| bytes)
    }

    fn word(&mut self) -> Result<u32, StoreError> {
        self.bytes().map(u32::from_le_bytes)
    }

    fn path(&mut self) -> Result<Vec<u8>, StoreError> {
        let length = Some(self.word()?).filter(|&length| length <= Self::MAX_PATH);
        let mut path = vec![0; length.ok_or_else(|| damaged("a path is too long"))? as usize];
        self.fill(&mut path).map(|()| path)
    }
}
