//! The background writer, which writes back the likely next victims so that a miss seldom waits for
//! a write.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::Engine;
use super::checkpoint::ALL_PAGES;
use crate::id::{FrameId, PageId};
use crate::stats::Counter;
use crate::sys::sync::{Condvar, Mutex};

/// The bounds on how many victims the writer looks ahead. The depth grows while misses still meet
/// dirty victims. It never exceeds a quarter of the pool, and the upper bound keeps the directory's
/// lock from being held for long.
const MIN_DEPTH: usize = 256;
const MAX_DEPTH: usize = 4096;

/// The writer starts a new round each time that misses have evicted one in this many of the pages
/// that it inspected.
const ROUNDS_PER_DEPTH: usize = 4;

pub(crate) struct BackgroundWriter {
    cleans_ahead: bool,
    max_dirty_age: Option<Duration>,
    /// The evictions that remain until the next round. Threads race on it, which at worst shifts a
    /// round.
    countdown: CachePadded<AtomicUsize>,
    fell_behind: AtomicBool,
    commands: Mutex<Commands>,
    commanded: Condvar,
}

#[derive(Default)]
struct Commands {
    clean: bool,
    stop: bool,
}

impl BackgroundWriter {
    pub(super) fn new(cleans_ahead: bool, max_dirty_age: Option<Duration>) -> Self {
        Self {
            cleans_ahead,
            max_dirty_age,
            countdown: CachePadded::new(AtomicUsize::new(0)),
            fell_behind: AtomicBool::new(false),
            commands: Mutex::default(),
            commanded: Condvar::default(),
        }
    }

    pub(crate) fn has_work(&self) -> bool {
        self.cleans_ahead || self.max_dirty_age.is_some()
    }

    pub(super) fn note_eviction(&self) {
        match self.countdown.load(Relaxed) {
            _ if !self.cleans_ahead => {}
            0 => {
                self.countdown.store(MAX_DEPTH, Relaxed);
                self.commands.lock().clean = true;
                self.commanded.notify_one();
            }
            left => self.countdown.store(left - 1, Relaxed),
        }
    }

    pub(super) fn note_dirty_victim(&self) {
        self.fell_behind.store(true, Relaxed);
    }

    pub(crate) fn stop(&self) {
        self.commands.lock().stop = true;
        self.commanded.notify_one();
    }

    /// Sleeps until there is a command, or until the deadline.
    fn next_commands(&self, deadline: Option<Instant>) -> Commands {
        let mut commands = self.commands.lock();
        if !commands.clean && !commands.stop {
            commands = self.commanded.wait(commands, deadline);
        }
        std::mem::take(&mut commands)
    }

    fn adjust(&self, depth: usize, frames: usize) -> usize {
        let depth =
            if self.fell_behind.swap(false, Relaxed) { 2 * depth } else { depth - depth / 64 };
        let depth = depth.max(MIN_DEPTH).min((frames / 4).clamp(1, MAX_DEPTH));
        self.countdown.store(depth / ROUNDS_PER_DEPTH, Relaxed);
        depth
    }
}

impl Engine {
    /// The main loop of the background writer.
    pub(crate) fn serve_writes(&self) {
        let background_writer = &self.background_writer;
        // Sweeping twice in each period gives a page that was latched a second chance.
        let next_sweep =
            || background_writer.max_dirty_age.and_then(|age| Instant::now().checked_add(age / 2));
        let (mut depth, mut sweep_at) = (0, next_sweep());
        let mut victims = Vec::with_capacity(MAX_DEPTH);
        loop {
            let commands = background_writer.next_commands(sweep_at);
            if commands.stop {
                return;
            }
            if commands.clean {
                depth = background_writer.adjust(depth, self.frames().count());
                self.clean_ahead(depth, &mut victims);
            }
            if sweep_at.is_some_and(|time| time <= Instant::now()) {
                sweep_at = next_sweep();
                self.clean_all();
            }
        }
    }

    fn clean_ahead(&self, depth: usize, victims: &mut Vec<(PageId, FrameId)>) {
        victims.clear();
        self.directory.dirty_victims(depth, |page, frame| victims.push((page, frame)));
        self.note_outcome(self.write_pages(victims, Counter::BackgroundWrites));
    }

    fn clean_all(&self) {
        if self.frames().dirty().len() > 0 {
            for file in self.directory.files() {
                let pages = self.directory.unwritten(&file, ALL_PAGES);
                self.note_outcome(self.write_file_pages(&file, pages, Counter::BackgroundWrites));
            }
        }
    }
}
