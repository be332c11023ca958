//! Torn-write protection. A page is overwritten in place only after a copy of the new version is
//! durable in a doublewrite slot.
//!
//! A copy is the page with its trailer. The trailer has the page number, so any slot can hold any
//! page.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use arrayvec::ArrayVec;

use super::FileContext;
use super::states::State;
use crate::buffer::AlignedBytes;
use crate::device::{Block, WRITE_MAX};
use crate::os::{Condvar, Mutex};
use crate::{PageWrite, Result};

/// The value of `needed_until` for a slot that belongs to a write in progress.
const BUSY: u64 = u64::MAX;

/// Intact images, by page number, of the pages that may be torn in the file.
pub(super) type RepairImages = BTreeMap<u64, AlignedBytes>;

/// Slot numbers, or indices into a batch. They have 16 bits because the list is on the stack.
type Indices = ArrayVec<u16, WRITE_MAX>;

/// Summarises the doublewrite copies that were made between two commits.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Copies {
    #[default]
    None,
    /// No page was copied twice, as the pages came in ascending order. Holds the last page number.
    UpTo(u64),
    /// A page may have been copied twice.
    Superseded,
}

pub(super) struct Doublewrite {
    state: Mutex<SlotState>,
    released: Condvar,
    /// Lets reads and writes skip the lock while there are no repair images. It changes only under
    /// the lock.
    has_repair_images: AtomicBool,
}

struct SlotState {
    /// For each usable slot, the number of the sync after which its copy is no longer needed.
    needed_until: Vec<u64>,
    /// The images that a crash or a failed write has left. No slot is reused until they have been
    /// written in place.
    repair_images: RepairImages,
    copies: Copies,
}

impl Doublewrite {
    pub(super) fn new(slot_count: usize, repair_images: RepairImages) -> Self {
        let has_repair_images = AtomicBool::new(!repair_images.is_empty());
        let state =
            SlotState { needed_until: vec![0; slot_count], repair_images, copies: Copies::None };
        Self { state: Mutex::new(state), released: Condvar::default(), has_repair_images }
    }

    /// Adds slots, which must be part of the committed file.
    pub(super) fn grow(&self, slot_count: usize) {
        let slots = &mut self.state.lock().needed_until;
        slots.resize(slot_count.max(slots.len()), 0);
    }

    /// Reduces the slots to `slot_count`, and returns how they were used since the last call. No
    /// write may be in progress.
    pub(super) fn end_interval(&self, slot_count: usize) -> Copies {
        let mut state = self.state.lock();
        state.needed_until.truncate(slot_count);
        std::mem::take(&mut state.copies)
    }

    /// Undoes [`end_interval`](Self::end_interval), for a commit that failed before it retired
    /// `copies`.
    pub(super) fn resume_interval(&self, copies: Copies) {
        if copies != Copies::None {
            self.state.lock().copies = Copies::Superseded;
        }
    }

    /// Returns the images of the pages that may be torn in the file.
    pub(super) fn repair_images(&self) -> RepairImages {
        self.state.lock().repair_images.clone()
    }

    /// Writes the repair images to their pages' locations in the file.
    pub(super) fn repair_pages(&self, context: &FileContext) -> Result<()> {
        if self.has_repair_images() {
            self.repair_pages_locked(&mut self.state.lock(), context)
        } else {
            Ok(())
        }
    }

    fn repair_pages_locked(&self, state: &mut SlotState, context: &FileContext) -> Result<()> {
        if state.repair_images.is_empty() {
            return Ok(());
        }
        for (&page, image) in
            state.repair_images.iter().filter(|&(&page, _)| must_stay_intact(context, page))
        {
            let written = context.disk.write_at(image, context.layout.page_offset(page));
            written.map_err(|error| error.with_page(page))?;
        }
        state.repair_images.clear();
        self.has_repair_images.store(false, Release);
        // The repaired pages are not durable yet, and any slot may hold the copy of one. Keep all
        // slots until the next sync.
        let sync = context.disk.syncer().next();
        state.needed_until.iter_mut().for_each(|until| *until = sync.max(*until));
        Ok(())
    }

    /// Returns whether a read may have to take the lock, which is held during I/O.
    #[inline]
    pub(super) fn has_repair_images(&self) -> bool {
        self.has_repair_images.load(Acquire)
    }

    /// Copies the repair image of `page` into `bytes`. Returns false if the page has none.
    #[inline]
    pub(super) fn read_repair_image(&self, page: u64, bytes: &mut [u8]) -> bool {
        self.has_repair_images()
            && self
                .state
                .lock()
                .repair_images
                .get(&page)
                .map(|image| bytes.copy_from_slice(image))
                .is_some()
    }

