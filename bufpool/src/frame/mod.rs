//! The array of frames, and the latches and pins that control access to them.
//!
//! This module knows nothing of files, policies or I/O. Each kind of hold on a frame is a token
//! that releases the hold when it is dropped, and only a token gives access to a page's bytes
//! (rule 2). Forgetting a token loses a frame, and does no other harm.
//!
//! # Detached tokens
//!
//! A token borrows the array, and a latch is also recorded by its thread. A *detached* token is
//! neither, so it is `Send` and `'static`. It names its frame by a key that no other array accepts.
//! Its owner keeps the array alive, and must release the token or attach it again.

mod acquire;
mod claim;
mod dirty;
mod exclusive;
mod flush;
mod free_frame_signal;
mod held;
mod intent;
mod lsns;
mod pin;
mod reservation;
mod shared;
mod state;
mod task_waiter;
mod wait;
mod wait_list;
mod waiter;

use std::io;
use std::ops::{Deref, Range};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{self};

pub(crate) use acquire::WaitMode;
pub(crate) use claim::{Claim, DetachedClaim};
use crossbeam_utils::CachePadded;
pub(crate) use exclusive::{DetachedExclusive, Exclusive};
pub(crate) use flush::Flush;
pub(crate) use free_frame_signal::FreeFrameWaiter;
pub(crate) use intent::{Access, LatchConflict, WriteConditions};
pub(crate) use lsns::PageLsns;
pub(crate) use pin::Pinned;
pub(crate) use reservation::VictimReservation;
pub(crate) use shared::{DetachedShared, Shared};
pub(crate) use state::{MAX_HOLDERS, State};
pub(crate) use task_waiter::{LEASE, TaskWaiter, longer_lease};

use self::dirty::DirtySet;
use self::free_frame_signal::FreeFrameSignal;
use self::state::AtomicState;
use self::wait::WaitQueues;
pub(crate) use self::wait::has_passed;
use crate::id::{FrameId, PageId};
use crate::os::Process;
use crate::sys::memory::{PageMemory, Zeroed, derive_zeroable, require_available};
use crate::sys::sync::{AtomicU32, AtomicU64, MODELLED};
use crate::sys::thread_slot;

/// A pool has as many spare frames as ordinary ones, up to this limit. They are touched only after
/// a file's writes have failed (rule 13).
pub(crate) const MAX_SPARE_FRAMES: usize = 64;

/// A frame's header, which PostgreSQL calls the buffer descriptor. It holds all that a hit needs to
/// know of the frame, in half a cache line.
#[derive(Default)]
#[repr(align(32))]
pub(crate) struct Header {
    state: AtomicState,
    /// The page number, which with `file` forms the frame's tag. The tag changes only under a
    /// claim, so it is stable while any latch or pin is held.
    number: AtomicU64,
    file: AtomicU32,
    /// The page table's link to the next frame of the bucket.
    pub(crate) next: AtomicU32,
    /// The policy's word, such as a usage count or a reference bit.
    pub(crate) mark: atomic::AtomicU32,
    /// Counts the pages that the frame has held, which distinguishes one residency from the next.
    /// Its lowest byte is not part of the count, but says to which partition hits are reported.
    generation: atomic::AtomicU32,
}

derive_zeroable!(Header { state, number, file, next, mark, generation });

const _: () = assert!(MODELLED || size_of::<Header>() == 32);

impl Header {
    #[inline]
    pub(crate) fn state(&self) -> State {
        self.state.load()
    }

    /// The frame's tag. It may be out of date unless the caller holds a latch, a pin or the
    /// lock of the frame's partition.
    #[inline]
    pub(crate) fn page(&self) -> PageId {
        PageId::new(self.file.load(Relaxed), self.number.load(Relaxed))
    }

    #[inline]
    pub(crate) fn holds(&self, page: PageId) -> bool {
        self.number.load(Relaxed) == page.number && self.file.load(Relaxed) == page.file
    }

    #[inline]
    pub(crate) fn generation(&self) -> u32 {
        self.generation.load(Relaxed)
    }

    pub(crate) fn mark(&self) -> u32 {
        self.mark.load(Relaxed)
    }

