//! The extension in a recent SQLite, which this test links statically.

use rusqlite::Connection;

use crate::support::library;

#[test]
fn it_works_in_a_host_that_exports_no_symbols() -> rusqlite::Result<()> {
    let loader = Connection::open_in_memory()?;
    // SAFETY: the connection is open.
    unsafe { rusqlite::ffi::sqlite3_enable_load_extension(loader.handle(), 1) };
    // The second time, the connection has the functions already and is running a statement.
    for entry_point in ["sqlite3_bufpoolvfs_init", "sqlite3_extension_init"] {
        let arguments = [library().to_str().unwrap().to_owned(), entry_point.to_owned()];
        loader.query_row("SELECT load_extension(?, ?)", arguments, |_| Ok(()))?;
    }
    drop(loader);

    let directory = tempfile::tempdir().unwrap();
    let db = Connection::open(format!("file:{}/app.db?vfs=bufpool", directory.path().display()))?;
    let number = |sql| db.query_row(sql, [], |row| row.get::<_, i64>(0));
    db.execute_batch("CREATE TABLE t AS SELECT zeroblob(100000)")?;
    let cached = number("SELECT count(*) FROM bufpool_frames WHERE path LIKE '%/app.db'")?;
    assert_eq!(cached, number("PRAGMA page_count")?);

    // Each call runs in its place, although SQLite takes the function for deterministic.
    let sizes = "SELECT bufpool_config('memory'), bufpool_config('memory', '32k'),
                 bufpool_config('memory')";
    assert_eq!(db.query_row(sizes, [], |row| row.try_into()), Ok((64 << 20, 32768, 32768)));
    assert_eq!(number("SELECT count(*) FROM bufpool_frames")?, 8);
    Ok(())
}

#[test]
fn the_library_neither_links_nor_contains_sqlite() {
    let bytes = std::fs::read(library()).unwrap();
    let contains = |text: &str| bytes.windows(text.len()).any(|window| window == text.as_bytes());
    assert!(contains("sqlite3_bufpoolvfs_init"));
    // A dependency's name, a symbol that it would import, and a message that every SQLite has.
    for text in ["libsqlite3.", "\0sqlite3_vfs_register\0", "database disk image is malformed"] {
        assert!(!contains(text), "{text:?}");
    }
}
