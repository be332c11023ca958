//! Opening a file: first finding out what it holds, without changing it, then mending it.
//!
//! After a failed sync the system's cache may show writes that the disk never got. So all that is
//! decided here rests on reads that bypass the cache, and a copy is retired only after its page has
//! been written again.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, AtomicU64};

use super::allocator::Allocator;
use super::block_pair::{BlockPair, ChosenCopy, read_blocks};
use super::commit::Committer;
use super::context::SCAN_BYTES;
use super::doublewrite::{Doublewrite, RepairImages};
use super::header::Header;
use super::layout::{Layout, first_page, header_offset};
use super::report::{DamageList, Place};
use super::states::{State, States, Words};
use super::trailer::{COUNTER_MAX, Checksummer, Corruption, Trailer};
use super::{FileContext, PageFile, allocation_map};
use crate::Result;
use crate::buffer::AlignedBytes;
use crate::device::{Block, DiskFile};
use crate::os::{Mutex, RwLock};

/// More batches than anyone writes between syncs. A stamp further above the floor is noise.
const PLAUSIBLE_WRITES: u64 = 1 << 40;

/// A file as it was found.
pub(super) struct Analysis {
    pub(super) context: FileContext,
    pub(super) allocator: Allocator,
    pub(super) repair_images: RepairImages,
    pub(super) damage: DamageList,
    pub(super) file_len: u64,
    /// Copies of blocks that are damaged or behind, with what they should hold.
    repairs: Vec<Block<AlignedBytes>>,
    /// Above the stamp of every doublewrite copy.
    next_batch_number: u64,
    /// Not below that of any map that counts.
    generation: u64,
    /// The copy of the header that is not the newer.
    older_header: usize,
}

impl Analysis {
    /// Reads the map and the doublewrite area that belong to the header.
    pub(super) fn run(disk: DiskFile, header: ChosenCopy<Header>) -> Result<Self> {
        disk.check_alignment(header.value.page_size)?;
        let repair = Block { offset: header_offset(header.other), bytes: header.value.encode() };
        let mut analysis = Self::of_header(disk, header.value)?;
        analysis.older_header = header.other;
        analysis.repairs.extend(header.differs.then_some(repair));
        if let Some(problem) = header.problem {
            analysis.damage.add_repairable(Place::Header, problem);
        }
        let header = analysis.allocator.header.clone();
        header.groups_with_maps().try_for_each(|group| analysis.read_map(&header, group))?;
        for (page, (_, copy)) in analysis.find_copies() {
            analysis.keep_copy_unless_older(page, copy);
        }
        Ok(analysis)
    }

    /// A file of which only the header is known. That is all there is to a new one.
    pub(super) fn of_header(disk: DiskFile, header: Header) -> Result<Self> {
        let file_len = disk.len()?;
        let (layout, checksummer) =
            (Layout::new(header.page_size), Checksummer::for_pages(header.file_id));
        let context = FileContext { disk, layout, checksummer, states: States::default() };
        Ok(Self {
            next_batch_number: header.low_water_mark,
            generation: header.generation,
            allocator: Allocator::new(&context, header, file_len),
            context,
            repair_images: RepairImages::new(),
            damage: DamageList::default(),
            file_len,
            repairs: Vec::new(),
            older_header: 0,
        })
    }

