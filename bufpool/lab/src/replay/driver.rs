//! The rules of a replay, which are the same for the simulator and for a real pool.

use anyhow::{Context, Result};
use bufpool::policy::PageId;
use foldhash::HashMap;

use super::Plan;
use super::tally::Tally;
use crate::trace::{Action, Strategy, Trace};
use crate::units::grouped;

/// What a replay needs of a pool. Requests return whether they hit.
pub(super) trait Target {
    type Ring;
    type Pin;

    fn ring(&mut self, file: u32, strategy: Strategy, frames: usize) -> Self::Ring;
    fn request(
        &mut self,
        page: PageId,
        writes: bool,
        ring: Option<&mut Self::Ring>,
    ) -> Result<bool>;
    fn pin(&mut self, page: PageId, ring: Option<&mut Self::Ring>) -> Result<(bool, Self::Pin)>;
    fn unpin(&mut self, pin: Self::Pin) -> Result<()>;
    fn write_backs(&self) -> u64;
}

/// Replays `trace`, and returns the number of write-backs.
pub(super) fn drive<T: Target>(
    trace: &Trace,
    plan: &Plan,
    mut target: T,
    tally: &mut Tally<'_>,
) -> Result<u64> {
    let mut rings: Vec<Option<T::Ring>> = trace.rings.iter().map(|_| None).collect();
    let mut held = Held::<T>(HashMap::default());
    for (step, (&page, &action)) in trace.steps.iter().zip(&trace.actions).enumerate() {
        let page = trace.pages[page as usize];
        let ring_index = if plan.uses_rings { trace.ring_at(step) } else { None };
        let ring = ring_index.map(|index| {
            let ring = &trace.rings[index];
            rings[index]
                .get_or_insert_with(|| target.ring(page.file, ring.strategy, plan.frames_of(ring)))
        });
        let hit = match action {
            Action::Read | Action::Write => target.request(page, action == Action::Write, ring),
            Action::Pin => held.pin(&mut target, page, ring),
            Action::Unpin => {
                held.unpin(&mut target, page)?;
                continue;
            }
        };
        let hit = hit.with_context(|| format!("request {}", grouped(tally.seen() + 1)))?;
        tally.count(hit, || target.write_backs());
        // A pool limits the frames of all live rings together.
        if let Some(index) = ring_index.filter(|&index| trace.rings[index].last_step == step) {
            rings[index] = None;
        }
    }
    Ok(target.write_backs())
}

/// The pinned pages. As in PostgreSQL, a client counts further pins on a page by itself, and the
/// pool never hears of them.
struct Held<T: Target>(HashMap<PageId, (T::Pin, u64)>);

impl<T: Target> Held<T> {
    fn pin(&mut self, target: &mut T, page: PageId, ring: Option<&mut T::Ring>) -> Result<bool> {
        if let Some((_, further)) = self.0.get_mut(&page) {
            *further += 1;
            return Ok(true);
        }
        let (hit, pin) = target.pin(page, ring)?;
        self.0.insert(page, (pin, 0));
        Ok(hit)
    }

    fn unpin(&mut self, target: &mut T, page: PageId) -> Result<()> {
        match self.0.remove(&page).expect("loading has matched each unpin with a pin") {
            (pin, 0) => target.unpin(pin)?,
            (pin, further) => drop(self.0.insert(page, (pin, further - 1))),
        }
        Ok(())
    }
}
