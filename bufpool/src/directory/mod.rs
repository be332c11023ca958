//! The directory, which knows which page is in which frame, and holds the replacement policy.
//!
//! Lookups and hits take no lock. Every change takes the directory's one lock, which is never held
//! during I/O or while waiting for a frame (rule 3).

mod admit;
mod files;
mod hits;
mod policy_host;
mod snapshot;
mod table;

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;

pub(crate) use admit::{Admission, AdmissionError, DirtyVictim, Loading};
use crossbeam_utils::CachePadded;
pub(crate) use policy_host::AllowedWrites;

use self::files::Files;
use self::hits::HitQueue;
use self::policy_host::PolicyHost;
use self::table::PageTable;
use crate::attachment::Attachment;
use crate::frame::{Claim, Frame, FrameArray};
use crate::id::{FrameId, PageId};
use crate::os::map_zeroed;
use crate::policy::{Hits, Policy};
use crate::stats::Counters;
use crate::sys::clock::Clock;
use crate::sys::memory::Zeroed;
use crate::sys::sync::{Condvar, Mutex, MutexGuard};
use crate::sys::thread_slot::THREAD_SLOTS;

/// Long operations release the lock after this many entries, so that misses can take it.
const LOCK_BATCH: usize = 1024;

/// Bytes per frame that must be available before the policy and the lists are allocated on the heap
/// (rule 10).
const HEAP_PER_FRAME: usize = 256;

pub(crate) struct Directory {
    pub(crate) frames: FrameArray,
    table: PageTable,
    hits: Hits,
    queues: Zeroed<HitQueue>,
    clock: Clock,
    tick: CachePadded<AtomicU32>,
    state: CachePadded<Mutex<DirectoryState>>,
    fence_moved: Condvar,
}

/// What the lock guards, besides the frames' tags and the table's links.
struct DirectoryState {
    policy: PolicyHost,
    files: Files,
    /// The next frame to try when the policy proposes no usable victim.
    sweep: FrameId,
    /// The next spare frame to try, counted from the first spare.
    spare_sweep: usize,
    /// The counters of files that have been detached. They are boxed to keep them off the stack
    /// while a pool is built.
    detached: Box<Counters>,
}

/// A page's number and its frame. These sort by page.
pub(crate) type PageInFrame = (u64, FrameId);

impl Directory {
    pub(crate) fn new(
        count: usize,
        page_size: usize,
        policy: &Policy,
        clock: Clock,
    ) -> io::Result<Self> {
        // Map first: a failed mapping is an error, whereas a failed heap allocation would abort.
        let frames = FrameArray::new(count, page_size)?;
        let (table, queues) = (PageTable::new(count)?, Zeroed::new(THREAD_SLOTS)?);
        drop(map_zeroed(count, HEAP_PER_FRAME)?);
        let policy = policy.build(count);
        let hits = policy.hits();
        let state = DirectoryState {
            policy: PolicyHost::new(policy),
            files: Files::new(count, frames.spares().len()),
            sweep: 0,
            spare_sweep: 0,
            detached: Box::default(),
        };
        let (tick, state) = (CachePadded::default(), CachePadded::new(Mutex::new(state)));
        Ok(Self {
            frames,
            table,
            hits,
            queues,
            clock,
            tick,
            state,
            fence_moved: Condvar::default(),
        })
    }

    #[inline(always)]
    pub(crate) fn find(&self, page: PageId) -> Option<Frame<'_>> {
        self.table.find(&self.frames, page)
    }

    /// Takes the lock, and replays the queued hits to the policy.
    #[inline]
    fn lock(&self) -> MutexGuard<'_, DirectoryState> {
        let mut locked = self.state.lock();
        self.replay_all(&mut locked);
        locked
    }

    /// Takes the lock for a call that can't fail. Returns `None` in a child of `fork` (rule 12).
    fn lock_unless_inherited(&self) -> Option<MutexGuard<'_, DirectoryState>> {
        (!self.frames.is_inherited()).then(|| self.state.lock())
    }

    /// Removes the claimed pages from the pool without writing them, and frees their frames.
    pub(crate) fn invalidate<'a>(&self, claims: impl IntoIterator<Item = Claim<'a>>) {
        let mut claims = claims.into_iter().peekable();
        while claims.peek().is_some() {
            let mut locked = self.lock();
            for claim in claims.by_ref().take(LOCK_BATCH) {
                let frame = claim.frame().id();
                self.notify_policy(&mut locked, frame, |policy, frames| {
                    policy.on_remove(frames, frame)
                });
                self.table.remove(&self.frames, frame);
                locked.files.unlink(claim.frame().page().file, frame);
                if !claim.frame().is_spare() {
                    locked.files.put_free(frame);
                }
                claim.into_empty();
            }
        }
    }

    /// Passes to `visit` the dirty pages among the policy's next `depth` victims.
    pub(crate) fn dirty_victims(&self, depth: usize, mut visit: impl FnMut(PageId, FrameId)) {
        let mut left = depth;
        let mut consider = |frame: FrameId| {
            if left > 0
                && self.frames.dirty().contains(frame)
                && self.frames.at(frame).is_evictable()
            {
                visit(self.frames.header(frame).page(), frame);
            }
            left = left.saturating_sub(1);
            left > 0
        };
        self.lock()
            .policy
            .call(&self.view(), |policy, frames| policy.next_victims(frames, &mut consider));
    }
}

