//! Torn-write protection: a page is overwritten only once a copy of it is durable elsewhere.
//!
//! A copy is the sealed page itself, whose trailer names it, so any slot serves any page.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use arrayvec::ArrayVec;

use super::Core;
use super::states::State;
use crate::buffer::AlignedBytes;
use crate::device::{Block, WRITE_MAX};
use crate::os::{Condvar, Mutex};
use crate::{PageWrite, Result};

/// In place of a sync's number: the slot belongs to a write that is under way.
const BUSY: u64 = u64::MAX;

/// Whole images of pages whose own place may be torn.
pub(super) type Rescued = BTreeMap<u64, AlignedBytes>;

/// Slots, or places in a batch. They are narrow because they stand on the stack.
type Indices = ArrayVec<u16, WRITE_MAX>;

/// The copies that were made between two commits.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Copies {
    #[default]
    None,
    /// One at most of each page, since they came in ascending order up to this page.
    UpTo(u64),
    /// A page may have been copied twice.
    Superseded,
}

pub(super) struct Doublewrite {
    area: Mutex<Area>,
    released: Condvar,
    /// Spares reads and writes the lock while no page is rescued. Changes under the lock.
    has_rescued: AtomicBool,
}

struct Area {
    /// For each usable slot, the sync after which its copy is no longer needed.
    needed_until: Vec<u64>,
    /// Left by a crash or a failed write. No copy is given up before these are back in place.
    rescued: Rescued,
    copies: Copies,
}

impl Doublewrite {
    pub(super) fn new(slot_count: usize, rescued: Rescued) -> Self {
        let has_rescued = AtomicBool::new(!rescued.is_empty());
        let area = Area { needed_until: vec![0; slot_count], rescued, copies: Copies::None };
        Self { area: Mutex::new(area), released: Condvar::default(), has_rescued }
    }

    /// Adds slots, which must be part of the committed file.
    pub(super) fn grow(&self, slot_count: usize) {
        let slots = &mut self.area.lock().needed_until;
        slots.resize(slot_count.max(slots.len()), 0);
    }

    /// Gives up slots, and tells how they were used since the last call. No write may be running.
    pub(super) fn end_interval(&self, slot_count: usize) -> Copies {
        let mut area = self.area.lock();
        area.needed_until.truncate(slot_count);
        std::mem::take(&mut area.copies)
    }

    /// Undoes [`end_interval`](Self::end_interval), for a commit that did not retire `copies`.
    pub(super) fn resume_interval(&self, copies: Copies) {
        if copies != Copies::None {
            self.area.lock().copies = Copies::Superseded;
        }
    }

    /// The images of the pages whose own place may be torn.
    pub(super) fn rescued(&self) -> Rescued {
        self.area.lock().rescued.clone()
    }

    /// Puts the rescued pages back in their places.
    pub(super) fn heal(&self, core: &Core) -> Result<()> {
        if self.has_rescued.load(Acquire) {
            self.heal_area(&mut self.area.lock(), core)
        } else {
            Ok(())
        }
    }

    fn heal_area(&self, area: &mut Area, core: &Core) -> Result<()> {
        if area.rescued.is_empty() {
            return Ok(());
        }
        for (&page, image) in area.rescued.iter().filter(|&(&page, _)| must_stay_whole(core, page))
        {
            let written = core.disk.write_at(image, core.layout.page_offset(page));
            written.map_err(|error| error.with_page(page))?;
        }
        area.rescued.clear();
        self.has_rescued.store(false, Release);
        // Any slot may hold the copy of a healed page, which is not durable yet.
        let sync = core.disk.flusher().next();
        area.needed_until.iter_mut().for_each(|until| *until = sync.max(*until));
        Ok(())
    }

    /// Fills `bytes` with the rescued image of `page`, if there is one.
    #[inline]
    pub(super) fn read_rescued(&self, page: u64, bytes: &mut [u8]) -> bool {
        self.has_rescued.load(Acquire)
            && self
                .area
                .lock()
                .rescued
                .get(&page)
                .map(|image| bytes.copy_from_slice(image))
                .is_some()
    }

