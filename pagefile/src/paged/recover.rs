//! Opening a file: first finding out what it holds, without changing it, then mending it.
//!
//! After a failed sync the system's cache may show writes that the disk never got. So all that is
//! decided here rests on reads that bypass the cache, and a copy is retired only after its page has
//! been written again.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, AtomicU64};

use super::allocator::Allocator;
use super::commit::Committer;
use super::core::SCAN_BYTES;
use super::doublewrite::{Doublewrite, Rescued};
use super::header::Header;
use super::layout::{Layout, first_page, header_offset};
use super::pair::{Choice, Pair, read_blocks};
use super::report::{Findings, Place};
use super::seal::{COUNTER_MAX, Flaw, Seal, Trailer};
use super::states::{State, States, Words};
use super::{Core, PageFile, map};
use crate::Result;
use crate::buffer::AlignedBytes;
use crate::device::{Block, Disk};
use crate::os::{Mutex, RwLock};

/// More batches than anyone writes between syncs. A stamp further above the floor is noise.
const PLAUSIBLE_WRITES: u64 = 1 << 40;

/// A file as it was found.
pub(super) struct Survey {
    pub(super) core: Core,
    pub(super) allocator: Allocator,
    pub(super) rescued: Rescued,
    pub(super) findings: Findings,
    pub(super) file_len: u64,
    /// Copies of blocks that are damaged or behind, with what they should hold.
    repairs: Vec<Block<AlignedBytes>>,
    /// Above the stamp of every doublewrite copy.
    next_stamp: u64,
    /// Not below that of any map that counts.
    generation: u64,
    /// The copy of the header that is not the newer.
    older_header: usize,
}

impl Survey {
    /// Reads the map and the doublewrite area that belong to the header.
    pub(super) fn take(disk: Disk, header: Choice<Header>) -> Result<Self> {
        disk.check_alignment(header.value.page_size)?;
        let repair = Block { offset: header_offset(header.other), bytes: header.value.encode() };
        let mut survey = Self::of_header(disk, header.value)?;
        survey.older_header = header.other;
        survey.repairs.extend(header.differs.then_some(repair));
        if let Some(problem) = header.problem {
            survey.findings.add_repairable(Place::Header, problem);
        }
        let header = survey.allocator.header.clone();
        header.groups_with_maps().try_for_each(|group| survey.read_map(&header, group))?;
        for (page, (_, copy)) in survey.find_copies() {
            survey.rescue(page, copy);
        }
        Ok(survey)
    }

    /// A file of which only the header is known. That is all there is to a new one.
    pub(super) fn of_header(disk: Disk, header: Header) -> Result<Self> {
        let file_len = disk.len()?;
        let (layout, seal) = (Layout::new(header.page_size), Seal::for_pages(header.file_id));
        let core = Core { disk, layout, seal, states: States::default() };
        Ok(Self {
            next_stamp: header.stamp_floor,
            generation: header.generation,
            allocator: Allocator::new(&core, header, file_len),
            core,
            rescued: Rescued::new(),
            findings: Findings::default(),
            file_len,
            repairs: Vec::new(),
            older_header: 0,
        })
    }

    fn read_map(&mut self, header: &Header, group: usize) -> Result<()> {
        let Core { disk, layout, .. } = &self.core;
        if layout.map_offset(group, 0) >= self.file_len {
            self.lose_map(group);
            return Ok(());
        }
        let pair = Pair::of_map(&|bytes, at| disk.read_uncached(bytes, at), *layout, group);
        let Some(Choice { value: (words, generation), other, problem, differs }) =
            pair.choose_map(header, group)
        else {
            // The error may pass, but a writer would make the loss last.
            if !disk.is_read_only() {
                pair.require_readable()?;
            }
            match pair.merge_maps(header, group) {
                Some(merged) => self.take_merged_map(header, group, merged),
                None => self.lose_map(group),
            }
            return Ok(());
        };
        if differs {
            let bytes = map::encode(&words, header.file_id, group, generation);
            self.repairs.push(Block { offset: layout.map_offset(group, other), bytes });
        }
        let later = "later than the header, as in a file that was copied while in use";
        if let Some(problem) = problem.or((generation > header.generation).then(|| later.into())) {
            self.findings.add_repairable(Place::Map(self.pages_of(group)), problem);
        }
        self.generation = self.generation.max(generation);
        self.allocator.restore(&self.core, group, words);
        Ok(())
    }

    fn take_merged_map(&mut self, header: &Header, group: usize, (words, damaged): (Words, usize)) {
        let bytes = map::encode(&words, header.file_id, group, header.generation);
        self.repairs.push(Block { offset: self.core.layout.map_offset(group, damaged), bytes });
        let problem = format!("copy {damaged} is damaged, and the other may not be committed");
        self.findings.add_repairable(Place::Map(self.pages_of(group)), problem);
        self.allocator.restore(&self.core, group, words);
        // Or else the next commit would make the other copy count.
        self.allocator.mark_changed(group);
    }

    fn lose_map(&mut self, group: usize) {
        self.allocator.restore_lost(&self.core, group);
        self.findings.add(Place::Map(self.pages_of(group)), "both copies are damaged or cut off");
    }

    pub(super) fn pages_of(&self, group: usize) -> std::ops::Range<u64> {
        first_page(group)..first_page(group + 1).min(self.allocator.header.page_count)
    }

