//! The stock `sqlite3` shell on our files, and we on its.

use std::io::{self, Write};
use std::path::Path;
use std::process::Command;

use crate::support::*;

/// What the shell prints, or else its complaint.
fn shell(path: &Path, sql: &str) -> Result<String, String> {
    let output = Command::new("sqlite3")
        .args(["-batch", "-bail", "-init", "/dev/null"])
        .arg(path)
        .arg(sql)
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

#[test]
fn the_shell_and_the_pool_take_turns_on_a_file() {
    if let Err(error) = Command::new("sqlite3").arg("-version").output() {
        let is_required = std::env::var("BUFPOOL_REQUIRE_SQLITE3").is_ok_and(|value| value == "1");
        assert!(!is_required, "BUFPOOL_REQUIRE_SQLITE3 is set, but sqlite3 does not run: {error}");
        // Not `eprintln!`, which the harness would hide.
        return writeln!(io::stderr(), "skipped: the sqlite3 shell does not run: {error}").unwrap();
    }
    let vfs = Vfs::new(8);
    for (journal, page_size) in [("delete", 512), ("delete", 4096), ("wal", 4096), ("wal", 65536)] {
        let (_directory, path) = scratch();
        let create = format!(
            "PRAGMA page_size = {page_size}; PRAGMA journal_mode = {journal}; CREATE TABLE notes(x)"
        );
        shell(&path, &create).unwrap();

        let db = vfs.open(&path);
        db.execute_batch("PRAGMA synchronous = OFF").unwrap();
        counter_db::create(&db);
        (0..20).for_each(|_| counter_db::commit(&db).unwrap());
        let bytes = number(&db, "SELECT sum(length(body)) FROM entries").unwrap();
        assert!(shell(&path, "SELECT * FROM head").unwrap_err().contains("database is locked"));
        drop(db);

        let check = "PRAGMA integrity_check; PRAGMA page_size; PRAGMA journal_mode;
                     SELECT sum(length(body)) FROM entries; INSERT INTO notes VALUES (42)";
        assert_eq!(shell(&path, check), Ok(format!("ok\n{page_size}\n{journal}\n{bytes}\n")));
        let db = vfs.open(&path);
        assert_eq!((counter_db::verify(&db), number(&db, "SELECT x FROM notes")), (20, Ok(42)));
    }
}
