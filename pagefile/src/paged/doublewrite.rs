//! Torn-write protection: a page is overwritten only once a copy of it is durable elsewhere.
//!
//! A copy is the sealed page itself, whose trailer names it, so any slot serves any page.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use parking_lot::{Condvar, Mutex};

use super::Core;
use super::states::State;
use crate::buffer::AlignedBytes;
use crate::device::{Batch, Block};
use crate::{PageWrite, Result};

/// In place of a sync's number: the slot belongs to a write that is under way.
const BUSY: u64 = u64::MAX;

/// Whole images of pages whose own place may be torn.
pub(super) type Rescued = BTreeMap<u64, AlignedBytes>;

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
    is_used: bool,
}

impl Doublewrite {
    pub(super) fn new(slot_count: usize, rescued: Rescued) -> Self {
        let has_rescued = AtomicBool::new(!rescued.is_empty());
        let area = Area { needed_until: vec![0; slot_count], rescued, is_used: false };
        Self { area: Mutex::new(area), released: Condvar::new(), has_rescued }
    }

    /// Adds slots, which must be part of the committed file.
    pub(super) fn grow(&self, slot_count: usize) {
        let slots = &mut self.area.lock().needed_until;
        slots.resize(slot_count.max(slots.len()), 0);
    }

    /// Gives up slots, and tells whether any was used since the last call. No write may be running.
    pub(super) fn end_interval(&self, slot_count: usize) -> bool {
        let mut area = self.area.lock();
        area.needed_until.truncate(slot_count);
        std::mem::take(&mut area.is_used)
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
        for (&page, image) in &area.rescued {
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
            let mut exposed = Batch::new();
            if protect {
                exposed
                    .extend((0..pages.len()).filter(|&i| core.states.is_exposed(pages[i].number)));
            }
            let mut reservation = Reservation { owner: self, core, slots: Batch::new() };
            let slots = &mut reservation.slots;
            self.reserve(core, exposed.len(), slots)?;
            let (now, later) = pages.split_at(*exposed.get(slots.len()).unwrap_or(&pages.len()));
            write_copies(core, slots, exposed.iter().map(|&i| &*pages[i].bytes))?;
            self.write_in_place(core, now)?;
            pages = later;
        }
        Ok(())
    }

    /// Takes `wanted` slots, or at least half of all there are.
    fn reserve(&self, core: &Core, wanted: usize, slots: &mut Batch<usize>) -> Result<()> {
        if wanted == 0 {
            return Ok(());
        }
        let mut area = self.area.lock();
        loop {
            self.heal_area(&mut area, core)?;
            let enough = wanted.min(area.needed_until.len() / 2);
            let synced = core.disk.flusher().finished();
            let free = area.needed_until.iter().enumerate().filter(|&(_, &sync)| sync <= synced);
            let free = free.map(|(slot, _)| slot).take(wanted);
            if free.clone().count() >= enough {
                slots.extend(free);
                slots.iter().for_each(|&slot| area.needed_until[slot] = BUSY);
                area.is_used = true;
                return Ok(());
            }
            if area.needed_until.iter().filter(|&&sync| sync != BUSY).count() >= enough {
                parking_lot::MutexGuard::unlocked(&mut area, || core.disk.flush())?;
            } else {
                self.released.wait(&mut area);
            }
        }
    }

    fn write_in_place(&self, core: &Core, pages: &[PageWrite<'_>]) -> Result<()> {
        let mut blocks = Batch::new();
        blocks.extend(pages.iter().map(|page| Block {
            offset: core.layout.page_offset(page.number),
            bytes: &*page.bytes,
        }));
        core.disk.write(&blocks).map_err(|failure| {
            // Any of them may be torn now, and the caller may never write it again.
            let at_risk = pages.iter().filter(|page| {
                core.states.get(page.number) == State::Written
                    || core.states.is_exposed(page.number)
            });
            let images = at_risk.map(|page| (page.number, AlignedBytes::copy_of(page.bytes)));
            let mut area = self.area.lock();
            area.rescued.extend(images);
            self.has_rescued.store(!area.rescued.is_empty(), Release);
            core.blame(failure, pages.iter().map(|page| page.number))
        })
    }
}

fn write_copies<'a>(
    core: &Core,
    slots: &[usize],
    images: impl Iterator<Item = &'a [u8]>,
) -> Result<()> {
    if slots.is_empty() {
        return Ok(());
    }
    let mut blocks = Batch::new();
    let offsets = slots.iter().map(|&slot| core.layout.slot_offset(slot));
    blocks.extend(offsets.zip(images).map(|(offset, bytes)| Block { offset, bytes }));
    core.disk.write(&blocks)?;
    core.disk.flush()
}

/// The slots of one write. They are given back however it ends, or later writes would wait for ever.
struct Reservation<'a> {
    owner: &'a Doublewrite,
    core: &'a Core,
    slots: Batch<usize>,
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        if !self.slots.is_empty() {
            let mut area = self.owner.area.lock();
            let sync = self.core.disk.flusher().next();
            self.slots.iter().for_each(|&slot| area.needed_until[slot] = sync);
            self.owner.released.notify_all();
        }
    }
}