    #[inline(always)]
    pub(crate) fn partition(&self) -> usize {
        usize::from(self.generation() as u8)
    }
}

/// The time that one page spends in one frame. It ends when the page is evicted or removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Residency {
    pub(crate) frame: u32,
    pub(crate) generation: u32,
}

impl Residency {
    #[inline(always)]
    pub(crate) fn partition(self) -> usize {
        usize::from(self.generation as u8)
    }
}

/// The frames that the pool has, then those that it may grow into, and then the spare frames, which
/// no policy sees (rule 13).
pub(crate) struct FrameArray {
    count: atomic::AtomicUsize,
    max_count: usize,
    process: Process,
    headers: Zeroed<Header>,
    lsns: Zeroed<PageLsns>,
    pages: PageMemory,
    /// The [key](Frame::key) of frame 0.
    first_key: u64,
    has_detached_latches: atomic::AtomicBool,
    dirty: DirtySet,
    queued: CachePadded<atomic::AtomicUsize>,
    wait_queues: WaitQueues,
    pub(crate) free_frame_signal: FreeFrameSignal,
}

impl FrameArray {
    pub(crate) fn new(count: usize, max_count: usize, page_size: usize) -> io::Result<Self> {
        static NEXT_KEY: atomic::AtomicU64 = atomic::AtomicU64::new(1);
        let all = max_count + if MODELLED { 0 } else { max_count.clamp(2, MAX_SPARE_FRAMES) };
        require_available(count, page_size)?;
        Ok(Self {
            count: count.into(),
            max_count,
            process: Process::current(),
            pages: PageMemory::new(all, page_size)?,
            headers: Zeroed::new(all)?,
            lsns: Zeroed::new(all)?,
            first_key: NEXT_KEY.fetch_add(all as u64, Relaxed),
            has_detached_latches: false.into(),
            dirty: DirtySet::new(all)?,
            queued: CachePadded::default(),
            wait_queues: WaitQueues::default(),
            free_frame_signal: FreeFrameSignal::default(),
        })
    }

    /// The number of frames, not counting the spare ones.
    #[inline]
    pub(crate) fn count(&self) -> usize {
        self.count.load(Relaxed)
    }

    pub(crate) fn max_count(&self) -> usize {
        self.max_count
    }

    /// No frame from `count` on may hold a page, apart from the spare ones.
    pub(crate) fn set_count(&self, count: usize) {
        self.count.store(count, Relaxed);
    }

    /// Fails if the system could not supply the memory of `count` frames.
    pub(crate) fn require_memory(&self, count: usize) -> io::Result<()> {
        require_available(count, self.page_size())
    }

    pub(crate) fn spares(&self) -> Range<FrameId> {
        self.max_count..self.headers.len()
    }

    /// Whether this process is a child of `fork`, in which any of the pool's locks may stay locked
    /// for ever.
    #[inline]
    pub(crate) fn is_inherited(&self) -> bool {
        !self.process.is_current()
    }

    /// The frame that `bytes` are a part of.
    pub(crate) fn frame_of(&self, bytes: &[u8]) -> Option<FrameId> {
        self.pages.frame_of(bytes)
    }

    pub(crate) fn page_size(&self) -> usize {
        self.pages.page_size()
    }

