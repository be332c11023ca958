//! Recovery, which runs whenever a file is opened. It first analyses the file without changing it,
//! and then repairs the file.
//!
//! After a failed sync, the OS page cache may show writes that never reached the disk. Recovery
//! therefore bases every decision on reads that bypass the cache, and it retires a doublewrite copy
//! only after it has written the page again.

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

/// Nobody writes this many batches between two syncs. In a torn copy, a batch number that is
/// further above the low-water mark is garbage.
const PLAUSIBLE_WRITES: u64 = 1 << 40;

/// The result of reading a file's header, allocation maps and doublewrite slots. Opening, verifying
/// and salvaging all start from it.
pub(super) struct Analysis {
    pub(super) context: FileContext,
    pub(super) allocator: Allocator,
    pub(super) repair_images: RepairImages,
    pub(super) damage: DamageList,
    pub(super) file_len: u64,
    /// The blocks that are damaged or out of date, with the bytes that they should hold.
    repairs: Vec<Block<AlignedBytes>>,
    /// This is higher than the batch number of every doublewrite copy.
    next_batch_number: u64,
    /// This is at least the generation of every map that was chosen.
    generation: u64,
    /// The copy of the header that was not chosen, which the next commit writes first.
    older_header: usize,
}

impl Analysis {
    /// Reads the allocation maps and the doublewrite slots that `header` describes.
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

    /// Creates the analysis from the header alone. For a new file, that is already complete.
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
            // The read error may be transient, and a writer would make the loss of the map
            // permanent.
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
        // The next commit must rewrite this map. Otherwise it would reach the generation of the
        // uncommitted copy, and so make that copy valid.
        self.allocator.mark_changed(group);
    }

    fn lose_map(&mut self, group: usize) {
        self.allocator.restore_lost(&self.context, group);
        self.damage.add(Place::Map(self.pages_of(group)), "both copies are damaged or truncated");
    }

    pub(super) fn pages_of(&self, group: usize) -> std::ops::Range<u64> {
        first_page(group)..first_page(group + 1).min(self.allocator.header.page_count)
    }

    /// Returns the batch number and the image of each page's latest doublewrite copy. Obsolete
    /// copies are skipped.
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

    /// A slot that can't be read counts as empty, and the repair overwrites it with zeros. That
    /// makes the sector readable again, and keeps the old copy from reappearing later with a batch
    /// number that recovery has not seen.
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

    /// Returns the trailer of a doublewrite copy, if the copy is intact and not obsolete.
    fn check_copy(&mut self, image: &[u8]) -> Option<Trailer> {
        let (trailer, low_water_mark) =
            (Trailer::unchecked(image), self.allocator.header.low_water_mark);
        if !(low_water_mark..COUNTER_MAX / 2).contains(&trailer.version) {
            return None;
        }
        let is_intact = self.context.checksummer.check(image, trailer.number).is_ok();
        // Raise the batch number past a torn copy too. Otherwise a later torn write with the same
        // bytes could complete that copy.
        if is_intact || trailer.version - low_water_mark < PLAUSIBLE_WRITES {
            self.next_batch_number = self.next_batch_number.max(trailer.version + 1);
        }
        is_intact.then_some(trailer)
    }

    /// Keeps `copy` as the repair image of `page`, unless the page in the file is a later version.
    ///
    /// A valid checksum does not prove that the page is not torn. If a record ends in its own
    /// CRC-32C, changing the record does not change the CRC-32C of the page. The checksum therefore
    /// misses a tear between such a record and the page's trailer.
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

    /// Writes the repairs. If a crash interrupts this, the next recovery arrives at the same pages.
    pub(super) fn repair(&mut self) -> Result<()> {
        self.allocator.fill_holes(&self.context)?;
        let FileContext { disk, layout, .. } = &self.context;
        let pages = std::mem::take(&mut self.repair_images).into_iter();
        let pages = pages.map(|(page, bytes)| Block { offset: layout.page_offset(page), bytes });
        self.repairs.extend(pages);
        if !self.repairs.is_empty() {
            // Adjacent blocks must be written in one call. For a partial write of a bad sector, the
            // kernel would first try to read that sector.
            self.repairs.sort_unstable_by_key(|block| block.offset);
            disk.write(
                self.repairs.iter().map(|it| Block { offset: it.offset, bytes: &*it.bytes }),
            )?;
            disk.sync()?;
        }
        let header = &mut self.allocator.header;
        if (self.generation, self.next_batch_number) != (header.generation, header.low_water_mark) {
            (header.generation, header.low_water_mark) = (self.generation, self.next_batch_number);
            (0..2).try_for_each(|copy| header.write(disk, copy).and_then(|()| disk.sync()))?;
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
