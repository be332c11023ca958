//! The directory, which knows which page is in which frame, and holds the replacement policy.
//!
//! Lookups and hits take no lock. Every change to a frame takes the lock of the frame's partition,
//! and inside it the page table's locks. None of these is held during I/O or while waiting for a
//! frame (rule 3), and no thread holds the locks of two partitions.

mod admit;
mod dirty_victims;
mod file_lists;
mod file_pages;
mod free_list;
mod hits;
mod homes;
mod layout;
mod loading;
mod offers;
mod partition;
mod policy_host;
mod ranking;
mod registry;
mod resize;
mod slot_set;
mod table;
mod victim;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::time::Duration;

pub(crate) use admit::{Admission, AdmissionError, Move};
use crossbeam_utils::CachePadded;
pub(crate) use layout::MAX_PARTITIONS;
pub(crate) use loading::Loading;
pub(crate) use policy_host::AllowedWrites;
pub(crate) use ranking::Ranking;
pub(crate) use victim::{DetachedVictim, DirtyVictim};

use self::file_lists::Links;
use self::hits::HitQueue;
use self::layout::Layout;
use self::offers::Offers;
use self::partition::{Partition, PartitionState};
use self::policy_host::PolicyHost;
use self::registry::Registry;
use self::table::PageTable;
use crate::attachment::Attachment;
use crate::frame::{Claim, Frame, FrameArray};
use crate::id::{FrameId, PageId};
use crate::os::map_zeroed;
use crate::policy::{Hits, Policy};
use crate::stats::Counter;
use crate::sys::clock::Clock;
use crate::sys::memory::Zeroed;
use crate::sys::sync::unlock_fairly;
use crate::sys::thread_slot::THREAD_SLOTS;

/// Long operations hand a lock on after this many entries, so that misses can take it.
const LOCK_BATCH: usize = 256;

/// Bytes per frame that must be available before the policy and the lists are allocated on the heap
/// (rule 10).
const HEAP_PER_FRAME: usize = 256;

/// The dimensions of a new pool.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dimensions {
    pub(crate) frames: usize,
    pub(crate) max_frames: usize,
    /// `None` leaves their number to the pool.
    pub(crate) partitions: Option<usize>,
    pub(crate) page_size: usize,
}

pub(crate) struct Directory {
    pub(crate) frames: FrameArray,
    table: PageTable,
    hits: Hits,
    /// For each thread slot, one queue for each partition.
    queues: Zeroed<HitQueue>,
    /// The logical clock of each partition's policy.
    ticks: Box<CachePadded<[AtomicU32; 1 << u8::BITS]>>,
    layout: Layout,
    /// The partitions, followed by one for the spare frames, which has no policy (rule 13).
    partitions: Box<[Partition]>,
    /// The number of frames that pages are loaded into. It falls as soon as a shrink begins.
    usable_frames: AtomicUsize,
    offers: Offers,
    links: Zeroed<Links>,
    registry: Registry,
    policy: Policy,
    clock: Clock,
    /// How many of each partition's next victims the background writer writes back. It is 0 without
    /// one.
    write_lookahead: AtomicUsize,
}

/// A page's number and its frame. These sort by page.
pub(crate) type PageInFrame = (u64, FrameId);