    #[inline(always)]
    pub(crate) fn get(&self, id: FrameId) -> Option<Frame<'_>> {
        self.headers.get(id).map(|header| Frame { array: self, header, id })
    }

    #[inline]
    pub(crate) fn at(&self, id: FrameId) -> Frame<'_> {
        Frame { array: self, header: self.header(id), id }
    }

    /// Panics if `key` is that of another array's frame.
    #[inline(always)]
    fn by_key(&self, key: u64) -> Frame<'_> {
        self.at(usize::try_from(key.wrapping_sub(self.first_key)).unwrap_or(usize::MAX))
    }

    #[inline(always)]
    fn note_detached_latch(&self) {
        if !self.has_detached_latches.load(Relaxed) {
            std::hint::cold_path();
            self.has_detached_latches.store(true, Relaxed);
        }
    }

    /// Whether the caller may hold a guard, for which others may be waiting (rule 9). Nobody knows
    /// who holds a detached latch, so from the first one on, anyone may.
    pub(crate) fn caller_may_hold_latch(&self) -> bool {
        self.has_detached_latches.load(Relaxed) || thread_holds_latch()
    }

    #[inline]
    pub(crate) fn header(&self, frame: FrameId) -> &Header {
        &self.headers[frame]
    }

    #[inline]
    pub(crate) fn lsns(&self, frame: FrameId) -> &PageLsns {
        &self.lsns[frame]
    }

    /// About how many frames have a [queued](Claim::enqueue) claim.
    #[inline]
    pub(crate) fn queued(&self) -> usize {
        self.queued.load(Relaxed)
    }

    pub(crate) fn dirty(&self) -> &DirtySet {
        &self.dirty
    }

    /// Whether the page of `residency` is still in its frame. The answer is certain only under the
    /// lock of the frame's partition.
    #[inline]
    pub(crate) fn is_current(&self, residency: Residency) -> bool {
        self.header(residency.frame as usize).generation() == residency.generation
    }
}

/// A reference to one frame. A request looks it up once, and then needs no further bounds check.
#[derive(Clone, Copy)]
pub(crate) struct Frame<'a> {
    array: &'a FrameArray,
    header: &'a Header,
    id: FrameId,
}

impl Deref for Frame<'_> {
    type Target = Header;

    #[inline(always)]
    fn deref(&self) -> &Header {
        self.header
    }
}

impl<'a> Frame<'a> {
    #[inline(always)]
    pub(crate) fn id(self) -> FrameId {
        self.id
    }

    #[inline(always)]
    pub(crate) fn is_spare(self) -> bool {
        self.id >= self.array.max_count
    }

    /// Marks the page, which the caller has pinned or latched, so that it can't be read or written
    /// back (rule 7).
    pub(crate) fn poison(self) {
        self.release(State::poisoned);
    }

    #[inline]
    pub(crate) fn lsns(self) -> &'a PageLsns {
        self.array.lsns(self.id)
    }

    #[inline]
    pub(crate) fn residency(self) -> Residency {
        Residency { frame: self.id as u32, generation: self.generation() }
    }

    /// Runs `work` in a cold function. The frame is passed in two registers, so the hot path need
    /// not spill it to memory for a rare case.
    #[inline(always)]
    fn out_of_line<T>(self, work: impl FnOnce(Self) -> T) -> T {
        #[cold]
        #[inline(never)]
        fn run<'a, T>(array: &'a FrameArray, id: FrameId, work: impl FnOnce(Frame<'a>) -> T) -> T {
            work(array.at(id))
        }
        run(self.array, self.id, work)
    }

    /// A number that identifies this frame among the frames of all pools.
    #[inline(always)]
    pub(crate) fn key(self) -> u64 {
        self.array.first_key + self.id as u64
    }

    #[inline(always)]
    fn has_slot_readers(self, state: State) -> bool {
        state.is_biased() && self.out_of_line(|frame| thread_slot::count_readers(frame.key())) > 0
    }

    /// Whether a miss could reuse this frame, either now or after writing its page back.
    #[inline]
    pub(crate) fn is_evictable(self) -> bool {
        let state = self.state();
        state.is_resident() && state.is_available() && !self.has_slot_readers(state)
    }

    /// Whether a user holds a guard or a pin on the frame.
    pub(crate) fn is_in_use(self) -> bool {
        let state = self.state();
        state.pins() > 0
            || state.readers() > 0
            || state.has_writer()
            || self.has_slot_readers(state)
    }

    /// Whether the calling thread holds the frame's exclusive latch.
    pub(crate) fn is_written_by_this_thread(self) -> bool {
        held::any(|key| key == self.key() | held::EXCLUSIVE)
    }

    fn is_held_by_this_thread(self) -> bool {
        held::any(|key| key & !held::EXCLUSIVE == self.key())
    }
}

/// Whether the calling thread holds a guard, of any pool, that is bound to it.
fn thread_holds_latch() -> bool {
    held::any(|_| true)
}
