//! Other processes, and the death of ours.

use std::path::Path;
use std::time::Duration;
use std::{fs, thread};

use fastrand::Rng;
use rusqlite::{Connection, ErrorCode};

use crate::peer::{MARK, Peer, assignment, wait_for_parent};
use crate::support::*;

fn open_as(role: &str, path: &Path) -> Connection {
    if role == "stock" { stock(path) } else { Vfs::new(16).open(path) }
}

#[test]
fn another_process_is_locked_out_until_the_last_close() {
    if let Some((path, role)) = assignment() {
        let db = open_as(&role, &path);
        return println!(
            "{MARK}{:?} {:?}",
            code(counter_db::read(&db)),
            code(counter_db::commit(&db))
        );
    }
    let vfs = Vfs::new(16);
    for journal in ["delete", "wal"] {
        let (_directory, path) = scratch();
        let assert_peers_get = |outcome: &str| {
            for role in ["stock", "pool"] {
                let test = "processes::another_process_is_locked_out_until_the_last_close";
                assert_eq!(Peer::spawn(test, &path, role).hear().unwrap(), outcome, "{role}");
            }
        };
        let (first, second) = (vfs.open(&path), vfs.open(&path));
        configure(&first, journal, "OFF");
        counter_db::create(&first);
        drop(first);
        // Closing a descriptor would end a lock that belonged to the process.
        fs::read(&path).unwrap();
        assert_peers_get("Some(DatabaseBusy) Some(DatabaseBusy)");
        drop(second);
        assert_peers_get("None None");
        assert_eq!(counter_db::verify(&vfs.open(&path)), 2);
    }
}

#[test]
fn we_wait_for_a_process_that_came_first() {
    if let Some((path, role)) = assignment() {
        let db = open_as(&role, &path);
        counter_db::commit(&db).unwrap();
        db.execute_batch("BEGIN; SELECT * FROM head").unwrap();
        println!("{MARK}reading");
        return wait_for_parent();
    }
    let vfs = Vfs::new(16);
    for (journal, role) in [("delete", "stock"), ("wal", "stock"), ("delete", "pool")] {
        let (_directory, path) = scratch();
        stock(&path).execute_batch("PRAGMA page_size = 1024; VACUUM").unwrap();
        configure(&stock(&path), journal, "OFF");
        counter_db::create(&stock(&path));
        let mut peer = Peer::spawn("processes::we_wait_for_a_process_that_came_first", &path, role);
        peer.hear().unwrap();

        let db = vfs.open(&path);
        assert_eq!(code(counter_db::read(&db)), Some(ErrorCode::DatabaseBusy));
        db.busy_timeout(Duration::from_secs(120)).unwrap();
        peer.dismiss();
        assert_eq!(counter_db::verify(&db), 1);
    }
}

/// Closing any descriptor of a file ends the locks that stock SQLite has on it in that process.
#[cfg(target_os = "linux")]
#[test]
fn a_refused_connection_leaves_a_stock_one_its_locks() {
    if let Some((path, _)) = assignment() {
        return println!("{MARK}{:?}", code(counter_db::read(&stock(&path))));
    }
    let ((_directory, path), vfs) = (scratch(), Vfs::new(16));
    let holder = stock(&path);
    counter_db::create(&holder);
    holder.execute_batch("BEGIN EXCLUSIVE").unwrap();
    for _ in 0..20 {
        assert_eq!(code(counter_db::read(&vfs.open(&path))), Some(ErrorCode::DatabaseBusy));
    }
    let mut peer =
        Peer::spawn("processes::a_refused_connection_leaves_a_stock_one_its_locks", &path, "");
    assert_eq!(peer.hear().unwrap(), "Some(DatabaseBusy)");

    let path = path.canonicalize().unwrap();
    let descriptors = || {
        let links = fs::read_dir("/proc/self/fd").unwrap().flatten();
        links.filter(|link| fs::read_link(link.path()).is_ok_and(|to| to == path)).count()
    };
    assert_eq!(descriptors(), 2);
    drop(holder);
    assert_eq!(counter_db::verify(&vfs.open(&path)), 0);
    assert_eq!(descriptors(), 0);
}

/// Commits until it is killed. `role` has the journal mode, `synchronous` and the pool's frames.
fn commit_for_ever(path: &Path, role: &str) {
    let [journal, synchronous, frames] = role.split(' ').collect::<Vec<_>>()[..] else {
        panic!("bad role {role}");
    };
    let vfs = Vfs::new(frames.parse().unwrap());
    let (db, reader) = (vfs.open(path), vfs.open(path));
    configure(&db, journal, synchronous);
    for count in counter_db::read(&db).unwrap() + 1.. {
        // A lagging reader makes checkpoints stop half-way.
        if journal == "wal" && count % 3 == 0 {
            let step = if reader.is_autocommit() { "BEGIN; SELECT * FROM head" } else { "COMMIT" };
            reader.execute_batch(step).unwrap();
        }
        counter_db::commit(&db).unwrap();
        // It panics once the parent is gone.
        println!("{MARK}{count}");
    }
}

#[test]
fn a_kill_loses_no_commit() {
    if let Some((path, role)) = assignment() {
        return commit_for_ever(&path, &role);
    }
    let (vfs, mut rng) = (Vfs::new(16), Rng::with_seed(1));
    let settings = [
        ("delete", "OFF"),
        ("persist", "OFF"),
        ("wal", "OFF"),
        ("delete", "FULL"),
        ("wal", "FULL"),
    ];
    for (journal, synchronous) in settings {
        let (_directory, path) = scratch();
        stock(&path).execute_batch("PRAGMA auto_vacuum = FULL").unwrap();
        counter_db::create(&stock(&path));
        for round in 0..if synchronous == "OFF" { 16 } else { 4 } {
            // The large pool never evicts, and so writes only when it is made to.
            let role = format!("{journal} {synchronous} {}", [8, 1024][round / 2 % 2]);
            let mut peer = Peer::spawn("processes::a_kill_loses_no_commit", &path, &role);
            let mut last = (0..rng.u8(1..16)).map(|_| peer.hear().unwrap()).last().unwrap();
            thread::sleep(Duration::from_micros(rng.u64(..2000)));
            peer.kill();
            last = std::iter::from_fn(|| peer.hear()).last().unwrap_or(last);

            let db = if round % 2 == 0 { stock(&path) } else { vfs.open(&path) };
            let (heard, found) = (last.parse::<i64>().unwrap(), counter_db::verify(&db));
            assert!(found == heard || found == heard + 1, "{role}: {found} of {heard} commits");
        }
    }
}