impl Directory {
    pub(crate) fn new(dimensions: Dimensions, policy: Policy, clock: Clock) -> io::Result<Self> {
        let Dimensions { frames: count, max_frames, partitions, page_size } = dimensions;
        let layout = Layout::new(partitions, count, max_frames);
        let partitions = layout.partitions();
        // Map first: a failed mapping is an error, whereas a failed heap allocation would abort.
        let frames = FrameArray::new(count, max_frames, page_size)?;
        let table = PageTable::new(max_frames, partitions, layout.homes(max_frames))?;
        let queues = Zeroed::new(THREAD_SLOTS * partitions)?;
        let links = Zeroed::new(frames.spares().end)?;
        drop(map_zeroed(count, HEAP_PER_FRAME)?);

        let mut hits = None;
        let partition = |index| {
            let share = layout.share(index, count);
            let instance = (share > 0).then(|| policy.build(share)).inspect(|instance| {
                hits.get_or_insert_with(|| instance.hits());
            });
            Partition::new(&layout, index, share, PolicyHost::new(instance))
        };
        let spares =
            Partition::new(&layout, partitions, frames.spares().len(), PolicyHost::new(None));
        let directory = Self {
            partitions: (0..partitions).map(partition).chain([spares]).collect(),
            hits: hits.expect("the first partition has a frame"),
            frames,
            table,
            queues,
            ticks: Box::new(CachePadded::new([const { AtomicU32::new(0) }; _])),
            layout,
            usable_frames: AtomicUsize::new(count),
            offers: Offers::new(partitions),
            links,
            registry: Registry::default(),
            policy,
            clock,
            write_lookahead: AtomicUsize::new(0),
        };
        for partition in &directory.partitions {
            directory.offer_empty_frames(&mut partition.state.lock());
        }
        Ok(directory)
    }

    #[inline(always)]
    pub(crate) fn find(&self, page: PageId) -> Option<Frame<'_>> {
        self.table.find(&self.frames, page)
    }

    /// The partitions, without that of the spare frames.
    fn ordinary_partitions(&self) -> &[Partition] {
        &self.partitions[..self.layout.partitions()]
    }

    /// Whether `frame` is neither spare nor retired.
    pub(crate) fn is_usable(&self, frame: FrameId) -> bool {
        frame < self.usable_frames.load(Relaxed)
    }

    /// The number of lists that a file may have, which is one for each partition.
    pub(crate) fn lists_per_file(&self) -> usize {
        self.partitions.len()
    }

    /// Removes the claimed pages from the pool without writing them, and frees their frames.
    pub(crate) fn invalidate<'a>(&self, claims: impl IntoIterator<Item = Claim<'a>>) {
        let partition_of = |claim: &Claim<'_>| self.layout.locate(claim.frame().id()).0;
        let mut claims = claims.into_iter().peekable();
        while let Some(partition) = claims.peek().map(partition_of) {
            let mut locked = self.lock(partition);
            let run = std::iter::from_fn(|| claims.next_if(|it| partition_of(it) == partition));
            for claim in run.take(LOCK_BATCH) {
                let frame = claim.frame().id();
                let (_, local) = self.layout.locate(frame);
                if local < locked.count {
                    self.ask_policy(&mut locked, |policy, frames| policy.on_remove(frames, local));
                    self.put_free(&mut locked, local);
                }
                self.table.lock(claim.frame().page(), None).remove(&self.frames, frame);
                locked.files.unlink(&self.links, frame);
                claim.into_empty();
            }
            unlock_fairly(locked);
        }
    }

    /// Like [`invalidate`](Self::invalidate), but counts the pages as evicted. They must be clean.
    pub(crate) fn evict(&self, mut claims: Vec<Claim<'_>>) {
        claims.sort_by_key(|claim| claim.frame().partition());
        for claim in &claims {
            admit::count_eviction(&self.owner(claim), claim.frame().state(), Counter::Evictions);
        }
        self.invalidate(claims);
    }

    /// The file of a claimed page, even if that file is no longer attached.
    pub(crate) fn owner(&self, claim: &Claim<'_>) -> Arc<Attachment> {
        let frame = claim.frame().id();
        let locked = self.partitions[self.layout.locate(frame).0].state.lock();
        Arc::clone(locked.files.owner(&self.links, frame))
    }

    fn put_free(&self, locked: &mut PartitionState, local: FrameId) {
        locked.free_list.push(local);
        self.offer_empty_frames(locked);
    }

    /// For each partition, an estimate of the time for which misses have held its lock.
    pub(crate) fn lock_times(&self) -> Vec<Duration> {
        let partitions = self.ordinary_partitions().iter().filter(|_| !self.frames.is_inherited());
        partitions.map(|partition| partition.state.lock().holds.total_time()).collect()
    }
}
