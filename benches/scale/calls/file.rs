//! The calls on a real file of more pages. The sparse files take almost no disk space.

use std::fs;
use std::path::{Path, PathBuf};

use bufpool::{BufferPool, ByteFile, PageFile, PageStore, PoolFile, RawFile};

use super::{marked, time, time_plain};
use crate::common::{Result, Rounds, Table, digits, scratch};

const PAGE_SIZE: usize = 512;
const ROUNDS: usize = 5;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// A `PageFile` whose pages are all allocated. Only the first and the last are written.
    Dense,
    /// A `PageFile` whose pages are all free, except for the first and the last.
    Sparse,
    /// A `RawFile` that is a hole, except for the first page and the last.
    Raw,
}

use Kind::{Dense, Raw, Sparse};

struct Subject {
    pool: BufferPool,
    kind: Kind,
    path: PathBuf,
    last: u64,
}

impl Subject {
    fn create(directory: &Path, kind: Kind, pages: u64) -> Result<Self> {
        let pool = BufferPool::builder().frames(4096).page_size(PAGE_SIZE).build()?;
        let subject = Self { pool, kind, path: directory.join(pages.to_string()), last: pages - 1 };
        if kind == Dense {
            let store = subject.store()?;
            (0..pages).try_for_each(|page| store.allocate_at(page))?;
            store.sync()?;
        }
        Ok(subject)
    }

    fn raw(&self) -> bufpool::Result<RawFile> {
        Ok(RawFile::options().page_size(PAGE_SIZE).open_or_create(&self.path)?)
    }

    fn store(&self) -> bufpool::Result<Box<dyn PageStore>> {
        Ok(match self.kind {
            Raw => Box::new(self.raw()?),
            _ => Box::new(PageFile::options().page_size(PAGE_SIZE).open_or_create(&self.path)?),
        })
    }

    /// Opens the file, and undoes the last turn.
    fn open(&self) -> bufpool::Result<PoolFile> {
        let file = self.pool.attach(self.store()?)?;
        file.truncate(self.last + 1)?;
        for page in [0, self.last] {
            file.redo_allocate(page)?;
            file.overwrite(page)?.fill(1);
        }
        file.checkpoint().map(|()| file)
    }

    fn time<T>(&self, call: impl FnOnce(&PoolFile) -> bufpool::Result<T>) -> Result<f64> {
        self.time_after(|_| Ok(()), call)
    }

    fn time_after<T>(
        &self,
        prepare: impl FnOnce(&PoolFile) -> bufpool::Result<()>,
        call: impl FnOnce(&PoolFile) -> bufpool::Result<T>,
    ) -> Result<f64> {
        let file = self.open()?;
        prepare(&file)?;
        time(|| call(&file))
    }

    fn time_closed<T>(&self, call: impl FnOnce() -> bufpool::Result<T>) -> Result<f64> {
        self.open()?.close()?;
        time(call)
    }

    /// Passes `call` the offset of the last page, in a file that has been cut to `len` bytes.
    fn time_bytes(
        &self,
        len: u64,
        call: impl FnOnce(&ByteFile, u64) -> bufpool::Result<()>,
    ) -> Result<f64> {
        self.open()?.close()?;
        let file = ByteFile::attach(&self.pool, self.raw()?)?;
        file.set_len(len.min(file.len()))?;
        time(|| call(&file, self.last * PAGE_SIZE as u64))
    }

    fn time_copy(&self, call: impl FnOnce(&Path) -> Result<f64>) -> Result<f64> {
        let copy = self.path.with_extension("copy");
        let time = call(&copy)?;
        Ok(fs::remove_file(copy).map(|()| time)?)
    }
}

/// A name, the kinds of file that it is timed on, whether its job grows with a dense file, and what
/// times the call. No job grows with a sparse file.
type Call = (&'static str, &'static [Kind], bool, fn(&Subject) -> Result<f64>);

const ALL: &[Kind] = &[Dense, Sparse, Raw];
const PAGED: &[Kind] = &[Dense, Sparse];
const WHOLE: u64 = u64::MAX;

