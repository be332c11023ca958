//! The trait that every policy implements.

// Re-exported so that a policy imports the trait and all the types in its methods with one line.
pub(super) use super::frames::Frames;
pub(super) use crate::id::{FrameId, PageId};

/// How a policy is notified of hits. The less information it asks for, the cheaper a hit is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Hits {
    /// A hit increments the frame's [mark](Frames::mark), up to a limit. The mark is then a usage
    /// count, or a reference bit if the limit is 1. [`Replacer::on_hit`] is not called.
    Counted {
        /// The limit for an ordinary hit.
        max: u32,
        /// The limit for a hit through a ring buffer.
        ring_max: u32,
    },
    /// Hits are sampled. [`Replacer::on_hit`] is called only if the [tick](Frames::set_tick), the
    /// policy's logical clock, has reached the frame's [mark](Frames::mark) in wrapping arithmetic.
    /// To skip a page's hits for a while, set its mark ahead of the tick. `on_hit` itself must not
    /// change the tick.
    Due,
    /// [`Replacer::on_hit`] is called for every hit.
    Every,
    /// Like `Every`, and the pool also reads its clock at each hit. See [`Frames::now`].
    Timed,
}

impl Hits {
    /// Whether a hit is reported under [`Hits::Due`].
    #[inline]
    pub(crate) fn is_due(mark: u32, tick: u32) -> bool {
        tick.wrapping_sub(mark) <= u32::MAX / 2
    }
}

/// Why a page is loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Source {
    /// An ordinary request.
    Request,
    /// Read-ahead. The page is expected to be requested, but has not been accessed yet.
    ReadAhead,
    /// A ring buffer, on request or by read-ahead. Such a load must not make the page hot, even if
    /// the page has a ghost.
    Ring,
}

/// A page that is being loaded into the pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Load {
    /// The page.
    pub page: PageId,
    /// Why the page is being loaded.
    pub source: Source,
    /// Whether the pool has guessed by itself that the page will be needed. Such a page is either
    /// requested soon or not at all.
    pub(crate) is_automatic: bool,
}

impl Load {
    #[inline]
    pub(crate) fn new(page: PageId, source: Source) -> Self {
        Self { page, source, is_automatic: false }
    }
}