    /// Writes one batch of sealed pages, copying the exposed ones first if `protect` is set.
    pub(super) fn write(
        &self,
        core: &Core,
        mut pages: &[PageWrite<'_>],
        protect: bool,
    ) -> Result<()> {
        // Healing later would put an old image over what we are about to write.
        self.heal(core)?;
        while !pages.is_empty() {
            let mut exposed = Indices::new();
            if protect {
                let places =
                    (0..).zip(pages).filter(|(_, page)| core.states.is_exposed(page.number));
                exposed.extend(places.map(|(place, _)| place));
            }
            let mut reservation = Reservation { owner: self, core, slots: Indices::new() };
            let slots = &mut reservation.slots;
            let copied = exposed.iter().map(|&place| &pages[usize::from(place)]);
            self.reserve(core, copied.clone().map(|page| page.number), slots)?;
            write_copies(core, slots, copied.map(|page| &*page.bytes))?;
            let (now, later) =
                pages.split_at(exposed.get(slots.len()).map_or(pages.len(), |&at| at.into()));
            self.write_in_place(core, now)?;
            pages = later;
        }
        Ok(())
    }

    /// Takes a slot for each of the ascending `pages`, or for the first few at least half of all there are.
    fn reserve(
        &self,
        core: &Core,
        pages: impl ExactSizeIterator<Item = u64>,
        slots: &mut Indices,
    ) -> Result<()> {
        if pages.len() == 0 {
            return Ok(());
        }
        let mut area = self.area.lock();
        loop {
            self.heal_area(&mut area, core)?;
            let enough = pages.len().min(area.needed_until.len() / 2);
            let synced = core.disk.flusher().finished();
            let free = (0..).zip(&area.needed_until).filter(|&(_, &sync)| sync <= synced);
            let free = free.map(|(slot, _)| slot).take(pages.len());
            if free.clone().count() >= enough {
                slots.extend(free);
                for (&slot, page) in slots.iter().zip(pages) {
                    area.needed_until[usize::from(slot)] = BUSY;
                    area.copies = area.copies.with(page);
                }
                return Ok(());
            }
            area = if area.needed_until.iter().filter(|&&sync| sync != BUSY).count() >= enough {
                drop(area);
                core.disk.flush()?;
                self.area.lock()
            } else {
                self.released.wait(area, None)
            };
        }
    }

    fn write_in_place(&self, core: &Core, pages: &[PageWrite<'_>]) -> Result<()> {
        let blocks = pages.iter().map(|page| Block {
            offset: core.layout.page_offset(page.number),
            bytes: &*page.bytes,
        });
        core.disk.write(blocks).map_err(|failure| {
            // Any of them may be torn now, and the caller may never write it again.
            let at_risk = pages.iter().filter(|page| must_stay_whole(core, page.number));
            let images = at_risk.map(|page| (page.number, AlignedBytes::copy_of(page.bytes)));
            let mut area = self.area.lock();
            area.rescued.extend(images);
            self.has_rescued.store(!area.rescued.is_empty(), Release);
            core.blame(failure, pages.iter().map(|page| page.number))
        })
    }
}

impl Copies {
    fn with(self, page: u64) -> Self {
        match self {
            Self::None => Self::UpTo(page),
            Self::UpTo(last) if last < page => Self::UpTo(page),
            _ => Self::Superseded,
        }
    }
}

/// Whether anyone may read the page's place, now or after a crash.
fn must_stay_whole(core: &Core, page: u64) -> bool {
    core.states.get(page) == State::Written || core.states.is_exposed(page)
}

fn write_copies<'a>(
    core: &Core,
    slots: &[u16],
    images: impl Iterator<Item = &'a [u8]>,
) -> Result<()> {
    if slots.is_empty() {
        return Ok(());
    }
    let offsets = slots.iter().map(|&slot| core.layout.slot_offset(slot.into()));
    core.disk.write(offsets.zip(images).map(|(offset, bytes)| Block { offset, bytes }))?;
    core.disk.flush()
}

/// The slots of one write. They are given back however it ends, or later writes would wait for ever.
struct Reservation<'a> {
    owner: &'a Doublewrite,
    core: &'a Core,
    slots: Indices,
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        if !self.slots.is_empty() {
            let mut area = self.owner.area.lock();
            let sync = self.core.disk.flusher().next();
            self.slots.iter().for_each(|&slot| area.needed_until[usize::from(slot)] = sync);
            self.owner.released.notify_all();
        }
    }
}
