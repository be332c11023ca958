//! A frame's state word, which holds its pins, latch and flags, and every transition of that word.

mod priority;

pub(super) use self::priority::Priority;
use super::intent::{Access, Intent, LatchConflict, Turn};
use crate::sys::memory::derive_zeroable;
use crate::sys::seq_cst::SeqCstU64;
use crate::sys::sync::MODELLED;

const COUNT_BITS: u32 = 22;
/// The most read guards, and the most pins, that one page can have.
pub(crate) const MAX_HOLDERS: u64 = (1 << COUNT_BITS) - 1;

/// Holders of the shared latch, apart from those in reader slots.
const READERS: u64 = MAX_HOLDERS * ONE_READER;
const ONE_READER: u64 = 1 << (u64::BITS - 2 * COUNT_BITS);
const PINS: u64 = MAX_HOLDERS * ONE_PIN;
const ONE_PIN: u64 = 1 << (u64::BITS - COUNT_BITS);
/// The number of reads since the last write, up to the point at which the frame becomes biased.
const READ_STREAK: u64 = 15 * ONE_READ;
const ONE_READ: u64 = 1;
/// A writer of a biased frame has to scan every thread's reader slots. It takes this many reads in
/// a row to make that worthwhile.
const BIAS_AT: u64 = if MODELLED { 0 } else { READ_STREAK };

/// The flags are in the low bits, so that their masks fit in an instruction's immediate operand.
const fn flag(index: u32) -> u64 {
    1 << (READ_STREAK.count_ones() + index)
}

/// The frame has a page, and is in the page table.
const RESIDENT: u64 = flag(0);
/// The exclusive latch.
const EXCLUSIVE: u64 = flag(1);
/// The exclusive latch is the pool's own claim: the page is being loaded or removed, and can't be
/// pinned.
const CLAIMED: u64 = flag(2);
/// New flushes wait, so that a flush or a removal is not starved.
const FLUSHES_YIELD: u64 = flag(3);
/// The frame is biased towards readers, who may use reader slots (BRAVO: Dice and Kogan, 2019).
/// Only a holder of the exclusive latch that found no slot in use clears this.
const BIASED: u64 = flag(4);
/// New readers wait, so that a waiting writer is not starved (rule 9).
const READERS_YIELD: u64 = flag(5);
/// New writers wait, so that a waiter that has already lost to a writer is not starved.
const WRITERS_YIELD: u64 = flag(6);
/// A thread or a task is asleep until this word changes.
const SLEEPERS: u64 = flag(7);
/// The page has changed since it was last copied for writing (rule 4).
const DIRTY: u64 = flag(8);
/// A write of a copy of the page is in progress.
const WRITING: u64 = flag(9);
/// The pool holds the shared latch to make that copy. It is not counted in `READERS`, which counts
/// only users.
const COPYING: u64 = flag(10);
/// Misses should choose another victim: one is writing the page back in order to evict it, or the
/// page has been read for a task that has not run yet.
const RESERVED: u64 = flag(11);
/// A change was left half done (rule 7).
const POISONED: u64 = flag(12);
/// Only ring buffers have accessed the page.
const RING_ONLY: u64 = flag(13);
/// The page was read ahead, and nobody has asked for it yet.
const PREFETCHED: u64 = flag(14);
/// The claim belongs to a free, a discard or a close, so no user will get this page.
const REMOVING: u64 = flag(15);

/// Together with `CLAIMED`, the claim waits in the read-ahead queue for a thread to take it over.
/// The word has no bit left, and a claimed page is never being copied.
const QUEUED: u64 = COPYING;

/// A waiter has priority for the latch, so the page is about to be used.
const PRIORITY: u64 = READERS_YIELD | WRITERS_YIELD;
const _: () = assert!(READ_STREAK < RESIDENT && REMOVING < ONE_READER && READERS < ONE_PIN);

/// A snapshot of the word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct State(u64);

/// Queries.
impl State {
    #[inline]
    const fn has(self, bits: u64) -> bool {
        self.0 & bits != 0
    }

    #[inline]
    pub(crate) fn readers(self) -> u32 {
        ((self.0 & READERS) / ONE_READER) as u32
    }

    #[inline]
    pub(crate) fn pins(self) -> u32 {
        (self.0 / ONE_PIN) as u32
    }

