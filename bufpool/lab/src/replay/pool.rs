//! A real pool as the target of a replay. A miss is a request that makes the pool read its page.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Result, ensure};
use bufpool::policy::PageId;
use bufpool::{BufferPool, FileOptions, PagePin, Policy, PoolFile, Ring};
use foldhash::HashMap;

use super::counter::{Counter, Io};
use super::driver::{self, Target};
use super::options::ReplayOptions;
use super::store::{IoCounts, PAGE_SIZE, PageStamp, SyntheticStore};
use crate::trace::{Strategy, Trace, page_counts};
use crate::units::grouped;
use crate::usage::usage;

/// Each attached file takes a few KiB, in every replay that is under way.
const MAX_FILES: u32 = 1 << 16;

pub(super) fn replay(
    trace: &Trace,
    policy: &Policy,
    frames: usize,
    options: &ReplayOptions,
    counter: &mut Counter<'_>,
) -> Result<Io> {
    let last_file = trace.pages.iter().map(|page| page.file).max().unwrap_or(0);
    ensure!(
        last_file < MAX_FILES,
        usage(format!("--engine pool takes at most {} files", grouped(MAX_FILES.into())))
    );
    let (nanoseconds, io_counts) = (Arc::new(AtomicU64::new(0)), Arc::new(IoCounts::default()));
    let clock = Arc::clone(&nanoseconds);
    // Without other threads the pool is deterministic, and nothing could ever end a wait.
    let pool = BufferPool::builder()
        .frames(frames)
        .page_size(PAGE_SIZE)
        .policy(policy.clone())
        .partitions(1)
        .background_writer(false)
        .io_threads(0)
        .eviction_batch(1)
        .wait_timeout(Duration::ZERO)
        .clock(move || Duration::from_nanos(clock.load(Relaxed)))
        .build()?;
    // A pool numbers its files in order, and a policy must see the trace's own numbers.
    let page_counts = page_counts(&trace.pages);
    let attach = |file| {
        let page_count = page_counts.get(&file).copied().unwrap_or(0);
        let store = SyntheticStore::new(file, page_count, Arc::clone(&io_counts));
        pool.attach_with(store, FileOptions::new().read_ahead(options.reads_ahead))
    };
    let files = (0..=last_file).map(attach).collect::<Result<Vec<_>, _>>()?;
    let target = PoolTarget {
        files: &files,
        io_counts: &io_counts,
        nanoseconds: &nanoseconds,
        request_nanoseconds: u64::try_from(options.request_time.as_nanos()).unwrap_or(u64::MAX),
        versions: HashMap::default(),
    };
    driver::drive(trace, options, target, counter)
}

struct PoolTarget<'a> {
    files: &'a [PoolFile],
    io_counts: &'a IoCounts,
    nanoseconds: &'a AtomicU64,
    request_nanoseconds: u64,
    /// How often each page has been changed, if ever.
    versions: HashMap<PageId, u32>,
}

impl<'a> PoolTarget<'a> {
    /// Advances the clock, and returns the page's file and the number of misses so far.
    fn start_request(&self, page: PageId) -> (&'a PoolFile, u64) {
        let now = self.nanoseconds.load(Relaxed).wrapping_add(self.request_nanoseconds);
        self.nanoseconds.store(now, Relaxed);
        self.io_counts.requested.store(page.number, Relaxed);
        (&self.files[page.file as usize], self.misses())
    }

    fn misses(&self) -> u64 {
        self.io_counts.misses.load(Relaxed)
    }

    /// Checks that `bytes` are the latest version of `page`, and returns that version.
    fn check(&self, page: PageId, bytes: &[u8]) -> Result<u32> {
        let expected = PageStamp { page, version: self.versions.get(&page).copied().unwrap_or(0) };
        let found = PageStamp::of(bytes);
        ensure!(found == expected, "the pool returned {found:?} instead of {expected:?}");
        Ok(expected.version)
    }
}

impl<'a> Target for PoolTarget<'a> {
    type Ring = Ring<'a>;
    type Pin = PagePin;

    fn open_ring(&mut self, file: u32, strategy: Strategy, frames: usize) -> Ring<'a> {
        self.files[file as usize].ring_with_frames(strategy, frames)
    }

    fn close_ring(&mut self, ring: Ring<'a>) {
        drop(ring);
    }

    fn request(&mut self, page: PageId, writes: bool, ring: Option<&mut Ring<'a>>) -> Result<bool> {
        let ((file, misses), number) = (self.start_request(page), page.number);
        if writes {
            let mut guard = ring.map_or_else(|| file.write(number), |ring| ring.write(number))?;
            let version = self.check(page, &guard)? + 1;
            PageStamp { page, version }.put(&mut guard);
            self.versions.insert(page, version);
        } else {
            self.check(page, &ring.map_or_else(|| file.read(number), |ring| ring.read(number))?)?;
        }
        Ok(self.misses() == misses)
    }

    fn pin(&mut self, page: PageId, ring: Option<&mut Ring<'a>>) -> Result<(bool, PagePin)> {
        let ((file, misses), number) = (self.start_request(page), page.number);
        let pin = ring.map_or_else(|| file.pin(number), |ring| ring.pin(number))?;
        self.check(page, &pin.read()?)?;
        Ok((self.misses() == misses, pin))
    }

    fn unpin(&mut self, pin: PagePin) -> Result<()> {
        self.check(PageId::new(pin.file().id(), pin.number()), &pin.read()?).map(drop)
    }

    fn io(&self) -> Io {
        Io {
            read_calls: self.io_counts.read_calls.load(Relaxed),
            pages_read: self.io_counts.pages_read.load(Relaxed),
            write_backs: self.io_counts.pages_written.load(Relaxed),
        }
    }
}