    fn read_map(&mut self, header: &Header, group: usize) -> Result<()> {
        let FileContext { disk, layout, .. } = &self.context;
        if layout.map_offset(group, 0) >= self.file_len {
            self.lose_map(group);
            return Ok(());
        }
        let pair = BlockPair::of_map(&|bytes, at| disk.read_uncached(bytes, at), *layout, group);
        let Some(ChosenCopy { value: (words, generation), other, problem, differs }) =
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
            let bytes = allocation_map::encode(&words, header.file_id, group, generation);
            self.repairs.push(Block { offset: layout.map_offset(group, other), bytes });
        }
        let later = "later than the header, as in a file that was copied while in use";
        if let Some(problem) = problem.or((generation > header.generation).then(|| later.into())) {
            self.damage.add_repairable(Place::Map(self.pages_of(group)), problem);
        }
        self.generation = self.generation.max(generation);
        self.allocator.restore(&self.context, group, words);
        Ok(())
    }

    fn take_merged_map(&mut self, header: &Header, group: usize, (words, damaged): (Words, usize)) {
        let bytes = allocation_map::encode(&words, header.file_id, group, header.generation);
        self.repairs.push(Block { offset: self.context.layout.map_offset(group, damaged), bytes });
        let problem = format!("copy {damaged} is damaged, and the other may not be committed");
        self.damage.add_repairable(Place::Map(self.pages_of(group)), problem);
        self.allocator.restore(&self.context, group, words);
        // Or else the next commit would make the other copy count.
        self.allocator.mark_changed(group);
    }

    fn lose_map(&mut self, group: usize) {
        self.allocator.restore_lost(&self.context, group);
        self.damage.add(Place::Map(self.pages_of(group)), "both copies are damaged or cut off");
    }

    pub(super) fn pages_of(&self, group: usize) -> std::ops::Range<u64> {
        first_page(group)..first_page(group + 1).min(self.allocator.header.page_count)
    }

    /// The stamp and the image of each page's latest copy, if that is not out of date.
    fn find_copies(&mut self) -> BTreeMap<u64, (u64, AlignedBytes)> {
        let (page_size, mut copies) = (self.context.page_size(), BTreeMap::new());
        let end = self.file_len - self.file_len % page_size as u64;
        for area in self.context.layout.slot_areas(self.allocator.header.page_count) {
            for offset in (area.start..area.end.min(end)).step_by(SCAN_BYTES) {
                let len = (area.end.min(end) - offset).min(SCAN_BYTES as u64);
                for image in self.read_slots(offset, len as usize).chunks(page_size) {
                    let Some(Trailer { number, version: batch_number, .. }) =
                        self.check_copy(image)
                    else {
                        continue;
                    };
                    if copies.get(&number).is_none_or(|&(latest, _)| latest <= batch_number) {
                        copies.insert(number, (batch_number, AlignedBytes::copy_of(image)));
                    }
                }
            }
        }
        copies
    }

    /// A slot that can't be read counts as empty. It is emptied too, which heals the sector, and keeps
    /// it from turning up later with a stamp that nobody has seen.
    fn read_slots(&mut self, offset: u64, len: usize) -> AlignedBytes {
        let (disk, page_size) = (&self.context.disk, self.context.page_size());
        let mut bytes = AlignedBytes::zeroed(len);
        let read = |bytes: &mut [u8], at| disk.read_uncached(bytes, at);
        for (index, error) in read_blocks(&read, &mut bytes, offset, page_size) {
            let offset = offset + (index * page_size) as u64;
            self.repairs.push(Block { offset, bytes: AlignedBytes::zeroed(page_size) });
            let problem = format!("the doublewrite slot at byte {offset} is unreadable: {error}");
            self.damage.add_repairable(Place::File, problem);
        }
        bytes
    }

    /// The trailer of a copy that is whole and current.
    fn check_copy(&mut self, image: &[u8]) -> Option<Trailer> {
        let (trailer, low_water_mark) =
            (Trailer::unchecked(image), self.allocator.header.low_water_mark);
        if !(low_water_mark..COUNTER_MAX / 2).contains(&trailer.version) {
            return None;
        }
        let is_intact = self.context.checksummer.check(image, trailer.number).is_ok();
        // A torn copy is retired too, or a later torn write with equal bytes could complete it.
        if is_intact || trailer.version - low_water_mark < PLAUSIBLE_WRITES {
            self.next_batch_number = self.next_batch_number.max(trailer.version + 1);
        }
        is_intact.then_some(trailer)
    }

    /// Lets `copy` stand for `page`, unless the page's own place holds a later version.
    ///
    /// The checksum alone cannot tell. It is blind to a change of a record that ends in its own
    /// CRC-32C, and so to a tear that separates such a change from the page's trailer.
    fn keep_copy_unless_older(&mut self, page: u64, copy: AlignedBytes) {
        let FileContext { disk, layout, checksummer, states } = &self.context;
        let (state, batch_number) = (states.get(page), Trailer::unchecked(&copy).version);
        if matches!(state, State::Free | State::Blank) {
            return;
        }
        let mut in_place = AlignedBytes::zeroed(copy.len());
        let read = disk.read_uncached(&mut in_place, layout.page_offset(page));
        let problem = match (read, checksummer.check(&in_place, page)) {
            (Err(error), _) => Some(format!("unreadable: {error}")),
            (_, Ok(found)) if found.version > batch_number => return,
            (_, Ok(_)) if *in_place == *copy && disk.is_read_only() => return,
            (_, Ok(found)) if found.version < batch_number || *in_place == *copy => None,
            (_, Ok(_)) => Some(Corruption::Torn.to_string()),
            (Ok(count), _) if count < copy.len() as u64 => Some(Corruption::Truncated.to_string()),
            (_, Err(corruption)) => Some(corruption.to_string()),
        };
        self.repair_images.insert(page, copy);
        if let Some(problem) = problem.filter(|_| state == State::Written) {
            self.damage.add_repairable(Place::Pages(page..page + 1), problem);
        }
    }

    /// Writes the repairs. A crash on the way leaves a file that is surveyed the same.
    pub(super) fn repair(&mut self) -> Result<()> {
        self.allocator.fill_holes(&self.context)?;
        let FileContext { disk, layout, .. } = &self.context;
        let pages = std::mem::take(&mut self.repair_images).into_iter();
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
        if (self.generation, self.next_batch_number) != (header.generation, header.low_water_mark) {
            (header.generation, header.low_water_mark) = (self.generation, self.next_batch_number);
            (0..2).try_for_each(|copy| header.write(disk, copy).and_then(|()| disk.flush()))?;
        }
        Ok(())
    }

    pub(super) fn into_file(self, protects_pages: bool) -> PageFile {
        let header = &self.allocator.header;
        let slot_count = self.context.layout.slot_count(header.page_count);
        PageFile {
            application_id: header.application_id,
            application_version: AtomicU32::new(header.application_version),
            committer: Mutex::new(Committer::new(header.clone(), self.older_header)),
            writing: RwLock::new(()),
            doublewrite: Doublewrite::new(slot_count, self.repair_images),
            allocator: Mutex::new(self.allocator),
            next_batch_number: AtomicU64::new(self.next_batch_number),
            protects_pages,
            context: self.context,
        }
    }
}