const CALLS: &[Call] = &[
    ("open, and drop", ALL, true, |s| s.time_closed(|| s.store())),
    ("allocate_at a far page", &[Sparse, Raw], false, |s| {
        s.time_after(|file| file.truncate(1), |file| file.redo_allocate(s.last))
    }),
    ("free and allocate, 1,000 times", PAGED, false, |s| {
        // Reusing the first page sends the search for the next free one back to the start.
        let cycle =
            |file: &PoolFile, page| file.free(page).and_then(|()| file.allocate().map(drop));
        let pages = [0, if s.kind == Dense { s.last } else { 0 }].into_iter().cycle();
        s.time(|file| pages.take(1000).try_for_each(|page| cycle(file, page)))
    }),
    ("allocate", &[Raw], false, |s| s.time(|file| file.allocate().map(drop))),
    ("truncate by a page", ALL, false, |s| s.time(|file| file.truncate(s.last))),
    ("truncate to a page", &[Sparse, Raw], false, |s| s.time(|file| file.truncate(1))),
    ("checkpoint of nothing", ALL, false, |s| s.time(PoolFile::checkpoint)),
    ("checkpoint of a new page", ALL, false, |s| {
        s.time_after(|file| file.redo_allocate(s.last + 1), PoolFile::checkpoint)
    }),
    ("scan(..)", &[Sparse], false, |s| {
        s.time(|file| file.scan(..).try_for_each(|page| page.map(drop)))
    }),
    ("prefetch of a huge range", ALL, false, |s| {
        let file = s.open()?;
        time_plain(|| file.prefetch(0..WHOLE))
    }),
    ("discard_range(..)", ALL, false, |s| s.time(|file| file.discard_range(..))),
    ("flush_range(..)", ALL, false, |s| s.time(|file| file.flush_range(..))),
    ("backup", ALL, true, |s| s.time_copy(|copy| s.time(|file| file.backup(copy)))),
    ("verify", PAGED, true, |s| s.time_closed(|| Ok(PageFile::verify(&s.path)?))),
    ("salvage", PAGED, true, |s| {
        s.time_copy(|copy| s.time_closed(|| Ok(PageFile::salvage(&s.path, copy)?)))
    }),
    ("close", ALL, true, |s| s.time(PoolFile::close)),
    ("ByteFile::set_len, longer", &[Raw], false, |s| s.time_bytes(1, ByteFile::set_len)),
    ("ByteFile::set_len, shorter", &[Raw], false, |s| s.time_bytes(WHOLE, |it, _| it.set_len(1))),
    ("ByteFile::write_at, far out", &[Raw], false, |s| {
        s.time_bytes(1, |file, far| file.write_at(&[1; 2000], far))
    }),
    ("ByteFile::read_at, far out", &[Raw], false, |s| {
        s.time_bytes(WHOLE, |file, far| file.read_exact_at(&mut [0; 2000], far - 2000))
    }),
];

pub(super) fn measure() -> Result {
    let kinds = [
        (Dense, "a dense PageFile", 200_000),
        (Sparse, "a sparse PageFile", 400_000_000),
        (Raw, "a sparse RawFile", 4_000_000),
    ];
    for (kind, name, pages) in kinds {
        let directory = scratch()?;
        let create = |pages| Subject::create(directory.path(), kind, pages);
        let subjects = [create(pages)?, create(10 * pages)?];
        let title = format!("Microseconds for {name} of {pages} pages, and of ten times as many");
        let table = Table::start(&title, 36, &["call", "job grows", "usual", "10 x", "ratio"]);
        for &(name, _, grows, call) in CALLS.iter().filter(|call| call.1.contains(&kind)) {
            let rounds = Rounds::take_turns(ROUNDS, 2, |index| call(&subjects[index]))?;
            let [usual, larger] = [0, 1].map(|index| digits(rounds.median(index) * 1e6));
            let grows = grows && kind == Dense;
            let job = if grows { "yes" } else { "" };
            table.row(name, [job.into(), usual, larger, marked(rounds.ratio(1, 0), grows)]);
        }
    }
    Ok(())
}
