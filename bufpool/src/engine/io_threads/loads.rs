//! The queued loads on their way to the I/O threads.
//!
//! A frame's state says whether its load is queued, and a lane only says where to look. By the time
//! a thread comes to a run, its pages may have been taken over or cancelled.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::lanes::Lane;
use crate::attachment::{Attachment, IoUsage};
use crate::engine::Engine;
use crate::engine::read_ahead::{Loads, READ_BATCH};
use crate::id::PageId;

/// A thread stops gathering at this many loads, unless they are consecutive and so merge into one
/// read.
const SCATTERED_BATCH: usize = 64;
/// A small pool has smaller batches, so that this many fit in a file's half of the frames.
const BATCHES_IN_FLIGHT: u16 = 4;

/// Consecutive pages of one file.
#[derive(Clone, Copy)]
pub(super) struct Run {
    first: u64,
    file: u32,
    len: u32,
}

impl Run {
    fn of(page: PageId) -> Self {
        Self { first: page.number, file: page.file, len: 1 }
    }

    fn numbers(self) -> Range<u64> {
        self.first..self.first.saturating_add(self.len.into())
    }

    fn is_followed_by(self, page: PageId) -> bool {
        page.file == self.file && page.number == self.numbers().end
    }

    fn contains(self, page: PageId) -> bool {
        page.file == self.file && self.numbers().contains(&page.number)
    }
}

/// Submitting.
impl Engine {
    /// Leaves `loads` to the I/O threads, or to whichever request comes for them first.
    pub(in crate::engine) fn queue_loads(&self, file: &Attachment, loads: &mut Loads<'_>) {
        let lane = self.lane_for(file);
        let (most, mut loads) = (self.batch_size(), loads.drain(..).peekable());
        while let Some(first) = loads.next() {
            let mut run = Run::of(first.page());
            first.enqueue();
            while let Some(next) =
                loads.next_if(|next| run.len < most && run.is_followed_by(next.page()))
            {
                next.enqueue();
                run.len += 1;
            }
            self.push_run(lane, run);
        }
        // Without room, the next of the file's threads to finish will find the loads.
        if self.has_room_to_read(file) {
            self.io_queue.arrived.notify_one();
        }
    }

    fn lane_for(&self, file: &Attachment) -> &Lane<Run> {
        self.io_queue.loads.lend(file.id, || !self.has_room_to_read(file))
    }

    /// Queues `run`, or else notes its frames for a later [refill](Self::refill).
    fn push_run(&self, lane: &Lane<Run>, run: Run) {
        if lane.queue.push(run).is_err() {
            let pages = run.numbers().map(|number| PageId::new(run.file, number));
            for frame in pages.filter_map(|page| self.find_queued(page)) {
                lane.add_overflow(frame.id()..frame.id() + 1);
            }
        }
    }

    /// The most pages that a thread reads at once.
    fn batch_size(&self) -> u32 {
        let limit = self.limit_per_file();
        let batches = limit.threads.clamp(1, BATCHES_IN_FLIGHT);
        (limit.frames / u32::from(batches)).clamp(1, READ_BATCH as u32)
    }

    fn one_read(&self) -> IoUsage {
        IoUsage { threads: 1, writers: 0, frames: self.batch_size() }
    }

    pub(super) fn has_room_to_read(&self, file: &Attachment) -> bool {
        file.io_share.has_room(self.one_read(), self.limit_per_file())
    }
}

/// Serving.
impl Engine {
    /// Reads a batch from `lane`. Returns false if the lane has to wait for a thread to finish.
    pub(super) fn serve_loads(&self, lane: &Lane<Run>) -> bool {
        let (batch, limit) = (self.one_read(), self.limit_per_file());
        let owner = self.directory.file(lane.owner());
        let permit = owner.as_ref().map(|owner| owner.io_share.reserve(batch, limit));
        if matches!(permit, Some(None)) {
            return false;
        }
        let Some(run) = lane.queue.pop() else {
            self.refill(lane);
            return true;
        };
        // The run may be one that an earlier owner of the lane has left.
        let other;
        let (file, permit) = match &owner {
            Some(owner) if owner.id == run.file => (owner, permit.flatten()),
            _ => {
                drop(permit);
                other = self.directory.file(run.file);
                let Some(other) = &other else { return true };
                (other, other.io_share.reserve(batch, limit))
            }
        };
        let Some(mut permit) = permit else {
            self.push_run(self.lane_for(file), run);
            return true;
        };
        let mut loads = Loads::new();
        self.gather(lane, run, batch.frames as usize, &mut loads);
        let count = loads.len();
        if count > 0 {
            permit.shrink_to(count);
            self.pass_on_work(file);
            self.io_queue.frames_in_flight.fetch_add(count, Relaxed);
            self.complete_ahead(file, &mut loads);
            self.io_queue.frames_in_flight.fetch_sub(count, Relaxed);
        }
        true
    }

    /// Takes up to `most` loads of one file, from `run` and from the runs behind it in `lane`.
    fn gather<'a>(&'a self, lane: &Lane<Run>, mut run: Run, most: usize, loads: &mut Loads<'a>) {
        loop {
            for (number, done) in run.numbers().zip(0..) {
                if loads.len() == most {
                    return self.push_run(lane, Run { first: number, len: run.len - done, ..run });
                }
                loads.extend(self.take_queued(PageId::new(run.file, number)));
            }
            let is_one_run = loads.first().is_some_and(|first| {
                run.numbers().end.wrapping_sub(first.page().number) == loads.len() as u64
            });
            // The next run is probably as long as this one, and is better left whole.
            let is_full = loads.len() + run.len as usize > most;
            if is_full || (loads.len() >= SCATTERED_BATCH && !is_one_run) {
                return;
            }
            match lane.queue.pop() {
                Some(next) if next.file == run.file => run = next,
                Some(next) => return self.push_run(lane, next),
                None => return,
            }
        }
    }

    /// Moves about a batch of loads from the overflow of `lane` to its queue.
    fn refill(&self, lane: &Lane<Run>) {
        let mut frames = lane.take_overflow();
        let (mut last, mut found) = (None::<Run>, 0);
        while found < READ_BATCH
            && let Some(frame) = frames.next()
        {
            let Some(frame) = self.frames().get(frame) else { break };
            if frame.state().is_queued()
                && let page = frame.page()
                && !last.is_some_and(|run| run.contains(page))
            {
                let run = self.run_around(page);
                self.push_run(lane, run);
                (last, found) = (Some(run), found + run.len as usize);
            }
        }
        lane.add_overflow(frames);
    }

    /// The queued neighbours of `page`, which may be in any frames, within an aligned batch.
    fn run_around(&self, page: PageId) -> Run {
        let size = u64::from(self.batch_size());
        let start = page.number - page.number % size;
        let is_queued = |&number: &u64| self.find_queued(PageId::new(page.file, number)).is_some();
        let before = (start..page.number).rev().take_while(is_queued).count();
        let after = (page.number..start.saturating_add(size)).skip(1).take_while(is_queued).count();
        Run {
            first: page.number - before as u64,
            file: page.file,
            len: (before + 1 + after) as u32,
        }
    }
}
