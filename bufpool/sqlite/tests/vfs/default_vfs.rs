//! The VFS as the default. The default belongs to the process, so each test runs alone.

use std::io;

use bufpool_sqlite::make_default;
use rusqlite::Connection;

use crate::compare::*;
use crate::peer::alone;
use crate::raw::*;
use crate::support::*;

fn default_name() -> String {
    vfs_of(&Connection::open(scratch().1).unwrap(), c"main")
}

#[test]
fn the_default_serves_attached_temporary_and_vacuumed_databases() {
    alone(|| {
        compare_each(["delete", "wal"], |side, journal| {
            make_default(side.vfs).unwrap();
            let db = Connection::open(&side.path).unwrap();
            let reaches_the_pool = |sql: &str| {
                let written = || side.pool.map(|pool| pool.stats().pages_written());
                let before = written();
                run(&db, &format!("{sql}; PRAGMA wal_checkpoint"));
                assert!(side.pool.is_none() || written() > before, "{sql}");
            };
            configure(&db, journal, "OFF");
            reaches_the_pool(BULK);
            run(&db, &format!("ATTACH '{}' AS other", side.file(".other").display()));
            reaches_the_pool("CREATE TABLE other.t AS SELECT * FROM bulk");
            reaches_the_pool(&format!("VACUUM INTO '{}'", side.file(".copy").display()));

            // The temporary table, the sort and `VACUUM` all outgrow the cache.
            run(&db, "PRAGMA temp_store = FILE; PRAGMA temp.cache_size = 10");
            run(&db, "CREATE TEMP TABLE u AS SELECT a.* FROM bulk a, t WHERE t.i <= 6");
            let sorted = "SELECT count(*) FROM (SELECT 1 FROM u GROUP BY body || rowid)";
            assert_eq!(number(&db, sorted), Ok(1800));
            reaches_the_pool("VACUUM");
            assert_eq!([c"main", c"other", c"temp"].map(|name| vfs_of(&db, name)), [side.vfs; 3]);
            side.note_files("open");
            drop(db);

            make_default("unix").unwrap();
            assert_eq!([&side.path, &side.file(".copy")].map(|path| bumps(&stock(path))), [0, 0]);
        });
    });
}

#[test]
fn a_vfs_that_is_registered_later_does_not_depend_on_the_default() {
    alone(|| {
        compare_each(["delete", "wal"], |side, journal| {
            make_default(side.vfs).unwrap();
            let before = side.pool.map(|pool| pool.stats().misses);
            let later = Vfs::new(8);
            let db = later.open(&side.path);
            configure(&db, journal, "OFF");
            run(&db, &format!("{BULK}; {BUMP}; VACUUM"));
            assert_eq!((bumps(&db), vfs_of(&db, c"main")), (1, later.name));
            assert!(later.pool.stats().pages_written() > 0);
            assert_eq!(side.pool.map(|pool| pool.stats().misses), before);
            assert_eq!(default_name(), side.vfs);
        });
    });
}

#[test]
fn a_connection_keeps_the_vfs_that_it_was_opened_with() {
    alone(|| {
        compare(|side| {
            make_default(side.vfs).unwrap();
            let db = Connection::open(&side.path).unwrap();
            let named = Connection::open(side.uri(".named", "vfs=unix-none")).unwrap();
            assert_eq!(vfs_of(&named, c"main"), "unix-none");
            assert_eq!(make_default("unheard-of").unwrap_err().kind(), io::ErrorKind::NotFound);
            assert_eq!(default_name(), side.vfs);

            make_default("unix-excl").unwrap();
            assert_eq!(default_name(), "unix-excl");
            run(&db, &format!("ATTACH '{}' AS other", side.file(".other").display()));
            assert_eq!([c"main", c"other"].map(|name| vfs_of(&db, name)), [side.vfs; 2]);
        });
    });
}
