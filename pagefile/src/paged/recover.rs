//! Opening a file: first finding out what it holds, without changing it, then mending it.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;

use parking_lot::{Mutex, RwLock};

use super::allocator::Allocator;
use super::commit::Committer;
use super::doublewrite::{Doublewrite, Rescued};
use super::header::{Header, check_version};
use super::layout::{BLOCK_SIZE, Layout, first_page, group_count, header_offset};
use super::report::{Findings, Place};
use super::seal::{COUNTER_MAX, Flaw, Seal, Trailer};
use super::states::{State, States};
use super::{Core, PageFile, map};
use crate::buffer::AlignedBytes;
use crate::device::{Block, Disk};
use crate::{Error, ErrorKind, Result};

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
}

impl Survey {
    /// Reads the header and, if `accept` agrees with it, the map and the doublewrite area.
    pub(super) fn take(disk: Disk, accept: impl FnOnce(&Header) -> Result<()>) -> Result<Self> {
        let (mut findings, mut repairs) = (Findings::default(), Vec::new());
        let header = read_header(&disk, &mut findings, &mut repairs)?;
        accept(&header)?;
        disk.check_alignment(header.page_size)?;
        let mut survey = Self { findings, repairs, ..Self::of_header(disk, header)? };
        survey.read_maps()?;
        survey.rescue_torn_pages()?;
        Ok(survey)
    }

    /// A file of which only the header is known. That is all there is to a new one.
    pub(super) fn of_header(disk: Disk, header: Header) -> Result<Self> {
        let file_len = disk.len()?;
        let (layout, seal) = (Layout::new(header.page_size), Seal::for_pages(header.file_id));
        let core = Core { disk, layout, seal, states: States::default() };
        Ok(Self {
            next_stamp: header.stamp_floor,
            allocator: Allocator::new(&core, header, file_len),
            core,
            rescued: Rescued::new(),
            findings: Findings::default(),
            file_len,
            repairs: Vec::new(),
        })
    }

    fn read_maps(&mut self) -> Result<()> {
        let header = self.allocator.header.clone();
        let mut pair = AlignedBytes::zeroed(2 * BLOCK_SIZE);
        for group in (0..group_count(header.page_count)).filter(|&group| header.has_map(group)) {
            let offset = self.core.layout.map_offset(group, 0);
            if offset < self.file_len {
                self.core.disk.read_at(&mut pair, offset)?;
                self.choose_map(&header, group, &pair);
            } else {
                self.lose_map(group);
            }
        }
        Ok(())
    }

    /// Takes the latest committed copy of a group's map.
    fn choose_map(&mut self, header: &Header, group: usize, pair: &[u8]) {
        let blocks = [&pair[..BLOCK_SIZE], &pair[BLOCK_SIZE..]];
        let checked = blocks.map(|block| Seal::for_maps(header.file_id).check(block, group as u64));
        let committed = checked.map(|outcome| {
            outcome.ok().map(|trailer| trailer.version).filter(|&at| at <= header.generation)
        });
        let best = usize::from(committed[1] > committed[0]);
        if committed[best].is_none() {
            if checked.iter().any(Result::is_ok) {
                // Or else the next commit would make that uncommitted copy count.
                self.allocator.mark_changed(group);
            }
            return self.lose_map(group);
        }
        self.allocator.restore(&self.core, group, map::decode(blocks[best]));
        let other = 1 - best;
        if let Err(flaw) = checked[other] {
            let problem = format!("copy {other}: {flaw}");
            self.findings.add_repairable(Place::Map(self.pages_of(group)), problem);
        }
        if blocks[other] != blocks[best] {
            let offset = self.core.layout.map_offset(group, other);
            self.repairs.push(Block { offset, bytes: AlignedBytes::copy_of(blocks[best]) });
        }
    }

    fn lose_map(&mut self, group: usize) {
        self.allocator.restore_lost(&self.core, group);
        self.findings.add(Place::Map(self.pages_of(group)), "both copies are damaged or cut off");
    }

    pub(super) fn pages_of(&self, group: usize) -> std::ops::Range<u64> {
        first_page(group)..first_page(group + 1).min(self.allocator.header.page_count)
    }

    /// Finds the written pages for which a current copy is better than what is in their place.
    ///
    /// The checksum alone cannot tell. It is blind to a change of a record that ends in its own
    /// CRC-32C, and so to a tear that separates such a change from the page's trailer.
    fn rescue_torn_pages(&mut self) -> Result<()> {
        let [mut in_place, mut copy] = [self.core.page_size(); 2].map(AlignedBytes::zeroed);
        for (page, (stamp, slot)) in self.find_copies()? {
            let core = &self.core;
            if core.states.get(page) != State::Written {
                continue;
            }
            let count = core.disk.read_at(&mut in_place, core.layout.page_offset(page))?;
            core.disk.read_at(&mut copy, core.layout.slot_offset(slot))?;
            let flaw = match core.seal.check(&in_place, page) {
                Ok(found) if found.version > stamp || *in_place == *copy => continue,
                Ok(found) => (found.version == stamp).then_some(Flaw::Torn),
                Err(_) if count < in_place.len() as u64 => Some(Flaw::CutOff),
                Err(flaw) => Some(flaw),
            };
            self.rescued.insert(page, AlignedBytes::copy_of(&copy));
            if let Some(flaw) = flaw {
                self.findings.add_repairable(Place::Pages(page..page + 1), flaw.to_string());
            }
        }
        Ok(())
    }

