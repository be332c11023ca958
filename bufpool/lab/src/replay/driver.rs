//! The rules of a replay, which are the same for the simulator and for a real pool.

use anyhow::{Context, Result};
use bufpool::policy::PageId;
use foldhash::HashMap;

use super::counter::{Counter, Io};
use super::options::ReplayOptions;
use crate::trace::{Action, Strategy, Trace};
use crate::units::grouped;

/// The pages of this many requests are looked up together, so that the CPU cache misses overlap.
const LOOKUP_BATCH: u64 = 256;

/// The operations that a replay needs from a pool. A request returns whether it was a hit.
pub(super) trait Target {
    type Ring;
    type Pin;

    fn open_ring(&mut self, file: u32, strategy: Strategy, frames: usize) -> Self::Ring;
    fn close_ring(&mut self, ring: Self::Ring);
    fn request(
        &mut self,
        page: PageId,
        writes: bool,
        ring: Option<&mut Self::Ring>,
    ) -> Result<bool>;
    fn pin(&mut self, page: PageId, ring: Option<&mut Self::Ring>) -> Result<(bool, Self::Pin)>;
    fn unpin(&mut self, pin: Self::Pin) -> Result<()>;
    fn io(&self) -> Io;
}

/// Replays `trace`, and returns the I/O that it has caused.
pub(super) fn drive<T: Target>(
    trace: &Trace,
    options: &ReplayOptions,
    mut target: T,
    counter: &mut Counter<'_>,
) -> Result<Io> {
    let has_rings = options.uses_rings && !trace.rings.is_empty();
    let has_pins = trace.actions.iter().fold(false, |any, &action| any | (action == Action::Pin));
    if !has_rings && !has_pins && options.verdicts.is_none() {
        return drive_plain(trace, target, counter);
    }
    let mut rings: Vec<Option<T::Ring>> = trace.rings.iter().map(|_| None).collect();
    let mut pinned = HashMap::<PageId, T::Pin>::default();
    for (step, (&page, &action)) in trace.steps.iter().zip(&trace.actions).enumerate() {
        let page = trace.pages[page as usize];
        let ring_index = if options.uses_rings { trace.ring_at(step) } else { None };
        let ring = ring_index.map(|index| {
            let ring = &trace.rings[index];
            rings[index].get_or_insert_with(|| {
                target.open_ring(page.file, ring.strategy, options.frames_of(ring))
            })
        });
        let hit = match action {
            Action::Read | Action::Write => target.request(page, action == Action::Write, ring),
            // As in PostgreSQL, a further pin on a pinned page does not reach the pool.
            Action::Pin if pinned.contains_key(&page) => Ok(true),
            Action::Pin => target.pin(page, ring).map(|(hit, pin)| {
                pinned.insert(page, pin);
                hit
            }),
            Action::Unpin => {
                target.unpin(pinned.remove(&page).expect("loading has checked each unpin"))?;
                continue;
            }
        };
        let hit = hit.with_context(|| name_of(counter.seen()))?;
        counter.count(hit, || target.io());
        // Close a ring buffer after its last request, since all open ones share a frame limit.
        if let Some(index) = ring_index.filter(|&index| trace.rings[index].last_step == step) {
            target.close_ring(rings[index].take().expect("this step has used it"));
        }
    }
    Ok(target.io())
}

/// The fast path for a trace of only reads and writes. Its loop can keep the counts in registers.
fn drive_plain<T: Target>(trace: &Trace, mut target: T, counter: &mut Counter<'_>) -> Result<Io> {
    let mut pages = Vec::with_capacity(LOOKUP_BATCH as usize);
    while counter.seen() < trace.requests() {
        let end = counter.next_stop().min(trace.requests()).min(counter.seen() + LOOKUP_BATCH);
        let steps = counter.seen() as usize..end as usize;
        pages.clear();
        pages.extend(trace.steps[steps.clone()].iter().map(|&page| trace.pages[page as usize]));
        let requests = pages.iter().zip(&trace.actions[steps.clone()]);
        let mut misses = 0;
        for (index, (&page, &action)) in requests.enumerate() {
            let hit = target.request(page, action == Action::Write, None);
            misses += u64::from(!hit.with_context(|| name_of((steps.start + index) as u64))?);
        }
        counter.count_many(steps.len() as u64, misses, || target.io());
    }
    Ok(target.io())
}

fn name_of(request: u64) -> String {
    format!("request {}", grouped(request + 1))
}
