//! The trait that every policy implements.

// Re-exported so that a policy imports the trait and all the types in its methods with one line.
pub(super) use super::frames::Frames;
pub(super) use crate::id::{FrameId, PageId};

/// How a policy learns of hits. The less it asks for, the less a hit costs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Hits {
    /// A hit adds 1 to the frame's [mark](Frames::mark), if that is below the limit.
    /// [`Replacer::on_hit`] is not called.
    Counted {
        /// The limit for an ordinary hit.
        max: u32,
        /// The limit for a hit through a ring.
        ring_max: u32,
    },
    /// [`Replacer::on_hit`] is called only if the [tick](Frames::set_tick) has reached the frame's
    /// [mark](Frames::mark), in wrapping arithmetic. A policy mutes a page by setting its mark
    /// ahead. `on_hit` itself must not move the tick.
    Due,
    /// [`Replacer::on_hit`] is called for every hit.
    Every,
    /// As `Every`, and the clock is read at each hit.
    Timed,
}

impl Hits {
    /// The test behind [`Hits::Due`].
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
    /// A guess that the page will be wanted. It has not been used yet.
    ReadAhead,
    /// A ring, on request or ahead of it. This must not make the page hot, even if it has a ghost.
    Ring,
}

/// A page on its way into the pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Load {
    /// Which page.
    pub page: PageId,
    /// Who wants it.
    pub source: Source,
}

/// A replacement policy: plain, single-threaded code that is told what happens and asked for
/// victims.
///
/// A miss goes like this. If a frame is empty, [`on_load`](Self::on_load) fills it. Otherwise
/// [`victim`](Self::victim) proposes one; once the pool has claimed it, it calls
/// [`on_evict`](Self::on_evict) and then at once `on_load`.
///
/// A proposal may come to nothing, and other misses may run between it and its eviction. So `victim`
/// may age pages and move hands, but must keep its victim on the books, and must leave to `on_evict`
/// and `on_load` whatever has to happen once per miss. Those in turn must accept any full frame.
///
/// Calls come under a lock that every miss needs, so keep them short, and do not use the pool from
/// them. A pool outlives a policy that is wrong or panics, by taking frames in turn. It
/// [reports](crate::BufferPool::take_background_error) the panic.
///
/// The number of frames is the one that the policy was built for. Methods that are added later will
/// have defaults that keep this contract: a policy will have to opt in to being resized.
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
    /// How this policy learns of hits. Asked once.
    fn hits(&self) -> Hits {
        Hits::Every
    }

    /// A page has entered the empty `frame`.
    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, load: Load);

    /// The page in `frame` was used again, other than through a ring.
    ///
    /// A pool delivers hits late, but before any other call. It drops some when threads contend.
    fn on_hit(&mut self, _frames: Frames<'_>, _frame: FrameId) {}

    /// Calls [`on_hit`](Self::on_hit) for each of `hits`, in order. A pool calls this to save a
    /// dynamic call for each hit; a policy has no need to implement it.
    #[doc(hidden)] // not part of the API
    fn on_hits(&mut self, frames: Frames<'_>, hits: &[FrameId]) {
        hits.iter().for_each(|&frame| self.on_hit(frames, frame));
    }

    /// The page in `frame`, which was read ahead, has had its first ordinary use. That is no hit.
    fn on_first_use(&mut self, _frames: Frames<'_>, _frame: FrameId) {}

    /// Proposes an [evictable](Frames::is_evictable) frame for `load`, or `None` if there is none.
    /// Called only when every frame is full.
    fn victim(&mut self, frames: Frames<'_>, load: Load) -> Option<FrameId>;

    /// The page in `frame` makes way for `load`. A policy that keeps ghosts makes one here.
    /// [`Frames::page`] still gives the page that leaves.
    fn on_evict(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.on_remove(frames, frame);
    }

    /// The page in `frame` leaves without a ghost: it is discarded, or failed to load, or only a ring
    /// or a read-ahead ever wanted it. This takes the place of `on_evict` if it was the victim.
    fn on_remove(&mut self, frames: Frames<'_>, frame: FrameId);

    /// Passes the likely next victims to `visit`, soonest first, until that returns false. The pool
    /// cleans them ahead of need. It is only a hint, so frames that are not evictable may be named.
    fn next_victims(&self, _frames: Frames<'_>, _visit: &mut dyn FnMut(FrameId) -> bool) {}

    /// The policy's state, for people to read.
    fn describe(&self, _frames: Frames<'_>) -> Vec<Section> {
        Vec::new()
    }

    /// Why `victim` has just proposed `frame`, as a clause: "it is the least recently used".
    fn reason(&self, _frames: Frames<'_>, _frame: FrameId) -> String {
        "the policy chose it".to_owned()
    }

    /// Recounts the policy's own books, for the conformance kit.
    ///
    /// # Errors
    /// Says which invariant is broken.
    fn validate(&self, _frames: Frames<'_>) -> Result<(), String> {
        Ok(())
    }
}

/// One list, or one remark, of a policy's [state](Replacer::describe).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Section {
    /// What the list is and how it is ordered: "recency, newest first".
    pub title: String,
    /// The pages in it, resident or ghost.
    pub entries: Vec<Entry>,
}

impl Section {
    /// A section of the given entries, of which there may be none.
    pub fn new(title: impl Into<String>, entries: impl IntoIterator<Item = Entry>) -> Self {
        Self { title: title.into(), entries: entries.into_iter().collect() }
    }
}

/// A page in a [`Section`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Which page.
    pub page: PageId,
    /// What the policy knows of it, in a word or two: "count 3, hand". May be empty.
    pub note: String,
}

impl Entry {
    /// An entry for `page`.
    pub fn new(page: PageId, note: impl Into<String>) -> Self {
        Self { page, note: note.into() }
    }
}