    /// The stamp and the slot of each page's latest copy, if that is not out of date.
    fn find_copies(&mut self) -> Result<BTreeMap<u64, (u64, usize)>> {
        let (core, header) = (&self.core, &self.allocator.header);
        let offsets: Vec<_> = (0..core.layout.slot_count(header.page_count))
            .map(|slot| core.layout.slot_offset(slot))
            .take_while(|offset| offset + core.page_size() as u64 <= self.file_len)
            .collect();
        let mut copies = BTreeMap::new();
        core.scan(&offsets, |slot, image| {
            let Trailer { number, version: stamp, .. } = Trailer::unchecked(image);
            if !(header.stamp_floor..COUNTER_MAX / 2).contains(&stamp) {
                return;
            }
            let is_whole = core.seal.check(image, number).is_ok();
            if is_whole {
                let latest = copies.entry(number).or_insert((stamp, slot));
                *latest = (stamp, slot).max(*latest);
            }
            // A torn copy is retired too, or a later torn write with equal bytes could complete it.
            if is_whole || stamp - header.stamp_floor < PLAUSIBLE_WRITES {
                self.next_stamp = self.next_stamp.max(stamp + 1);
            }
        })?;
        Ok(copies)
    }

    /// Writes the repairs. A crash on the way leaves a file that is surveyed the same.
    pub(super) fn mend(&mut self) -> Result<()> {
        let Core { disk, layout, .. } = &self.core;
        // After a killed process, what we have read may be only in the system's cache.
        disk.flush()?;
        let pages = std::mem::take(&mut self.rescued).into_iter();
        let pages = pages.map(|(page, bytes)| Block { offset: layout.page_offset(page), bytes });
        self.repairs.extend(pages);
        if !self.repairs.is_empty() {
            self.repairs.iter().try_for_each(|block| disk.write_at(&block.bytes, block.offset))?;
            disk.flush()?;
        }
        let header = &mut self.allocator.header;
        if self.next_stamp > header.stamp_floor {
            header.stamp_floor = self.next_stamp;
            header.write(disk, 0)?;
            disk.flush()?;
        }
        Ok(())
    }

    pub(super) fn into_file(self, protects_pages: bool) -> PageFile {
        let header = &self.allocator.header;
        let slot_count = self.core.layout.slot_count(header.page_count);
        PageFile {
            committer: Mutex::new(Committer::new(header.clone())),
            writing: RwLock::new(()),
            doublewrite: Doublewrite::new(slot_count, self.rescued),
            allocator: Mutex::new(self.allocator),
            next_stamp: AtomicU64::new(self.next_stamp),
            protects_pages,
            core: self.core,
        }
    }
}

fn read_header(
    disk: &Disk,
    findings: &mut Findings,
    repairs: &mut Vec<Block<AlignedBytes>>,
) -> Result<Header> {
    let mut pair = AlignedBytes::zeroed(2 * BLOCK_SIZE);
    disk.read_at(&mut pair, 0)?;
    let mut copies = [&pair[..BLOCK_SIZE], &pair[BLOCK_SIZE..]].map(Header::decode);
    let mut errors = copies.iter().filter_map(|copy| copy.as_ref().err());
    if let Some(newer) = errors.find(|error| error.kind() == ErrorKind::NewerFormat) {
        return Err(newer.clone());
    }
    let age = |copy: &Result<Header>| copy.as_ref().ok().map(|h| (h.generation, h.stamp_floor));
    let other = usize::from(age(&copies[0]) >= age(&copies[1]));
    copies.swap(1, other);
    let (header, second) = match copies {
        [Ok(header), second] => (header, second),
        [Err(first), Err(second)]
            if [&first, &second].map(Error::kind) == [ErrorKind::NotAPageFile; 2] =>
        {
            return Err(first);
        }
        _ => {
            pair.chunks(BLOCK_SIZE).try_for_each(check_version)?;
            let message = "both copies of the header are damaged: restore the file from a backup";
            return Err(Error::new(ErrorKind::Corrupt, message));
        }
    };
    if second.is_err() {
        findings.add_repairable(Place::Header, format!("copy {other} is torn or altered"));
    }
    if !second.is_ok_and(|second| second.generation == header.generation) {
        repairs.push(Block { offset: header_offset(other), bytes: header.encode() });
    }
    Ok(header)
}