    pub(crate) fn is_resident(self) -> bool {
        self.has(RESIDENT)
    }

    pub(crate) fn is_claimed(self) -> bool {
        self.has(CLAIMED)
    }

    #[inline]
    pub(crate) fn is_queued(self) -> bool {
        self.has(QUEUED)
    }

    pub(crate) fn is_being_removed(self) -> bool {
        self.has(REMOVING)
    }

    pub(super) fn is_reserved(self) -> bool {
        self.has(RESERVED)
    }

    pub(crate) fn has_writer(self) -> bool {
        self.0 & (EXCLUSIVE | CLAIMED) == EXCLUSIVE
    }

    #[inline]
    pub(crate) fn is_dirty(self) -> bool {
        self.has(DIRTY)
    }

    /// Whether the store may lack this version of the page.
    pub(crate) fn is_unwritten(self) -> bool {
        self.has(DIRTY | WRITING)
    }

    pub(crate) fn is_poisoned(self) -> bool {
        self.has(POISONED)
    }

    #[inline]
    pub(crate) fn is_ring_only(self) -> bool {
        self.has(RING_ONLY)
    }

    #[inline]
    pub(crate) fn is_prefetched(self) -> bool {
        self.has(PREFETCHED)
    }

    #[inline]
    pub(super) fn is_biased(self) -> bool {
        self.has(BIASED)
    }

    #[inline]
    pub(super) fn admits_slot_readers(self) -> bool {
        self.0 & (BIASED | EXCLUSIVE | PRIORITY | POISONED) == BIASED
    }

    #[inline]
    pub(super) fn has_sleepers(self) -> bool {
        self.has(SLEEPERS)
    }

    /// Whether a miss could reuse the frame, after a write-back if need be. This does not see
    /// reader slots.
    #[inline]
    pub(super) fn is_available(self) -> bool {
        !self.has(READERS | PINS | EXCLUSIVE | RESERVED | POISONED | PRIORITY)
    }
}

/// Transitions that acquire.
impl State {
    #[inline]
    const fn with(self, bits: u64) -> Self {
        Self(self.0 | bits)
    }

    #[inline]
    const fn without(self, bits: u64) -> Self {
        Self(self.0 & !bits)
    }

    #[inline]
    fn unless(self, bits: u64, conflict: LatchConflict) -> Result<Self, LatchConflict> {
        if self.has(bits) { Err(conflict) } else { Ok(self) }
    }

    #[inline]
    fn plus(self, one: u64, field: u64) -> Result<Self, LatchConflict> {
        if self.0 & field == field {
            Err(LatchConflict::TooManyHolders)
        } else {
            Ok(Self(self.0 + one))
        }
    }

    /// The state once `intent` is granted.
    #[inline(always)]
    pub(super) fn grant(self, intent: Intent, turn: Turn) -> Result<Self, LatchConflict> {
        use LatchConflict::*;
        let yielding = |flag| if turn == Turn::Later { flag } else { 0 };
        if self.has(RESIDENT) == (intent == Intent::Fill) {
            return Err(WrongPage);
        }
        self.unless(CLAIMED, if self.has(QUEUED) { Queued } else { Claimed })?;
        if let Intent::Read(Access::Repeated)
        | Intent::Write { access: Access::Repeated, .. }
        | Intent::Pin(Access::Repeated) = intent
        {
            self.unless(PREFETCHED, WrongPage)?;
        }
        match intent {
            Intent::Read(access) => {
                self.unless(EXCLUSIVE, Writer)?.unless(POISONED, Poisoned)?;
                self.unless(yielding(READERS_YIELD), Priority)?;
                Ok(self.plus(ONE_READER, READERS)?.used(access).count_read())
            }
            Intent::Write { access, conditions } => {
                self.unless(EXCLUSIVE, Writer)?;
                self.unless(if conditions.accepts_poison { 0 } else { POISONED }, Poisoned)?;
                if self.pins() > conditions.max_pins {
                    return Err(Pins);
                }
                self.unless(READERS | COPYING, Readers)?;
                self.unless(yielding(WRITERS_YIELD), Priority)?;
                Ok(self.with(EXCLUSIVE).without(READ_STREAK).used(access))
            }
            Intent::Pin(access) => Ok(self.unless(POISONED, Poisoned)?.pinned()?.used(access)),
            Intent::Flush => {
                self.unless(WRITING, WriteInProgress)?.unless(EXCLUSIVE, Writer)?;
                self.unless(POISONED, Poisoned)?
                    .unless(yielding(FLUSHES_YIELD), WriteInProgress)?;
                Ok(self.with(WRITING | COPYING).without(DIRTY))
            }
            Intent::Evict { ring_only } => {
                if ring_only && !self.has(RING_ONLY) {
                    return Err(WrongPage);
                }
                self.unless(POISONED, Poisoned)?.unless(RESERVED, Claimed)?;
                self.unless(PRIORITY, Priority)?;
                self.unused_by_anyone()?.unless(DIRTY, Dirty).map(Self::claimed)
            }
            Intent::Seize if self.has(RESERVED) => Err(Claimed),
            Intent::Remove | Intent::Seize => {
                self.unused_by_anyone().map(Self::claimed_for_removal)
            }
            Intent::RemoveLatched => self
                .unless(PINS, Pins)?
                .unless(WRITING, WriteInProgress)
                .map(Self::claimed_for_removal),
            Intent::WriteEnded => self.unless(WRITING, WriteInProgress),
            Intent::Fill => Ok(self.claimed()),
        }
    }

