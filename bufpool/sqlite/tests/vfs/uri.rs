//! URI parameters and the flags of `sqlite3_open_v2`, compared with stock SQLite.

use std::fs;
use std::os::unix::fs::{MetadataExt, chown, symlink};

use rusqlite::ffi::*;
use rusqlite::{Connection, OpenFlags, Result};

use crate::compare::*;
use crate::peer::alone;
use crate::raw::*;
use crate::support::*;

const KEPT_FILES: [(&str, &str); 2] = [("persist", "-journal"), ("wal", "-wal")];

fn mode(side: &Side, suffix: &str) -> u32 {
    fs::metadata(side.file(suffix)).unwrap().mode() & 0o7777
}

/// Creates a file with `mode`, and returns the parameter that refers to it.
fn modeof(side: &Side, mode: u32) -> String {
    let reference = side.file(".reference");
    fs::write(&reference, "").unwrap();
    set_mode(&reference, mode);
    format!("modeof={}", reference.display())
}

#[test]
fn modeof_gives_its_permissions_whatever_the_umask() {
    alone(|| {
        let cases = pairs(&pairs(&[0o022, 0o077], &[0o600, 0o666, 0o2750]), &KEPT_FILES);
        compare_each(cases, |side, ((umask, wanted), (journal, suffix))| {
            set_umask(umask);
            let _db = side.create(&modeof(side, wanted), journal);
            assert_eq!([mode(side, ""), mode(side, suffix)], [wanted & 0o777; 2]);
        });
    });
}

#[test]
fn without_a_reference_file_the_umask_decides() {
    alone(|| {
        let umasks = [(0, 0o644), (0o027, 0o640), (0o077, 0o600)];
        let cases = pairs(&umasks, &["", "modeof=", "modeof=missing.reference"]);
        compare_each(cases, |side, ((umask, expected), query)| {
            set_umask(umask);
            let _db = side.create(query, "wal");
            assert_eq!([mode(side, ""), mode(side, "-wal")], [expected; 2]);
        });
    });
}

#[test]
fn modeof_changes_an_existing_file_only_if_it_is_empty() {
    compare_each([(false, 0o600), (true, 0o664)], |side, (has_data, expected)| {
        fs::write(&side.path, "").unwrap();
        if has_data {
            side.create("", "delete");
        }
        set_mode(&side.path, 0o664);
        side.open(&modeof(side, 0o600));
        assert_eq!(mode(side, ""), expected);
    });
}

#[test]
fn modeof_applies_to_attach_and_vacuum_into() {
    compare(|side| {
        let (db, query) = (side.create("", "delete"), modeof(side, 0o660));
        run(&db, &format!("ATTACH '{}' AS other", side.uri(".attached", &query)));
        run(&db, &format!("VACUUM INTO '{}'", side.uri(".copy", &query)));
        assert_eq!([mode(side, ".attached"), mode(side, ".copy")], [0o660; 2]);
    });
}

#[test]
fn the_journal_and_the_wal_get_the_permissions_and_the_owner_of_the_database() {
    compare_each(KEPT_FILES, |side, (journal, suffix)| {
        let owner = |suffix| fs::metadata(side.file(suffix)).map(|m| (m.uid(), m.gid())).unwrap();
        let query = modeof(side, 0o600);
        let user = owner(".reference");
        // Only root can give a file away.
        let give = |suffix, (uid, gid)| chown(side.file(suffix), Some(uid), Some(gid)).is_ok();
        give(".reference", (4321, 8765));
        side.create(&query, "delete");
        assert_eq!(owner(""), user, "modeof does not pass on the owner");

        let expected = if give("", (1234, 5678)) { (1234, 5678) } else { user };
        set_mode(&side.path, 0o666);
        let db = side.open(&query);
        configure(&db, journal, "OFF");
        counter_db::commit(&db).unwrap();
        assert_eq!((mode(side, suffix), owner(suffix)), (0o666, expected));
    });
}

#[test]
fn psow_sets_the_device_characteristics() {
    let cases = [("", 1), ("psow=1", 1), ("psow=0", 0), ("psow=off", 0), ("psow=maybe", 1)];
    compare_each(cases, |side, (query, expected)| {
        // The parameter belongs to a connection, and not to the file.
        let (first, db, last) = (side.open(""), side.open(query), side.open(""));
        let is_powersafe = |db| i32::from(device(db).0 & SQLITE_IOCAP_POWERSAFE_OVERWRITE != 0);
        assert_eq!([&first, &db, &last].map(is_powersafe), [1, expected, 1]);
        assert_eq!(int_control(&db, SQLITE_FCNTL_POWERSAFE_OVERWRITE, -1), Ok(expected));
        side.note("device", device(&db));
    });
}

#[test]
fn without_psow_commits_are_padded_and_survive() {
    compare_each(KEPT_FILES, |side, (journal, suffix)| {
        let sizes = [("psow=1", ".safe"), ("psow=0", "")].map(|(query, name)| {
            let db = side.open_with(side.uri(name, query), OpenFlags::default()).unwrap();
            run(&db, "PRAGMA page_size = 1024");
            configure(&db, journal, "OFF");
            counter_db::create(&db);
            run(&db, "PRAGMA wal_autocheckpoint = 0; PRAGMA synchronous = FULL");
            (0..2).for_each(|_| counter_db::commit(&db).unwrap());
            side.note_files(query);
            (side.size(&format!("{name}{suffix}")).unwrap(), db)
        });
        assert!(sizes[1].0 > sizes[0].0);
        for suffix in ["", suffix] {
            fs::copy(side.file(suffix), side.file(&format!(".copy{suffix}"))).unwrap();
        }
        assert_eq!(counter_db::verify(&stock(&side.file(".copy"))), 2);
    });
}

