//! Loads the contenders, lets them take turns at a workload, and checks their answers.

use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use crate::common::{Result, Rounds, scratch, seconds};
use crate::contenders::{self, Cache, Contender, PAGES};
use crate::data::{self, Digest};
use crate::{ALL_CACHED, KEYS, os_cache};

const SCAN_ROWS: usize = 100;

#[derive(Clone, Copy)]
pub(crate) enum Work {
    Lookups,
    Scans,
    Inserts { per_commit: usize },
}

/// What the contenders did in one workload. The vectors have an item for each of them.
pub(crate) struct Outcome {
    /// Lookups, scans or inserts per second.
    pub(crate) rates: Rounds,
    /// In seconds, over all rounds.
    pub(crate) longest_commits: Vec<f64>,
    /// For each lookup, scan or insert.
    pub(crate) bytes_from_disk: Vec<f64>,
}

pub(crate) struct Contest {
    entrants: Vec<Entrant>,
    cache: Cache,
    sorted_keys: Vec<u64>,
    _scratch: TempDir,
}

struct Entrant {
    name: &'static str,
    directory: PathBuf,
    engine: Box<dyn Contender>,
    rows: usize,
    /// Every entrant has the same seed, and so gets the same requests.
    random: fastrand::Rng,
    longest_commit: f64,
    bytes_from_disk: usize,
}

impl Contest {
    pub(crate) fn load(names: &[&'static str], cache: Cache) -> Result<Self> {
        let (scratch, rows) = (scratch()?, data::rows(0..KEYS));
        let load = |&name: &&'static str| {
            let directory = scratch.path().join(name);
            fs::create_dir(&directory)?;
            let mut loader = contenders::open(name, &directory, ALL_CACHED)?;
            loader.commit(&rows)?;
            loader.checkpoint()?;
            drop(loader);
            let mut engine = contenders::open(name, &directory, cache)?;
            // Twice as many rows as fit, or all of them, fill the cache.
            let warm_up = rows.iter().take(2 * cache.bytes / data::ROW_BYTES);
            engine.look_up(&Vec::from_iter(warm_up.map(|row| row.0)))?;
            let (random, longest_commit) = (fastrand::Rng::with_seed(1), 0.0);
            let rows = KEYS;
            Ok(Entrant {
                name,
                directory,
                engine,
                rows,
                random,
                longest_commit,
                bytes_from_disk: 0,
            })
        };
        let entrants = names.iter().map(load).collect::<Result<_>>()?;
        Ok(Self { entrants, cache, sorted_keys: data::sorted_keys(KEYS), _scratch: scratch })
    }

    /// Gives each contender `rounds` turns of `count` requests. Scans must come before inserts.
    pub(crate) fn run(&mut self, work: Work, rounds: usize, count: usize) -> Result<Outcome> {
        for index in 0..self.entrants.len() {
            // An untimed turn lets SQLite's WAL grow, which makes its later syncs cheaper.
            self.turn(index, work, count.min(20_000))?;
            (self.entrants[index].longest_commit, self.entrants[index].bytes_from_disk) = (0.0, 0);
        }
        let rates = Rounds::take_turns(rounds, self.entrants.len(), |index| {
            Ok(count as f64 / self.turn(index, work, count)?)
        })?;
        let each = |figure: &dyn Fn(&Entrant) -> f64| self.entrants.iter().map(figure).collect();
        Ok(Outcome {
            rates,
            longest_commits: each(&|it| it.longest_commit),
            bytes_from_disk: each(&|it| it.bytes_from_disk as f64 / (rounds * count) as f64),
        })
    }

    /// Returns the seconds that the turn took.
    fn turn(&mut self, index: usize, work: Work, count: usize) -> Result<f64> {
        let (entrant, reaches_disk) = (&mut self.entrants[index], self.cache.misses_reach_disk);
        if reaches_disk {
            entrant.engine.trim_cache()?;
            os_cache::evict(&entrant.directory.join(PAGES))?;
        }
        let bytes_from_disk = || if reaches_disk { os_cache::bytes_from_disk() } else { Ok(0) };
        let before = bytes_from_disk()?;
        let time = match work {
            Work::Lookups => entrant.read(&self.sorted_keys, count, 1, |it, keys| it.look_up(keys)),
            Work::Scans => entrant
                .read(&self.sorted_keys, count, SCAN_ROWS, |it, keys| it.scan(keys, SCAN_ROWS)),
            Work::Inserts { per_commit } => entrant.insert(count, per_commit),
        };
        entrant.bytes_from_disk += bytes_from_disk()? - before;
        time.map_err(|error| format!("{}: {error}", entrant.name).into())
    }

    /// Opens each store again, and checks that it holds exactly the rows that it was given.
    pub(crate) fn verify(self) -> Result {
        for Entrant { name, directory, engine, rows, .. } in self.entrants {
            drop(engine);
            let found = contenders::open(name, &directory, ALL_CACHED)?.scan(&[0], usize::MAX)?;
            if found != Digest::of(data::sorted_keys(rows)) {
                return Err(format!("{name} does not hold the rows that it was given").into());
            }
        }
        Ok(())
    }
}

impl Entrant {
    /// Times `read` on `count` random keys, from each of which it must return `rows` rows.
    fn read(
        &mut self,
        sorted_keys: &[u64],
        count: usize,
        rows: usize,
        read: impl FnOnce(&mut dyn Contender, &[u64]) -> Result<Digest>,
    ) -> Result<f64> {
        let draw = |_| &sorted_keys[self.random.usize(..=sorted_keys.len() - rows)..][..rows];
        let answers = Vec::from_iter((0..count).map(draw));
        let expected = Digest::of(answers.iter().copied().flatten().copied());
        let keys = Vec::from_iter(answers.iter().map(|answer| answer[0]));
        seconds(|| {
            let is_right = read(&mut *self.engine, &keys)? == expected;
            is_right.then_some(()).ok_or_else(|| "it gave a wrong answer".into())
        })
    }

    /// The time includes a checkpoint, so that no work is left to be done in another's turn.
    fn insert(&mut self, count: usize, per_commit: usize) -> Result<f64> {
        let rows = data::rows(self.rows..self.rows + count);
        self.rows += count;
        seconds(|| {
            for rows in rows.chunks(per_commit) {
                let time = seconds(|| self.engine.commit(rows))?;
                self.longest_commit = self.longest_commit.max(time);
            }
            self.engine.checkpoint()
        })
    }
}