    #[inline]
    fn unused_by_anyone(self) -> Result<Self, LatchConflict> {
        self.unless(PINS, LatchConflict::Pins)?
            .unless(EXCLUSIVE, LatchConflict::Writer)?
            .unless(READERS, LatchConflict::Readers)?
            .unless(WRITING, LatchConflict::WriteInProgress)
    }

    #[inline]
    pub(super) fn claimed(self) -> Self {
        self.with(EXCLUSIVE | CLAIMED)
    }

    fn claimed_for_removal(self) -> Self {
        self.claimed().with(REMOVING)
    }

    #[inline]
    fn used(self, access: Access) -> Self {
        match access {
            Access::Ordinary | Access::Repeated => self.without(RING_ONLY | PREFETCHED),
            Access::Ring if self.has(PREFETCHED) => self.without(PREFETCHED).with(RING_ONLY),
            Access::Ring | Access::Silent => self,
        }
    }

    /// Counts a read towards the bias. Slot readers do not update the word, so a page whose next
    /// access must clear a flag is never biased.
    #[inline]
    fn count_read(self) -> Self {
        match self.0 & (RING_ONLY | PREFETCHED | READ_STREAK) {
            BIAS_AT => self.with(BIASED),
            streak if streak & !READ_STREAK == 0 => Self(self.0 + ONE_READ),
            _ => self,
        }
    }

    #[inline]
    pub(super) fn pinned(self) -> Result<Self, LatchConflict> {
        self.plus(ONE_PIN, PINS)
    }

    /// Trades the shared latch for the exclusive one, if the frame has only the caller's `counted`
    /// readers.
    pub(super) fn upgraded(self, counted: u32) -> Result<Self, LatchConflict> {
        if self.readers() != counted || self.has(COPYING) {
            return Err(LatchConflict::Readers);
        }
        // A starved reader or flush is about to get in. A waiting writer is not, and its priority
        // already stops a thread that reads and upgrades in a loop.
        if self.0 & PRIORITY == WRITERS_YIELD {
            return Err(LatchConflict::Priority);
        }
        Ok(self
            .unless(EXCLUSIVE, LatchConflict::Writer)?
            .without(READERS | READ_STREAK)
            .with(EXCLUSIVE))
    }

    pub(super) fn without_slot_readers(self) -> Self {
        self.without(BIASED)
    }

    pub(super) fn poisoned(self) -> Self {
        self.with(POISONED)
    }

    pub(super) fn without_poison(self) -> Self {
        self.without(POISONED)
    }

    pub(super) fn reserved(self) -> Self {
        self.with(RESERVED)
    }

    /// Takes over a queued claim.
    pub(super) fn dequeued(self) -> Result<Self, LatchConflict> {
        let is_queued = self.has(CLAIMED) && self.has(QUEUED);
        if is_queued { Ok(self.without(QUEUED)) } else { Err(LatchConflict::WrongPage) }
    }

