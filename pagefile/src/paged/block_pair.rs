//! Reads the two copies of the header or of an allocation map, and chooses the one to use.

use super::allocation_map;
use super::header::{Header, check_version};
use super::layout::{BLOCK_SIZE, Layout};
use super::states::Words;
use super::trailer::{COUNTER_MAX, Checksummer};
use crate::buffer::AlignedBytes;
use crate::{Error, ErrorKind, Result};

/// A function that fills a buffer from an offset of the file, either through the OS page cache or
/// bypassing it.
pub(super) type Read<'a> = &'a dyn Fn(&mut [u8], u64) -> Result<u64>;

/// Fills `bytes`, and returns the index and error of each block that can't be read. Those blocks
/// are left as zeros. One bad sector fails the entire read, so after a failure the blocks are read
/// one by one, with two attempts each.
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

/// Both copies of a block, with the error of each copy that could not be read.
pub(super) struct BlockPair {
    bytes: AlignedBytes,
    unreadable: Vec<(usize, Error)>,
}

/// The copy of a block that was chosen, and what is known about the other copy.
pub(super) struct ChosenCopy<T> {
    pub(super) value: T,
    /// The index of the copy that was not chosen.
    pub(super) other: usize,
    /// What is wrong with the other copy, if it is not intact.
    pub(super) problem: Option<String>,
    /// Whether the other copy differs from the chosen one, and must be rewritten.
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

    /// Chooses the intact header with the higher generation, or, if the generations are equal, with
    /// the higher low-water mark.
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

    /// Builds the error for a file without a usable header, from the errors of the two copies.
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

    /// Returns the generation of each copy of a map, or `None` for a copy that is not intact.
    fn generations(&self, header: &Header, group: usize) -> [Option<u64>; 2] {
        let checksummer = Checksummer::for_maps(header.file_id);
        self.copies().map(|block| checksummer.check(block, group as u64).ok().map(|it| it.version))
    }

    /// Chooses the latest committed copy of a map, and returns it with its generation. Returns
    /// `None` if no copy is known to be committed.
    ///
    /// If the file was copied while it was in use, a map may be newer than the header. Such a map
    /// is known to be committed if a single unfinished commit could not have left the two copies in
    /// this state.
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

    /// Handles a map with one damaged copy and one intact copy that may belong to an unfinished
    /// commit. Pages on which the copies agree keep their state, and all others are marked as lost.
    /// Returns the merged states and the index of the damaged copy.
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
