//! For each file, a linked list of its frames in one partition. Work on one file therefore never
//! has to scan the whole pool.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crate::attachment::Attachment;
use crate::id::FrameId;
use crate::sys::memory::derive_zeroable;

/// A miss allocates only when its partition has pages of more files than this, and than ever
/// before.
const RESERVED_LISTS: usize = 256;

/// A frame's place in its file's list. The lock of the frame's partition guards it.
///
/// Here and below, a reference to a frame or to a list is its index plus 1, and 0 means "none".
#[derive(Default)]
pub(super) struct Links {
    previous: AtomicU32,
    next: AtomicU32,
    list: AtomicU32,
}

derive_zeroable!(Links { previous, next, list });

#[derive(Default)]
struct List {
    /// `None` while the entry is unused.
    file: Option<Arc<Attachment>>,
    /// The first frame, or in an unused entry the next unused one.
    first: u32,
    /// The next frame of the walk that is in progress.
    cursor: u32,
    len: u32,
}

/// A file has a list only while it has a page in the partition. The file remembers where its list
/// is, which spares a miss any lookup.
pub(super) struct FileLists {
    partition: usize,
    lists: Vec<List>,
    first_unused: u32,
}

impl FileLists {
    pub(super) fn new(partition: usize) -> Self {
        Self { partition, lists: Vec::with_capacity(RESERVED_LISTS), first_unused: 0 }
    }

    fn list_of(&mut self, file: &Attachment) -> Option<&mut List> {
        let index = file.frame_lists[self.partition].load(Relaxed).checked_sub(1)?;
        Some(&mut self.lists[index as usize])
    }

    /// The number of pages that `file` has in the partition.
    pub(super) fn len(&mut self, file: &Attachment) -> usize {
        self.list_of(file).map_or(0, |list| list.len as usize)
    }

    /// The file whose page is in `frame`.
    pub(super) fn owner(&self, links: &[Links], frame: FrameId) -> &Arc<Attachment> {
        let list = &self.lists[links[frame].list.load(Relaxed) as usize - 1];
        list.file.as_ref().expect("a list with frames has a file")
    }

    pub(super) fn link(&mut self, links: &[Links], file: &Attachment, frame: FrameId) {
        let reference = match file.frame_lists[self.partition].load(Relaxed) {
            0 => self.create(file),
            reference => reference,
        };
        let list = &mut self.lists[reference as usize - 1];
        let next = std::mem::replace(&mut list.first, frame as u32 + 1);
        list.len += 1;
        links[frame].previous.store(0, Relaxed);
        links[frame].next.store(next, Relaxed);
        links[frame].list.store(reference, Relaxed);
        if next != 0 {
            links[next as usize - 1].previous.store(list.first, Relaxed);
        }
    }

    fn create(&mut self, file: &Attachment) -> u32 {
        if self.first_unused == 0 {
            self.lists.push(List::default());
            self.first_unused = self.lists.len() as u32;
        }
        let reference = self.first_unused;
        let list = List { file: Some(file.to_arc()), ..List::default() };
        self.first_unused = std::mem::replace(&mut self.lists[reference as usize - 1], list).first;
        file.frame_lists[self.partition].store(reference, Relaxed);
        reference
    }

    pub(super) fn unlink(&mut self, links: &[Links], frame: FrameId) {
        let Links { previous, next, list } = &links[frame];
        let [previous, next, reference] = [previous, next, list].map(|link| link.load(Relaxed));
        let list = &mut self.lists[reference as usize - 1];
        match previous {
            0 => list.first = next,
            _ => links[previous as usize - 1].next.store(next, Relaxed),
        }
        if next != 0 {
            links[next as usize - 1].previous.store(previous, Relaxed);
        }
        if list.cursor == frame as u32 + 1 {
            list.cursor = next;
        }
        list.len -= 1;
        if let Some(file) = list.file.take_if(|_| list.len == 0) {
            file.frame_lists[self.partition].store(0, Relaxed);
            list.first = std::mem::replace(&mut self.first_unused, reference);
        }
    }

    /// The frames of `file`, from the one that it got last.
    pub(super) fn frames(
        &mut self,
        links: &[Links],
        file: &Attachment,
    ) -> impl Iterator<Item = FrameId> {
        let frame_at = |link: u32| link.checked_sub(1).map(|frame| frame as usize);
        let first = self.list_of(file).and_then(|list| frame_at(list.first));
        std::iter::successors(first, move |&frame| frame_at(links[frame].next.load(Relaxed)))
    }

    /// Starts a walk of the file's frames, which survives releasing the lock. It meets each page
    /// that stays resident exactly once. The caller holds the file's `frame_list_walk`.
    pub(super) fn start_walk(&mut self, file: &Attachment) {
        if let Some(list) = self.list_of(file) {
            list.cursor = list.first;
        }
    }

    pub(super) fn next_in_walk(&mut self, links: &[Links], file: &Attachment) -> Option<FrameId> {
        let list = self.list_of(file)?;
        let frame = list.cursor.checked_sub(1)? as usize;
        list.cursor = links[frame].next.load(Relaxed);
        Some(frame)
    }
}