    /// The stamp and the image of each page's latest copy, if that is not out of date.
    fn find_copies(&mut self) -> BTreeMap<u64, (u64, AlignedBytes)> {
        let (page_size, mut copies) = (self.core.page_size(), BTreeMap::new());
        let end = self.file_len - self.file_len % page_size as u64;
        for area in self.core.layout.slot_areas(self.allocator.header.page_count) {
            for offset in (area.start..area.end.min(end)).step_by(SCAN_BYTES) {
                let len = (area.end.min(end) - offset).min(SCAN_BYTES as u64);
                for image in self.read_slots(offset, len as usize).chunks(page_size) {
                    let Some(Trailer { number, version: stamp, .. }) = self.check_copy(image)
                    else {
                        continue;
                    };
                    if copies.get(&number).is_none_or(|&(latest, _)| latest <= stamp) {
                        copies.insert(number, (stamp, AlignedBytes::copy_of(image)));
                    }
                }
            }
        }
        copies
    }

    /// A slot that can't be read counts as empty. It is emptied too, which heals the sector, and keeps
    /// it from turning up later with a stamp that nobody has seen.
    fn read_slots(&mut self, offset: u64, len: usize) -> AlignedBytes {
        let (disk, page_size) = (&self.core.disk, self.core.page_size());
        let mut bytes = AlignedBytes::zeroed(len);
        let read = |bytes: &mut [u8], at| disk.read_uncached(bytes, at);
        for (index, error) in read_blocks(&read, &mut bytes, offset, page_size) {
            let offset = offset + (index * page_size) as u64;
            self.repairs.push(Block { offset, bytes: AlignedBytes::zeroed(page_size) });
            let problem = format!("the doublewrite slot at byte {offset} is unreadable: {error}");
            self.findings.add_repairable(Place::File, problem);
        }
        bytes
    }

    /// The trailer of a copy that is whole and current.
    fn check_copy(&mut self, image: &[u8]) -> Option<Trailer> {
        let (trailer, floor) = (Trailer::unchecked(image), self.allocator.header.stamp_floor);
        if !(floor..COUNTER_MAX / 2).contains(&trailer.version) {
            return None;
        }
        let is_whole = self.core.seal.check(image, trailer.number).is_ok();
        // A torn copy is retired too, or a later torn write with equal bytes could complete it.
        if is_whole || trailer.version - floor < PLAUSIBLE_WRITES {
            self.next_stamp = self.next_stamp.max(trailer.version + 1);
        }
        is_whole.then_some(trailer)
    }

    /// Lets `copy` stand for `page`, unless the page's own place holds a later version.
    ///
    /// The checksum alone cannot tell. It is blind to a change of a record that ends in its own
    /// CRC-32C, and so to a tear that separates such a change from the page's trailer.
    fn rescue(&mut self, page: u64, copy: AlignedBytes) {
        let Core { disk, layout, seal, states } = &self.core;
        let (state, stamp) = (states.get(page), Trailer::unchecked(&copy).version);
        if matches!(state, State::Free | State::Blank) {
            return;
        }
        let mut in_place = AlignedBytes::zeroed(copy.len());
        let read = disk.read_uncached(&mut in_place, layout.page_offset(page));
        let problem = match (read, seal.check(&in_place, page)) {
            (Err(error), _) => Some(format!("unreadable: {error}")),
            (_, Ok(found)) if found.version > stamp => return,
            (_, Ok(_)) if *in_place == *copy && disk.is_read_only() => return,
            (_, Ok(found)) if found.version < stamp || *in_place == *copy => None,
            (_, Ok(_)) => Some(Flaw::Torn.to_string()),
            (Ok(count), _) if count < copy.len() as u64 => Some(Flaw::CutOff.to_string()),
            (_, Err(flaw)) => Some(flaw.to_string()),
        };
        self.rescued.insert(page, copy);
        if let Some(problem) = problem.filter(|_| state == State::Written) {
            self.findings.add_repairable(Place::Pages(page..page + 1), problem);
        }
    }

    /// Writes the repairs. A crash on the way leaves a file that is surveyed the same.
    pub(super) fn mend(&mut self) -> Result<()> {
        self.allocator.fill_holes(&self.core)?;
        let Core { disk, layout, .. } = &self.core;
        let pages = std::mem::take(&mut self.rescued).into_iter();
        let pages = pages.map(|(page, bytes)| Block { offset: layout.page_offset(page), bytes });
        self.repairs.extend(pages);
        if !self.repairs.is_empty() {
            // Neighbours go in one call: the system would first read a bad sector that is written in part.
            self.repairs.sort_unstable_by_key(|block| block.offset);
            disk.write(
                self.repairs.iter().map(|it| Block { offset: it.offset, bytes: &*it.bytes }),
            )?;
            disk.flush()?;
        }
        let header = &mut self.allocator.header;
        if (self.generation, self.next_stamp) != (header.generation, header.stamp_floor) {
            (header.generation, header.stamp_floor) = (self.generation, self.next_stamp);
            (0..2).try_for_each(|copy| header.write(disk, copy).and_then(|()| disk.flush()))?;
        }
        Ok(())
    }

    pub(super) fn into_file(self, protects_pages: bool) -> PageFile {
        let header = &self.allocator.header;
        let slot_count = self.core.layout.slot_count(header.page_count);
        PageFile {
            application_id: header.application_id,
            application_version: AtomicU32::new(header.application_version),
            committer: Mutex::new(Committer::new(header.clone(), self.older_header)),
            writing: RwLock::new(()),
            doublewrite: Doublewrite::new(slot_count, self.rescued),
            allocator: Mutex::new(self.allocator),
            next_stamp: AtomicU64::new(self.next_stamp),
            protects_pages,
            core: self.core,
        }
    }
}
