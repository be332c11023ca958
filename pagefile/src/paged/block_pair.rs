//! Reading the two copies of the header or of a map, and choosing the one that counts.

use super::allocation_map;
use super::header::{Header, check_version};
use super::layout::{BLOCK_SIZE, Layout};
use super::states::Words;
use super::trailer::{COUNTER_MAX, Checksummer};
use crate::buffer::AlignedBytes;
use crate::{Error, ErrorKind, Result};

/// One way to fill a buffer from an offset of the file.
pub(super) type Read<'a> = &'a dyn Fn(&mut [u8], u64) -> Result<u64>;

/// Fills `bytes`, and returns those of its blocks that can't be read, which are left as zeros. One bad
/// sector fails a whole call, so the blocks are then read one by one, and twice before one is given up.
pub(super) fn read_blocks(
    read: Read<'_>,
    bytes: &mut [u8],
    offset: u64,
    block_size: usize,
) -> Vec<(usize, Error)> {
    if read(bytes, offset).is_ok() {
        return Vec::new();
    }
    let read_alone = |(index, block): (usize, &mut [u8])| {
        let at = offset + (index * block_size) as u64;
        let error = read(block, at).or_else(|_| read(block, at)).err()?;
        block.fill(0);
        Some((index, error))
    };
    bytes.chunks_mut(block_size).enumerate().filter_map(read_alone).collect()
}

/// Both copies of a block, as far as they can be read.
pub(super) struct BlockPair {
    bytes: AlignedBytes,
    unreadable: Vec<(usize, Error)>,
}

/// The copy of a block that counts.
pub(super) struct ChosenCopy<T> {
    pub(super) value: T,
    /// Which copy does not.
    pub(super) other: usize,
    /// What is wrong with that one, if it is not whole.
    pub(super) problem: Option<String>,
    /// Whether that one says something else.
    pub(super) differs: bool,
}

impl BlockPair {
    pub(super) fn of_header(read: Read<'_>) -> Self {
        Self::at(read, 0)
    }

    pub(super) fn of_map(read: Read<'_>, layout: Layout, group: usize) -> Self {
        Self::at(read, layout.map_offset(group, 0))
    }

    fn at(read: Read<'_>, offset: u64) -> Self {
        let mut bytes = AlignedBytes::zeroed(2 * BLOCK_SIZE);
        Self { unreadable: read_blocks(read, &mut bytes, offset, BLOCK_SIZE), bytes }
    }

    pub(super) fn copies(&self) -> [&[u8]; 2] {
        [&self.bytes[..BLOCK_SIZE], &self.bytes[BLOCK_SIZE..]]
    }

    /// Fails if a copy could not be read.
    pub(super) fn require_readable(&self) -> Result<()> {
        self.unreadable.first().map_or(Ok(()), |(_, error)| Err(error.clone()))
    }

    fn problem(&self, copy: usize, corruption: String) -> String {
        let error = self.unreadable.iter().find(|(index, _)| *index == copy);
        error.map_or(corruption, |(_, error)| format!("copy {copy} is unreadable: {error}"))
    }

    /// The whole header with the higher generation, and then the higher floor.
    pub(super) fn choose_header(&self) -> Result<ChosenCopy<Header>> {
        let mut copies = self.copies().map(Header::decode);
        let mut errors = copies.iter().filter_map(|copy| copy.as_ref().err());
        if let Some(newer) = errors.find(|error| error.kind() == ErrorKind::NewerFormat) {
            return Err(newer.clone());
        }
        let age =
            |copy: &Result<Header>| copy.as_ref().ok().map(|h| (h.generation, h.low_water_mark));
        let other = usize::from(age(&copies[0]) >= age(&copies[1]));
        copies.swap(1, other);
        let [best, second] = copies;
        let value =
            best.map_err(|error| self.no_header_error([Some(error), second.clone().err()]))?;
        let corruption = second.is_err().then(|| format!("copy {other} is torn or altered"));
        let differs = !second.is_ok_and(|second| second.generation == value.generation);
        Ok(ChosenCopy {
            value,
            other,
            problem: corruption.map(|corruption| self.problem(other, corruption)),
            differs,
        })
    }

    /// Why there is no header, given what is wrong with each copy.
    fn no_header_error(&self, errors: [Option<Error>; 2]) -> Error {
        let checked = self.copies().into_iter().try_for_each(check_version);
        match (checked.and(self.require_readable()), errors) {
            (Err(error), _) => error,
            (_, [Some(first), Some(second)])
                if [&first, &second].map(Error::kind) == [ErrorKind::NotAPageFile; 2] =>
            {
                first
            }
            _ => Error::new(
                ErrorKind::Corrupt,
                "both copies of the header are damaged: restore the file from a backup, or salvage it",
            ),
        }
    }

    /// The generation of each whole copy of a map.
    fn generations(&self, header: &Header, group: usize) -> [Option<u64>; 2] {
        let checksummer = Checksummer::for_maps(header.file_id);
        self.copies().map(|block| checksummer.check(block, group as u64).ok().map(|it| it.version))
    }

    /// The latest committed copy of a map, with its generation. `None` if there is none.
    ///
    /// In a file that was copied while it was in use, a map may be later than the header. It is known
    /// to be committed if no single commit could have left the pair so.
    pub(super) fn choose_map(
        &self,
        header: &Header,
        group: usize,
    ) -> Option<ChosenCopy<(Words, u64)>> {
        let generations = self.generations(header, group);
        let intact = || (0..2).filter_map(|copy| Some((generations[copy]?, copy)));
        let committed = intact().filter(|&(at, _)| at <= header.generation).max();
        let later = || {
            let is_committed = |at| intact().count() == 2 || at > header.generation + 1;
            intact().min().filter(|&(at, _)| is_committed(at) && at < COUNTER_MAX / 2)
        };
        let ((generation, best), copies) = (committed.or_else(later)?, self.copies());
        let other = 1 - best;
        let corruption =
            Checksummer::for_maps(header.file_id).check(copies[other], group as u64).err();
        Some(ChosenCopy {
            value: (allocation_map::decode(copies[best]), generation),
            other,
            problem: corruption
                .map(|corruption| self.problem(other, format!("copy {other}: {corruption}"))),
            differs: copies[other] != copies[best],
        })
    }

    /// For a map without a choice: what its whole copy and its damaged one agree on, and which is the
    /// damaged one. The whole one may be from a commit that never ended, so the other pages are lost.
    pub(super) fn merge_maps(&self, header: &Header, group: usize) -> Option<(Words, usize)> {
        let intact = self.generations(header, group).iter().position(Option::is_some)?;
        let (copies, damaged) = (self.copies(), 1 - intact);
        let mut words = allocation_map::decode(copies[intact]);
        for (word, other) in words.iter_mut().zip(&allocation_map::decode(copies[damaged])) {
            *word = word.lost_unless_as_in(*other);
        }
        Some((words, damaged))
    }
}
