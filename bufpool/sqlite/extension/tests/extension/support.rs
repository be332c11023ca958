//! Finds the library and the programs that load it.

use std::env::consts::DLL_SUFFIX;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

/// Other builds of Python often can't load extensions.
pub(crate) const PYTHON: &str = "/usr/bin/python3";

/// Cargo builds the library beside the test's own executable.
pub(crate) fn library() -> PathBuf {
    std::env::current_exe().unwrap().with_file_name(format!("libbufpool_vfs{DLL_SUFFIX}"))
}

pub(crate) fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(3).unwrap()
}

pub(crate) fn say_skipped(reason: &str) {
    // Not `eprintln!`, which the harness would hide.
    _ = writeln!(io::stderr(), "skipped: {reason}");
}

/// Whether `program` runs. If it does not, the test is skipped, unless that is forbidden.
pub(crate) fn has(program: &str) -> bool {
    runs(Command::new(program).arg("--version"))
}

/// Like [`has`], for a command that must succeed.
pub(crate) fn runs(command: &mut Command) -> bool {
    let reason = match command.output() {
        Ok(output) if output.status.success() => return true,
        outcome => format!("{command:?} does not run: {outcome:?}"),
    };
    let may_skip = std::env::var_os("BUFPOOL_REQUIRE_SQLITE3").is_none_or(|value| value != "1");
    assert!(may_skip, "BUFPOOL_REQUIRE_SQLITE3 is set, but {reason}");
    say_skipped(&reason);
    false
}

/// What the command prints, or all of its output if it fails or complains.
pub(crate) fn run(command: &mut Command) -> Result<String, String> {
    let output = command.output().unwrap();
    let [out, err] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    match output.status.success() && err.is_empty() {
        true => Ok(out.into_owned()),
        false => Err(format!("{out}{err}{}", output.status)),
    }
}
