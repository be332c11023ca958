//! The attached files, and the free list. Each file has a linked list of its frames, so that work
//! on one file never has to scan the whole pool.

use std::ops::Range;
use std::sync::Arc;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use crate::attachment::Attachment;
use crate::id::FrameId;

pub(super) struct Files {
    by_id: HashMap<u32, Entry, FixedState>,
    /// The previous and the next frame in each frame's list, plus 1, so that zeroed memory is a
    /// valid start.
    links: Vec<[u32; 2]>,
    /// The head of the free list, plus 1. The list is linked through `links`, last in, first out.
    free_list: u32,
    ever_filled: usize,
    empty_frames: usize,
}

pub(super) struct Entry {
    pub(super) file: Arc<Attachment>,
    /// Pages that are being removed, and must not be loaded meanwhile.
    pub(super) fenced: Range<u64>,
    pub(super) resident: usize,
    first: u32,
}

impl Files {
    pub(super) fn new(frames: usize, spares: usize) -> Self {
        Self {
            by_id: HashMap::default(),
            links: vec![[0; 2]; frames + spares],
            free_list: 0,
            ever_filled: 0,
            empty_frames: frames,
        }
    }

    pub(super) fn insert(&mut self, file: Arc<Attachment>) {
        self.by_id.insert(file.id, Entry { file, fenced: 0..0, resident: 0, first: 0 });
    }

    pub(super) fn remove(&mut self, id: u32) -> Option<Entry> {
        self.by_id.remove(&id)
    }

    #[inline]
    pub(super) fn get(&self, id: u32) -> Option<&Entry> {
        self.by_id.get(&id)
    }

    pub(super) fn get_mut(&mut self, id: u32) -> Option<&mut Entry> {
        self.by_id.get_mut(&id)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Arc<Attachment>> {
        self.by_id.values().map(|entry| &entry.file)
    }

    pub(super) fn frames(&self, entry: &Entry) -> impl Iterator<Item = FrameId> {
        let frame_at = |link: u32| link.checked_sub(1).map(|frame| frame as usize);
        std::iter::successors(frame_at(entry.first), move |&frame| frame_at(self.links[frame][1]))
    }

    /// Takes a frame from the free list, or else one that has never been used.
    pub(super) fn take_free(&mut self) -> Option<FrameId> {
        self.empty_frames = self.empty_frames.checked_sub(1)?;
        if let Some(frame) = self.free_list.checked_sub(1) {
            self.free_list = self.links[frame as usize][1];
            return Some(frame as usize);
        }
        self.ever_filled += 1;
        Some(self.ever_filled - 1)
    }

    pub(super) fn empty_frames(&self) -> usize {
        self.empty_frames
    }

    /// Adds to the free list a frame that has been [unlinked](Self::unlink).
    pub(super) fn put_free(&mut self, frame: FrameId) {
        self.links[frame][1] = std::mem::replace(&mut self.free_list, frame as u32 + 1);
        self.empty_frames += 1;
    }

    pub(super) fn link(&mut self, id: u32, frame: FrameId) {
        let entry = self.by_id.get_mut(&id).expect("pages are loaded only for attached files");
        let next = std::mem::replace(&mut entry.first, frame as u32 + 1);
        entry.resident += 1;
        self.links[frame] = [0, next];
        if next != 0 {
            self.links[next as usize - 1][0] = entry.first;
        }
    }

    #[inline]
    pub(super) fn transfer(&mut self, frame: FrameId, from: u32, to: u32) {
        if from != to {
            self.unlink(from, frame);
            self.link(to, frame);
        }
    }

    pub(super) fn unlink(&mut self, id: u32, frame: FrameId) {
        // If the page was latched when its file was dropped, the file's list is already gone.
        let Some(entry) = self.by_id.get_mut(&id) else { return };
        let [previous, next] = self.links[frame];
        entry.resident -= 1;
        match previous {
            0 => entry.first = next,
            _ => self.links[previous as usize - 1][1] = next,
        }
        if next != 0 {
            self.links[next as usize - 1][0] = previous;
        }
    }
}