    /// Keeps writers out of a page that is clean, while it is taken out of the dirty set.
    pub(super) fn held_clean(self) -> Result<Self, LatchConflict> {
        Ok(self
            .unless(EXCLUSIVE, LatchConflict::Writer)?
            .unless(DIRTY, LatchConflict::Dirty)?
            .with(COPYING))
    }
}

/// Transitions that release.
impl State {
    /// Clears the exclusive latch or the claim, and leaves the page's other flags alone.
    pub(super) fn without_exclusive(self) -> Self {
        self.without(EXCLUSIVE | CLAIMED | REMOVING)
    }

    #[inline]
    pub(super) fn write_ended(self, outcome: Outcome) -> Self {
        debug_assert!(self.has(EXCLUSIVE));
        let released = self.without(EXCLUSIVE);
        match outcome {
            Outcome::Unchanged => released,
            Outcome::Changed => released.with(DIRTY),
            Outcome::Panicked => released.with(DIRTY | POISONED),
        }
    }

    /// Adds readers to a frame that the exclusive latch has kept free of them.
    pub(super) fn plus_readers(self, count: u32) -> Self {
        Self(self.0 + u64::from(count) * ONE_READER)
    }

    pub(super) fn plus_pin(self) -> Self {
        Self(self.0 + ONE_PIN)
    }

    #[inline]
    pub(super) fn minus_reader(self) -> Self {
        Self(self.0 - ONE_READER)
    }

    pub(super) fn minus_pin(self) -> Self {
        Self(self.0 - ONE_PIN)
    }

    pub(super) fn copy_ended(self) -> Self {
        self.without(COPYING)
    }

    pub(super) fn flush_ended(self, still_dirty: bool) -> Self {
        self.without(WRITING | COPYING).with(if still_dirty { DIRTY } else { 0 })
    }

    pub(super) fn unreserved(self) -> Self {
        self.without(RESERVED)
    }

    /// Resets the state for a new page. The frame stays claimed.
    pub(super) fn assigned(self, ring: bool, ahead: bool) -> Self {
        let origin = if ring { RING_ONLY } else { 0 } | if ahead { PREFETCHED } else { 0 };
        self.emptied().with(RESIDENT | origin).claimed()
    }

    pub(super) fn queued(self) -> Self {
        self.with(QUEUED)
    }

    /// Turns a claim into a user's exclusive latch.
    pub(super) fn unclaimed(self) -> Self {
        self.without(CLAIMED)
    }

    /// The waiters' flags stay until the waiters have woken up and left.
    pub(super) fn emptied(self) -> Self {
        Self(self.0 & (SLEEPERS | PRIORITY | FLUSHES_YIELD))
    }
}

/// What happened to a page under the exclusive latch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Unchanged,
    Changed,
    Panicked,
}

/// The word itself. Every access is `SeqCst`: besides ordering the page's bytes, it takes part in
/// handshakes with the reader slots and with misses that wait for a frame.
#[derive(Default)]
pub(super) struct AtomicState(SeqCstU64);

derive_zeroable!(AtomicState { 0 });

impl AtomicState {
    #[inline]
    pub(super) fn load(&self) -> State {
        State(self.0.load())
    }

    /// Applies `step` in a compare-and-swap loop that starts from `seen`. Returns the states before
    /// and after.
    #[inline(always)]
    pub(super) fn try_update(
        &self,
        mut seen: State,
        step: impl Fn(State) -> Result<State, LatchConflict>,
    ) -> Result<(State, State), LatchConflict> {
        loop {
            let next = step(seen)?;
            match self.0.compare_exchange_weak(seen.0, next.0) {
                Ok(_) => return Ok((seen, next)),
                Err(actual) => seen = State(actual),
            }
        }
    }

    /// Applies `step`, and returns the state after it.
    #[inline(always)]
    pub(super) fn update(&self, step: impl Fn(State) -> State) -> State {
        match self.try_update(
            self.load(),
            #[inline(always)]
            |state| Ok(step(state)),
        ) {
            Ok((_, after)) => after,
            Err(_) => unreachable!("the step cannot fail"),
        }
    }

    /// Like `update(State::minus_reader)`, but without a retry loop.
    #[inline]
    pub(super) fn release_reader(&self) -> State {
        State(self.0.fetch_sub(ONE_READER)).minus_reader()
    }
}

#[cfg(all(test, not(bufpool_loom)))]
mod tests;
