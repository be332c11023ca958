//! Pinning several pages at once, for a caller that waits while the missing ones are read together.

use std::cell::Cell;

use super::read_ahead::{Loads, SkippedVictims};
use super::{Caller, Engine};
use crate::Result;
use crate::attachment::Attachment;
use crate::directory::AdmissionError;
use crate::frame::{Access, Pinned, WaitMode};
use crate::policy::{Demand, Source};
use crate::stats::Counter;

impl Engine {
    /// Pins `pages`, and reads the missing ones in batches. The result is `None` for a page that
    /// another thread is loading, and for a repeat of a missing page.
    pub(crate) fn pin_batch(
        &self,
        file: &Attachment,
        pages: &[u64],
    ) -> Result<Vec<Option<Pinned<'_>>>> {
        let demand = Cell::new(None);
        let pin = |frame, page| {
            let (pin, before) = Pinned::acquire(frame, page, Access::Ordinary, WaitMode::NoWait)?;
            if before.is_prefetched() {
                demand.set(Some(Demand::FirstUse));
            }
            Ok((pin, before))
        };
        // Pin the resident pages first, so that loading the others can't evict them.
        let mut pins = pages
            .iter()
            .map(|&number| self.try_hit(file, number, pin))
            .collect::<Result<Vec<_>>>()?;
        let mut missing: Vec<_> = (0..pages.len()).filter(|&index| pins[index].is_none()).collect();
        missing.iter().try_for_each(|&index| file.require_allocated(pages[index]))?;
        if !missing.is_empty() && self.take_over_all(file, pages) {
            for &index in &missing {
                pins[index] = self.try_hit(file, pages[index], pin)?;
            }
            missing.retain(|&index| pins[index].is_none());
        }
        if !missing.is_empty() && self.load_and_pin(file, pages, missing, &mut pins)? {
            demand.set(Some(Demand::Miss));
        }
        // Consecutive pages count as one request, so that a single large read starts no stream.
        if let Some(demand) = demand.get()
            && pages.windows(2).all(|pair| pair[0].checked_add(1) == Some(pair[1]))
        {
            self.read_ahead_of(
                file,
                pages[0]..pages[0].saturating_add(pages.len() as u64),
                demand,
                Caller::Thread,
            );
        }
        Ok(pins)
    }

    /// Fills in the `missing` indexes of `pins`, and returns whether it has read any page.
    #[inline(never)] // Keeps the loads off the stack while a window is read.
    fn load_and_pin<'a>(
        &'a self,
        file: &Attachment,
        pages: &[u64],
        missing: Vec<usize>,
        pins: &mut [Option<Pinned<'a>>],
    ) -> Result<bool> {
        let (mut missing, mut has_read) = (missing.into_iter().peekable(), false);
        while let Some(first) = missing.next() {
            // A thread may wait for a frame only while it holds no unfinished load (rule 9).
            let Some(loading) = self.take_frame(file, pages[first], None)? else { continue };
            has_read = true;
            let mut loads = Loads::new();
            let mut indices = vec![first];
            loads.push(loading);
            let mut skipped = SkippedVictims::new();
            while let Some(&index) = missing.peek().filter(|_| !loads.is_full()) {
                match self.admit_at_once(file, pages[index], Source::Request, None, &mut skipped) {
                    Ok(loading) => {
                        loads.push(loading);
                        indices.push(index);
                    }
                    Err(AdmissionError::Resident) => {}
                    Err(_) => break,
                }
                missing.next();
            }
            drop(skipped);
            file.counters.add(Counter::Misses, loads.len() as u64);
            self.read_batch(file, &mut loads)?;
            for (index, loading) in indices.into_iter().zip(loads.drain(..)) {
                self.report_to_listeners(loading.frame(), None);
                pins[index] = Some(loading.finish().into_pinned());
            }
        }
        Ok(has_read)
    }
}
