//! Random requests to files 8 times the pool, counted once the pool has reached its steady state.

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use bufpool::{BufferPool, PoolFile, Stats};
use fastrand::Rng;

use crate::common::{Result, Zipf, shuffled};
use crate::table::{self, FRAMES, direct, pool};

pub(crate) const PAGES: usize = 8 * FRAMES;
pub(crate) const THREADS: [usize; 3] = [1, 8, 32];

/// Creates `count` files that have `PAGES` pages between them.
pub(crate) fn create(directory: &Path, count: usize) -> Result<Vec<PathBuf>> {
    let pool = pool()?;
    let create = |index| {
        let path = directory.join(format!("{index}-of-{count}"));
        let file = pool.attach(direct().create(&path)?)?;
        table::load(&file, PAGES / count)?;
        file.close()?;
        Ok(path)
    };
    (0..count).map(create).collect()
}

#[derive(Clone, Copy)]
pub(crate) struct Workload<'a> {
    pub(crate) paths: &'a [PathBuf],
    pub(crate) policy: &'a str,
    pub(crate) has_writer: bool,
    pub(crate) is_protected: bool,
    /// Without it, the requests are uniform.
    pub(crate) zipf: Option<&'a Zipf>,
    /// One request in this many changes its page.
    pub(crate) changes_one_in: u8,
}

impl<'a> Workload<'a> {
    /// Uniform requests that all change their page, with the default settings.
    pub(crate) fn updates(paths: &'a [PathBuf]) -> Self {
        let policy = "adaptive";
        Self { paths, policy, has_writer: true, is_protected: true, zipf: None, changes_one_in: 1 }
    }

    /// Runs in a new pool, and returns the counts and the seconds of an interval of about `length`.
    /// The files are then checkpointed and closed, so that the next turn pays for no write of this.
    pub(crate) fn run(&self, threads: usize, length: Duration) -> Result<(Stats, f64)> {
        let builder = BufferPool::builder().frames(FRAMES).policy(self.policy.parse()?);
        let pool = builder.background_writer(self.has_writer).build()?;
        let options = direct().torn_write_protection(self.is_protected);
        let attach = |path| Ok(pool.attach(options.open(path)?)?);
        let files: Vec<_> = self.paths.iter().map(attach).collect::<Result<_>>()?;
        self.fill(&files)?;

        let is_over = AtomicBool::new(false);
        let serve = || -> Result {
            let mut random = Rng::new();
            while !is_over.load(Relaxed) {
                let page = match self.zipf {
                    Some(zipf) => zipf.draw(&mut random),
                    None => random.u32(..PAGES as u32),
                };
                self.request(&files, page, &mut random)?;
            }
            Ok(())
        };
        // The threads run through both ends of the interval, so it includes no start and no drain.
        let interval = thread::scope(|scope| {
            let threads: Vec<_> = (0..threads).map(|_| scope.spawn(serve)).collect();
            // The warm-up replaces a pool's worth of pages, which lets the writer find its pace.
            while pool.stats().evictions < FRAMES as u64
                && !threads.iter().any(|thread| thread.is_finished())
            {
                thread::sleep(Duration::from_millis(20));
            }
            let (before, start) = (pool.stats(), Instant::now());
            thread::sleep(length);
            let interval = (pool.stats().since(&before), start.elapsed().as_secs_f64());
            is_over.store(true, Relaxed);
            let mut outcomes = threads.into_iter().map(|thread| thread.join());
            outcomes.try_for_each(|outcome| outcome.expect("no request panics")).map(|()| interval)
        })?;
        files.iter().try_for_each(PoolFile::close)?;
        Ok(interval)
    }

    /// Requests a page for each frame. They are prefetched only to save time.
    fn fill(&self, files: &[PoolFile]) -> Result {
        let mut random = Rng::new();
        for batch in shuffled(PAGES, random.u64(..))[..FRAMES].chunks(256) {
            let mut sorted = batch.to_vec();
            sorted.sort_unstable();
            for pages in
                sorted.chunk_by(|&a, &b| locate(files, a).0.id() == locate(files, b).0.id())
            {
                let numbers = pages.iter().map(|&page| locate(files, page).1.into());
                locate(files, pages[0]).0.prefetch(numbers);
            }
            batch.iter().try_for_each(|&page| self.request(files, page, &mut random))?;
        }
        Ok(())
    }

    fn request(&self, files: &[PoolFile], page: u32, random: &mut Rng) -> Result {
        let (file, page) = locate(files, page);
        match random.u8(..self.changes_one_in) {
            0 => table::change(file, page),
            _ => table::read(file, page),
        }
    }
}

/// The file that holds one of the `PAGES` pages, and the page's number in that file.
fn locate(files: &[PoolFile], page: u32) -> (&PoolFile, u32) {
    let per_file = (PAGES / files.len()) as u32;
    (&files[(page / per_file) as usize], page % per_file)
}