/// A replacement policy. The pool notifies it of loads, hits and evictions, and asks it for
/// victims. A policy is plain single-threaded code.
///
/// On a miss, the pool uses an empty frame if there is one, and calls [`on_load`](Self::on_load).
/// Otherwise it calls [`victim`](Self::victim), which proposes a frame. When the pool has claimed
/// that frame, it calls [`on_evict`](Self::on_evict) and immediately afterwards `on_load`.
///
/// A proposed victim may never be evicted, and other misses may run between the proposal and the
/// eviction. `victim` may therefore age pages and move clock hands, but it must keep the victim in
/// the policy's lists. Work that must happen exactly once for each miss belongs in `on_evict` and
/// `on_load`. `on_evict` must accept any occupied frame, not only the one that was proposed last.
///
/// The pool calls a policy under a lock that other misses need. Keep the calls short, and do not
/// use the pool from inside them. If a policy proposes a bad victim or panics, the pool keeps
/// working and evicts frames in round-robin order. It
/// [reports](crate::BufferPool::take_background_error) the panic.
///
/// The number of frames is always the one that the policy was built for, unless it opts in to
/// [`resize`](Self::resize). A pool with several [partitions](crate::PoolBuilder::partitions)
/// builds an instance for each, which sees only that partition's frames, numbered from 0.
///
/// ```
/// use bufpool::policy::{FrameId, Frames, List, Load, Policy, Replacer, conformance};
///
/// struct Fifo(List);
///
/// impl Replacer for Fifo {
///     fn on_load(&mut self, _: Frames<'_>, frame: FrameId, _: Load) {
///         self.0.push_front(frame);
///     }
///     fn victim(&mut self, frames: Frames<'_>, _: Load) -> Option<FrameId> {
///         self.0.last_evictable(frames)
///     }
///     fn on_remove(&mut self, _: Frames<'_>, frame: FrameId) {
///         self.0.remove(frame);
///     }
/// }
///
/// let fifo = Policy::custom("fifo", |frames| Fifo(List::new(frames)));
/// conformance::check(&fifo)?;
/// let pool = bufpool::BufferPool::builder().policy(fifo).build()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Replacer: Send + 'static {
    /// Returns how this policy is notified of hits. The pool asks once.
    fn hits(&self) -> Hits {
        Hits::Every
    }

    /// Called when a page has been assigned to the empty `frame`.
    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, load: Load);

    /// Called when the page in `frame` has been accessed again, other than through a ring buffer.
    ///
    /// A pool queues hits and delivers them later, but before it makes any other call. It drops
    /// some hits when threads contend.
    fn on_hit(&mut self, _frames: Frames<'_>, _frame: FrameId) {}

    /// Calls [`on_hit`](Self::on_hit) for each of `hits`, in order. A pool calls this to save a
    /// dynamic call for each hit. A policy does not need to implement it.
    #[doc(hidden)] // not part of the API
    fn on_hits(&mut self, frames: Frames<'_>, hits: &[FrameId]) {
        hits.iter().for_each(|&frame| self.on_hit(frames, frame));
    }

    /// Called for the first ordinary access to the page in `frame` if that page was read ahead.
    /// `on_hit` is not called for this access. If the access races with a [`resize`](Self::resize),
    /// a new instance may have been told that the page was loaded on request.
    fn on_first_use(&mut self, _frames: Frames<'_>, _frame: FrameId) {}

    /// Proposes an [evictable](Frames::is_evictable) frame for `load`, or returns `None` if there
    /// is none. It is called only when every frame is occupied.
    fn victim(&mut self, frames: Frames<'_>, load: Load) -> Option<FrameId>;

    /// Called when the page in `frame` is evicted for `load`. A policy that remembers evicted pages
    /// (ghosts) adds one here. [`Frames::page`] still returns the page that is being evicted.
    fn on_evict(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.on_remove(frames, frame);
    }

    /// Called when the page in `frame` leaves the pool and should not be remembered. The page was
    /// discarded, or failed to load, or was loaded by a ring buffer or read-ahead and never had an
    /// ordinary access. If such a page is the victim, this is called instead of `on_evict`.
    fn on_remove(&mut self, frames: Frames<'_>, frame: FrameId);

    /// Passes the likely next victims to `visit`, soonest first, until `visit` returns false. The
    /// pool writes back the dirty ones before they are evicted. This is only a hint, so it may
    /// include frames that are not evictable.
    fn next_victims(&self, _frames: Frames<'_>, _visit: &mut dyn FnMut(FrameId) -> bool) {}

    /// Adapts the policy to the new [number of frames](Frames::count), which is at least 1 and
    /// may be unchanged, and returns true. When the pool shrinks, it first calls
    /// [`on_remove`](Self::on_remove) for the pages in the frames that go, and afterwards `on_load`
    /// for those that it moves to other frames.
    ///
    /// The default changes nothing and returns false. The pool then builds a new instance, and
    /// calls its `on_load` for each resident page, in the order of
    /// [`next_victims`](Self::next_victims). That order also tells a shrinking pool which pages to
    /// evict. Pages that are not in it count as hotter, and are ordered by their usage counts if
    /// hits are [counted](Hits::Counted).
    fn resize(&mut self, _frames: Frames<'_>) -> bool {
        false
    }

    /// Returns what the policy knows of the page in `frame`, if it ranks its pages one by one.
    #[doc(hidden)] // not part of the API
    fn page_record(&self, _frame: FrameId) -> Option<PageRecord> {
        None
    }

    /// Called instead of `on_load` for a page that was resident already, in another frame or under
    /// another instance.
    #[doc(hidden)] // not part of the API
    fn on_move(&mut self, frames: Frames<'_>, frame: FrameId, load: Load, _: Option<PageRecord>) {
        self.on_load(frames, frame, load);
    }

    /// Returns the policy's state in a form for people to read.
    fn describe(&self, _frames: Frames<'_>) -> Vec<Section> {
        Vec::new()
    }

    /// Explains why `victim` has just proposed `frame`, in a clause such as "it is the least
    /// recently used".
    fn reason(&self, _frames: Frames<'_>, _frame: FrameId) -> String {
        "the policy chose it".to_owned()
    }

    /// Checks the invariants of the policy's own state. The conformance kit calls this.
    ///
    /// # Errors
    /// Returns a message that names the broken invariant.
    fn validate(&self, _frames: Frames<'_>) -> Result<(), String> {
        Ok(())
    }
}

/// What a policy knows of one page, in a form that its other instances understand.
#[doc(hidden)] // not part of the API
#[derive(Clone, Copy, Debug)]
pub struct PageRecord {
    /// Pages of lower rank are evicted first.
    pub(crate) rank: u32,
    pub(crate) word: u64,
}

/// One list or one remark in the [description](Replacer::describe) of a policy's state.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Section {
    /// What the list is and how it is ordered, such as "recency, newest first".
    pub title: String,
    /// The pages in the list, which may be resident or ghosts.
    pub entries: Vec<Entry>,
}

impl Section {
    /// Creates a section. A section without entries serves as a remark.
    pub fn new(title: impl Into<String>, entries: impl IntoIterator<Item = Entry>) -> Self {
        Self { title: title.into(), entries: entries.into_iter().collect() }
    }
}

/// A page in a [`Section`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// The page.
    pub page: PageId,
    /// What the policy knows about the page, in a few words such as "count 3, hand". It may be
    /// empty.
    pub note: String,
}

impl Entry {
    /// Creates an entry for `page`.
    pub fn new(page: PageId, note: impl Into<String>) -> Self {
        Self { page, note: note.into() }
    }
}
