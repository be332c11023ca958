//! Torn-write protection: a page is overwritten only once a copy of it is durable elsewhere.
//!
//! A copy is the sealed page itself, whose trailer names it, so any slot serves any page.

use std::collections::BTreeMap;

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
        let area = Area { needed_until: vec![0; slot_count], rescued, is_used: false };
        Self { area: Mutex::new(area), released: Condvar::new() }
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
        self.area.lock().heal(core)
    }

    /// Reads a page that seemed damaged: from its rescued image, or else from its place again,
    /// which may have been healed meanwhile.
    pub(super) fn reread(&self, core: &Core, page: u64, bytes: &mut [u8]) -> Result<u64> {
        let area = self.area.lock();
        let Some(image) = area.rescued.get(&page) else {
            return core.disk.read_at(bytes, core.layout.page_offset(page));
        };
        bytes.copy_from_slice(image);
        Ok(bytes.len() as u64)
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
            let mut slots = Batch::new();
            self.reserve(core, exposed.len(), &mut slots)?;
            let (now, later) = pages.split_at(*exposed.get(slots.len()).unwrap_or(&pages.len()));
            let copied = write_copies(core, &slots, exposed.iter().map(|&i| &*pages[i].bytes));
            let written = copied.and_then(|()| self.write_in_place(core, now));
            self.release(core, &slots);
            written?;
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
            area.heal(core)?;
            let enough = wanted.min(area.needed_until.len() / 2);
            let synced = core.disk.flusher().finished();
            let free = area.needed_until.iter().enumerate().filter(|&(_, &sync)| sync <= synced);
            slots.clear();
            slots.extend(free.map(|(slot, _)| slot).take(wanted));
            if slots.len() >= enough {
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

    fn release(&self, core: &Core, slots: &[usize]) {
        if !slots.is_empty() {
            let mut area = self.area.lock();
            let sync = core.disk.flusher().next();
            slots.iter().for_each(|&slot| area.needed_until[slot] = sync);
            self.released.notify_all();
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
            self.area.lock().rescued.extend(images);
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

impl Area {
    fn heal(&mut self, core: &Core) -> Result<()> {
        if self.rescued.is_empty() {
            return Ok(());
        }
        for (&page, image) in &self.rescued {
            let written = core.disk.write_at(image, core.layout.page_offset(page));
            written.map_err(|error| error.with_page(page))?;
        }
        self.rescued.clear();
        // Any slot may hold the copy of a healed page, which is not durable yet.
        let sync = core.disk.flusher().next();
        self.needed_until.iter_mut().for_each(|until| *until = sync.max(*until));
        Ok(())
    }
}
