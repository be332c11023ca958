//! The extension in the stock `sqlite3` shell.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::support::{has, library, repository, run};

fn shell(directory: &Path, commands: &[&str]) -> Result<String, String> {
    let mut shell = Command::new("sqlite3");
    shell.current_dir(directory).args(["-batch", "-bail", "-init", "/dev/null", ":memory:"]);
    run(shell.arg(format!(".load '{}'", library().display())).args(commands))
}

#[test]
fn a_database_goes_through_the_pool_and_stays_an_ordinary_file() {
    if !has("sqlite3") {
        return;
    }
    for journal in ["delete", "wal"] {
        let directory = tempfile::tempdir().unwrap();
        let commands = [
            "SELECT bufpool_config('memory', '256KiB')",
            ".open file:app.db?vfs=bufpool",
            &format!("PRAGMA cache_size = 8; PRAGMA journal_mode = {journal}"),
            "CREATE TABLE t AS SELECT value, zeroblob(1000) FROM generate_series(1, 2000)",
            "SELECT sum(value) FROM t",
            ".open file:app.db?vfs=bufpool",
            "PRAGMA integrity_check",
            "SELECT value > 400 FROM bufpool_stats WHERE name = 'evictions'",
        ];
        assert_eq!(
            shell(directory.path(), &commands),
            Ok(format!("262144\n{journal}\n2001000\nok\n1\n"))
        );
        let stock = [".open app.db", "PRAGMA integrity_check; SELECT count(*) FROM t"];
        assert_eq!(shell(directory.path(), &stock), Ok("ok\n2000\n".into()));
    }
}

#[test]
fn an_error_reaches_the_user() {
    if has("sqlite3") {
        let error = shell(".".as_ref(), &["SELECT bufpool_config('memory', 'lots')"]).unwrap_err();
        assert!(error.contains("bufpool: cannot set memory: expected a number"), "{error}");
    }
}

/// Programs depend on these names, so the list may only grow.
#[test]
fn the_sql_surface_is_the_listed_one() {
    if !has("sqlite3") {
        return;
    }
    let queries = [
        "SELECT format('function %s/%d', name, narg) FROM pragma_function_list
         WHERE name LIKE 'bufpool%' ORDER BY 1",
        "SELECT format('column %s.%s', m.name, c.name)
         FROM pragma_module_list m, pragma_table_info(m.name) c
         WHERE m.name LIKE 'bufpool%' ORDER BY m.name, c.cid",
        "SELECT 'statistic ' || name FROM bufpool_stats",
    ];
    let mut surface = shell(".".as_ref(), &queries).unwrap();
    let refusal = shell(".".as_ref(), &["SELECT bufpool_config('')"]).unwrap_err();
    let settings = refusal.lines().find_map(|line| line.split_once("the settings are ")).unwrap().1;
    surface.extend(settings.split(", ").map(|name| format!("setting {name}\n")));
    let listed = fs::read_to_string(repository().join("tests/api/bufpool-sqlite-extension.txt"));
    assert!(surface == listed.unwrap(), "the surface is now:\n{surface}");
}