/// Files.
impl Directory {
    pub(crate) fn attach(&self, file: Arc<Attachment>) {
        self.state.lock().files.insert(file);
    }

    pub(crate) fn detach(&self, id: u32) {
        let mut locked = self.state.lock();
        if let Some(entry) = locked.files.remove(id) {
            locked.detached.absorb(&entry.file.counters);
        }
    }

    pub(crate) fn file(&self, id: u32) -> Option<Arc<Attachment>> {
        self.state.lock().files.get(id).map(|entry| Arc::clone(&entry.file))
    }

    /// The attached files, in the order of attachment.
    pub(crate) fn files(&self) -> Vec<Arc<Attachment>> {
        let Some(locked) = self.lock_unless_inherited() else { return Vec::new() };
        let mut files: Vec<_> = locked.files.iter().cloned().collect();
        drop(locked);
        files.sort_by_key(|file| file.id);
        files
    }

    /// The sum of the counters of every file that is or was attached.
    pub(crate) fn totals(&self) -> Counters {
        let totals = Counters::default();
        if let Some(locked) = self.lock_unless_inherited() {
            totals.absorb(&locked.detached);
            locked.files.iter().for_each(|file| totals.absorb(&file.counters));
        }
        totals
    }

    /// Fences `pages` of a file, so that they can't be loaded. This replaces the file's previous
    /// fence.
    pub(crate) fn fence(&self, id: u32, pages: Range<u64>) {
        if let Some(entry) = self.state.lock().files.get_mut(id) {
            entry.fenced = pages;
        }
        self.fence_moved.notify_all();
    }

    pub(crate) fn wait_while_fenced(&self, page: PageId) {
        let mut locked = self.state.lock();
        while locked.files.get(page.file).is_some_and(|entry| entry.fenced.contains(&page.number)) {
            locked = self.fence_moved.wait(locked, None);
        }
    }

    /// The resident ones among `pages` of a file.
    pub(crate) fn resident(&self, id: u32, pages: Range<u64>) -> Vec<PageInFrame> {
        self.resident_up_to(id, pages, usize::MAX).unwrap_or_default()
    }

    /// Returns `None` if the search would take more than `steps` steps.
    fn resident_up_to(&self, id: u32, pages: Range<u64>, steps: usize) -> Option<Vec<PageInFrame>> {
        let Some(locked) = self.lock_unless_inherited() else { return Some(Vec::new()) };
        let Some(entry) = locked.files.get(id) else { return Some(Vec::new()) };
        let span = pages.end.saturating_sub(pages.start);
        if span.min(entry.resident as u64) > steps as u64 {
            None
        } else if span < entry.resident as u64 {
            Some(
                pages
                    .filter_map(|number| Some((number, self.find(PageId::new(id, number))?.id())))
                    .collect(),
            )
        } else {
            let located = locked
                .files
                .frames(entry)
                .map(|frame| (self.frames.header(frame).page().number, frame));
            Some(located.filter(|(number, _)| pages.contains(number)).collect())
        }
    }

    /// The pages among `pages` whose latest version the store may lack, sorted by number.
    pub(crate) fn unwritten(&self, id: u32, pages: Range<u64>) -> Vec<PageInFrame> {
        let dirty = self.frames.dirty();
        let mut located = match self.resident_up_to(id, pages.clone(), LOCK_BATCH) {
            Some(resident) => {
                resident.into_iter().filter(|&(_, frame)| dirty.contains(frame)).collect()
            }
            None => dirty
                .iter()
                .map(|frame| (self.frames.header(frame).page(), frame))
                .filter(|(page, _)| page.file == id && pages.contains(&page.number))
                .map(|(page, frame)| (page.number, frame))
                .collect::<Vec<_>>(),
        };
        located.sort_unstable();
        located
    }
}