    /// Writes one batch of pages whose trailers are filled in. If `protect` is set, the pages that
    /// need protection are first copied to slots.
    pub(super) fn write(
        &self,
        context: &FileContext,
        mut pages: &[PageWrite<'_>],
        protect: bool,
    ) -> Result<()> {
        // Repair first. A later repair would overwrite the new pages with old images.
        self.repair_pages(context)?;
        while !pages.is_empty() {
            let mut protected = Indices::new();
            if protect {
                let places = (0..)
                    .zip(pages)
                    .filter(|(_, page)| context.states.needs_protection(page.number));
                protected.extend(places.map(|(place, _)| place));
            }
            let mut reservation = Reservation { owner: self, context, slots: Indices::new() };
            let slots = &mut reservation.slots;
            let copied = protected.iter().map(|&place| &pages[usize::from(place)]);
            self.reserve(context, copied.clone().map(|page| page.number), slots)?;
            write_copies(context, slots, copied.map(|page| &*page.bytes))?;
            let (now, later) =
                pages.split_at(protected.get(slots.len()).map_or(pages.len(), |&at| at.into()));
            self.write_in_place(context, now)?;
            pages = later;
        }
        Ok(())
    }

    /// Reserves one slot for each of the ascending `pages`. A large batch may get slots only for
    /// its first pages, but then it gets at least half of all the slots. Syncs or waits until that
    /// many are free.
    fn reserve(
        &self,
        context: &FileContext,
        pages: impl ExactSizeIterator<Item = u64>,
        slots: &mut Indices,
    ) -> Result<()> {
        if pages.len() == 0 {
            return Ok(());
        }
        let mut state = self.state.lock();
        loop {
            self.repair_pages_locked(&mut state, context)?;
            let enough = pages.len().min(state.needed_until.len() / 2);
            let synced = context.disk.syncer().finished();
            let free = (0..).zip(&state.needed_until).filter(|&(_, &sync)| sync <= synced);
            let free = free.map(|(slot, _)| slot).take(pages.len());
            if free.clone().count() >= enough {
                slots.extend(free);
                for (&slot, page) in slots.iter().zip(pages) {
                    state.needed_until[usize::from(slot)] = BUSY;
                    state.copies = state.copies.with(page);
                }
                return Ok(());
            }
            state = if state.needed_until.iter().filter(|&&sync| sync != BUSY).count() >= enough {
                drop(state);
                context.disk.sync()?;
                self.state.lock()
            } else {
                self.released.wait(state, None)
            };
        }
    }

    fn write_in_place(&self, context: &FileContext, pages: &[PageWrite<'_>]) -> Result<()> {
        let blocks = pages.iter().map(|page| Block {
            offset: context.layout.page_offset(page.number),
            bytes: &*page.bytes,
        });
        context.disk.write(blocks).map_err(|failure| {
            // Any of these pages may be torn now, and the caller might never write it again. Keep
            // the images, so that the pages can be repaired.
            let at_risk = pages.iter().filter(|page| must_stay_intact(context, page.number));
            let images = at_risk.map(|page| (page.number, AlignedBytes::copy_of(page.bytes)));
            let mut state = self.state.lock();
            state.repair_images.extend(images);
            self.has_repair_images.store(!state.repair_images.is_empty(), Release);
            context.error_at_page(failure, pages.iter().map(|page| page.number))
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

/// Returns whether the page's location in the file may be read, either now or after a crash.
fn must_stay_intact(context: &FileContext, page: u64) -> bool {
    context.states.get(page) == State::Written || context.states.needs_protection(page)
}

fn write_copies<'a>(
    context: &FileContext,
    slots: &[u16],
    images: impl Iterator<Item = &'a [u8]>,
) -> Result<()> {
    if slots.is_empty() {
        return Ok(());
    }
    let offsets = slots.iter().map(|&slot| context.layout.slot_offset(slot.into()));
    context.disk.write(offsets.zip(images).map(|(offset, bytes)| Block { offset, bytes }))?;
    context.disk.sync()
}

/// The slots of one write. They are released even after an error or a panic, because later writes
/// would otherwise wait for ever.
struct Reservation<'a> {
    owner: &'a Doublewrite,
    context: &'a FileContext,
    slots: Indices,
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        if !self.slots.is_empty() {
            let mut state = self.owner.state.lock();
            let sync = self.context.disk.syncer().next();
            self.slots.iter().for_each(|&slot| state.needed_until[usize::from(slot)] = sync);
            self.owner.released.notify_all();
        }
    }
}