/// The result codes of opening, reading and writing. They end at a failure to open.
fn attempts(opened: Result<Connection>) -> Vec<i32> {
    let Ok(db) = opened else { return vec![status(opened)] };
    let write = "PRAGMA synchronous = OFF; PRAGMA user_version = 1";
    vec![SQLITE_OK, status(counter_db::read(&db)), status(db.execute_batch(write))]
}

#[test]
fn mode_decides_on_writing_and_creating() {
    let (ok, empty) = (SQLITE_OK, SQLITE_ERROR);
    let cases: [(_, &[_], &[_]); 6] = [
        ("mode=ro", &[SQLITE_CANTOPEN], &[ok, ok, SQLITE_READONLY]),
        ("mode=rw", &[SQLITE_CANTOPEN], &[ok, ok, ok]),
        ("mode=rwc", &[ok, empty, ok], &[ok, ok, ok]),
        ("mode=memory", &[ok, empty, ok], &[ok, empty, ok]),
        ("mode=other", &[SQLITE_ERROR], &[SQLITE_ERROR]),
        ("unheard_of=1&8_3_names=1&exclusive=1", &[ok, empty, ok], &[ok, ok, ok]),
    ];
    compare_each(
        pairs(&cases, &["delete", "wal"]),
        |side, ((query, missing, present), journal)| {
            assert_eq!(attempts(side.try_open(query)), missing);
            side.note_files("missing");
            _ = fs::remove_file(&side.path);
            side.create("", journal);
            assert_eq!(attempts(side.try_open(query)), present);
            side.note_files("present");
        },
    );
}

#[test]
fn every_open_flag_has_its_usual_effect() {
    let access =
        [SQLITE_OPEN_READONLY, SQLITE_OPEN_READWRITE, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE];
    let extras = [
        SQLITE_OPEN_URI,
        SQLITE_OPEN_MEMORY,
        SQLITE_OPEN_NOMUTEX,
        SQLITE_OPEN_FULLMUTEX,
        SQLITE_OPEN_SHAREDCACHE,
        SQLITE_OPEN_PRIVATECACHE,
        SQLITE_OPEN_NOFOLLOW,
        SQLITE_OPEN_EXRESCODE,
        // These are meant for a VFS, and `sqlite3_open_v2` ignores them.
        SQLITE_OPEN_DELETEONCLOSE | SQLITE_OPEN_EXCLUSIVE | SQLITE_OPEN_AUTOPROXY | SQLITE_OPEN_WAL,
    ];
    compare_each(pairs(&access, &extras), |side, (access, extra)| {
        side.create("", "delete");
        symlink(&side.path, side.file(".link")).unwrap();
        symlink(side.file(".target"), side.file(".dangling")).unwrap();
        for name in [".link", "", ".missing", ".dangling"] {
            let flags = OpenFlags::from_bits_retain(access | extra);
            // The temporary directory may itself be reached through a link.
            let path = side.directory().canonicalize().unwrap().join(format!("test.db{name}"));
            let codes = attempts(side.open_with(path, flags));
            let is_refused = codes == [SQLITE_CANTOPEN_SYMLINK];
            let is_link = [".link", ".dangling"].contains(&name);
            assert_eq!(is_refused, is_link && extra == SQLITE_OPEN_NOFOLLOW);
            side.note(name, codes);
        }
        side.note_files("afterwards");
    });
}

#[test]
fn a_shared_cache_locks_tables_instead_of_the_file() {
    let cases = [("cache=shared", SQLITE_LOCKED_SHAREDCACHE), ("cache=private", SQLITE_OK)];
    compare_each(pairs(&cases, &["delete", "wal"]), |side, ((query, expected), journal)| {
        let (writer, reader) = (side.create(query, journal), side.open(query));
        run(&writer, "BEGIN; UPDATE head SET n = n");
        assert_eq!(status(counter_db::read(&reader)), expected);
        run(&writer, "COMMIT");
        drop(writer);
        assert_eq!(counter_db::verify(&reader), 1);
    });
}

#[test]
fn a_reader_with_readonly_shm_follows_a_writer() {
    compare(|side| {
        let (writer, reader) = (side.create("", "wal"), side.open("mode=ro&readonly_shm=1"));
        assert_eq!(counter_db::verify(&reader), 1);
        counter_db::commit(&writer).unwrap();
        assert_eq!(counter_db::verify(&reader), 2);
        assert_eq!(status(counter_db::commit(&reader)), SQLITE_READONLY);
    });
}

#[test]
fn vacuum_into_takes_an_escaped_name_and_reserve() {
    compare(|side| {
        let db = side.create("", "delete");
        run(&db, &format!("VACUUM INTO '{}'", side.uri("%20%3f%c3%a9", "reserve=24")));
        let copy = side.file(" ?é");
        assert_eq!(fs::read(&copy).unwrap()[20], 24);
        assert_eq!(counter_db::verify(&stock(&copy)), 1);
    });
}
