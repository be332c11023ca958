//! Running one scenario on SQLite's own VFS and on the pool's.
//!
//! A scenario asserts what it expects of every VFS. It [notes](Side::note) what it cannot easily
//! predict, and the pool's notes must then equal those of SQLite's own VFS.

use std::cell::RefCell;
use std::fmt::Debug;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, process, thread};

use bufpool::{BufferPool, RawFile, RawFileOptions};
use rusqlite::{Connection, OpenFlags, Result};

use crate::peer::{MARK, Peer, assignment, wait_for_parent};
use crate::support::*;

/// One run of a scenario: a VFS, and an empty directory for the database at `path`.
pub(crate) struct Side<'a> {
    pub(crate) vfs: &'a str,
    /// `None` for SQLite's own VFS.
    pub(crate) pool: Option<&'a BufferPool>,
    pub(crate) path: PathBuf,
    notes: RefCell<Vec<String>>,
}

pub(crate) fn compare(scenario: impl Fn(&Side)) {
    compare_each([()], |side, ()| scenario(side));
}

pub(crate) fn compare_each<C: Copy + Debug>(
    cases: impl IntoIterator<Item = C>,
    scenario: impl Fn(&Side, C),
) {
    compare_with(RawFile::options(), cases, scenario);
}

/// Runs each case on `unix`, on a pool that must evict pages, and on one that need not.
pub(crate) fn compare_with<C: Copy + Debug>(
    options: RawFileOptions,
    cases: impl IntoIterator<Item = C>,
    scenario: impl Fn(&Side, C),
) {
    serve_if_peer();
    let pools = [8, 512].map(|n| Vfs::with(BufferPool::builder().frames(n), options.clone()));
    for case in cases {
        let run = |vfs, pool| {
            println!("{case:?} on {vfs}");
            let (_directory, path) = scratch();
            let side = Side { vfs, pool, path, notes: RefCell::default() };
            scenario(&side, case);
            side.notes.into_inner()
        };
        let expected = run("unix", None);
        println!("{expected:#?}");
        for vfs in &pools {
            let notes = run(&vfs.name, Some(&vfs.pool));
            let differences: Vec<_> = expected.iter().zip(&notes).filter(|(a, b)| a != b).collect();
            assert!(differences.is_empty(), "{case:?}, as (stock, pool): {differences:#?}");
            assert_eq!(notes.len(), expected.len());
        }
    }
}

impl Side<'_> {
    pub(crate) fn note(&self, subject: &str, observation: impl Debug) {
        self.notes.borrow_mut().push(format!("{subject}: {observation:?}"));
    }

    /// Notes the name and size of every file, except for the `-shm` file that only stock has.
    pub(crate) fn note_files(&self, subject: &str) {
        let mut files: Vec<_> = fs::read_dir(self.directory())
            .unwrap()
            .map(|entry| entry.unwrap())
            .map(|entry| (entry.file_name().into_string().unwrap(), entry.metadata().unwrap()))
            .filter(|(name, _)| self.pool.is_some() || !name.ends_with("-shm"))
            .map(|(name, metadata)| (name, metadata.is_file().then_some(metadata.len())))
            .collect();
        files.sort();
        self.note(subject, files);
    }

    pub(crate) fn directory(&self) -> &Path {
        self.path.parent().unwrap()
    }

    /// The database's path with a suffix, such as `-wal`.
    pub(crate) fn file(&self, suffix: &str) -> PathBuf {
        format!("{}{suffix}", self.path.display()).into()
    }

    pub(crate) fn size(&self, suffix: &str) -> Option<u64> {
        fs::metadata(self.file(suffix)).ok().map(|metadata| metadata.len())
    }

    pub(crate) fn uri(&self, suffix: &str, query: &str) -> String {
        format!("file:{}?{query}", self.file(suffix).display())
    }

    pub(crate) fn open_with(&self, name: impl AsRef<Path>, flags: OpenFlags) -> Result<Connection> {
        let db = Connection::open_with_flags_and_vfs(name, flags, self.vfs)?;
        db.busy_timeout(Duration::ZERO).map(|()| db)
    }

    /// Opens the database with the URI parameters in `query`.
    pub(crate) fn try_open(&self, query: &str) -> Result<Connection> {
        self.open_with(self.uri("", query), OpenFlags::default())
    }

    pub(crate) fn open(&self, query: &str) -> Connection {
        self.try_open(query).unwrap()
    }

    /// Creates a [`counter_db`] with one commit, on a connection that spills and does not sync.
    pub(crate) fn create(&self, query: &str, journal: &str) -> Connection {
        let db = self.open(query);
        configure(&db, journal, "OFF");
        counter_db::create(&db);
        counter_db::commit(&db).unwrap();
        db
    }

    /// Runs `sql` in stock SQLite in another process. Returns its [`status`], and the process,
    /// which keeps its locks until it is dropped.
    pub(crate) fn elsewhere(&self, sql: &str) -> (i32, Peer) {
        let mut peer = Peer::spawn(thread::current().name().unwrap(), &self.path, sql);
        (peer.hear().unwrap().parse().unwrap(), peer)
    }
}

/// Plays the other process of [`Side::elsewhere`].
fn serve_if_peer() {
    if let Some((path, sql)) = assignment().filter(|(_, sql)| !sql.is_empty()) {
        let db = stock(&path);
        println!("{MARK}{}", status(db.execute_batch(&sql)));
        wait_for_parent();
        process::exit(0);
    }
}

/// Every pair of an `A` and a `B`.
pub(crate) fn pairs<A: Copy, B: Copy>(first: &[A], second: &[B]) -> Vec<(A, B)> {
    first.iter().flat_map(|&a| second.iter().map(move |&b| (a, b))).collect()
}

/// The extended result code, which is 0 for success.
pub(crate) fn status<T>(outcome: Result<T>) -> i32 {
    outcome
        .err()
        .map_or(0, |error| error.sqlite_error().expect("SQLite's error").extended_code.get())
}

pub(crate) fn run(db: &Connection, sql: &str) {
    db.execute_batch(sql).unwrap();
}

/// Creates the table `bulk`, with 300 rows in about 80 pages.
pub(crate) const BULK: &str = "CREATE TABLE bulk AS
    WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 300)
    SELECT i, format('%900d', i) AS body FROM n";

/// Changes every page of `bulk`.
pub(crate) const BUMP: &str = "UPDATE bulk SET i = i + 1, body = format('%900d', i + 1)";

/// Checks every row of `bulk`, and returns how often it has been bumped.
pub(crate) fn bumps(db: &Connection) -> i64 {
    let sql = "SELECT min(i - rowid), max(i - rowid), sum(body = format('%900d', i)) FROM bulk";
    let (least, most, right): (i64, i64, i64) =
        db.query_row(sql, [], |row| row.try_into()).unwrap();
    assert_eq!((most, right), (least, 300));
    least
}

pub(crate) fn set_mode(path: impl AsRef<Path>, mode: u32) {
    fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
}

/// Runs `body` on a thread of its own, where root too must heed permissions.
#[cfg(target_os = "linux")]
pub(crate) fn unprivileged(body: impl FnOnce() + Send) {
    use rustix::thread::{CapabilitySet, capabilities, set_capabilities};

    thread::scope(|scope| {
        scope.spawn(|| {
            let mut sets = capabilities(None).unwrap();
            sets.effective = CapabilitySet::empty();
            set_capabilities(None, sets).unwrap();
            body();
        });
    });
}
