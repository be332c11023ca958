//! Runs the examples of `docs/sqlite-extension.md`, in a directory that looks like a checkout.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use crate::support::{PYTHON, has, library, repository, run, say_skipped};

const WORKLOAD: &str =
    "CREATE TABLE t AS SELECT zeroblob(4000000) b; SELECT length(hex(b)) FROM t;";

/// The code blocks in `language` under `heading`.
fn examples(heading: &str, language: &str) -> Vec<String> {
    let page = fs::read_to_string(repository().join("docs/sqlite-extension.md")).unwrap();
    let section = page.split("\n## ").find(|section| section.starts_with(heading)).unwrap();
    let blocks = section.split("```").skip(1).step_by(2);
    let code = blocks.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'));
    let code = Vec::from_iter(code.map(str::to_owned));
    assert!(!code.is_empty(), "there is no {language} under {heading}");
    code
}

fn checkout() -> tempfile::TempDir {
    let directory = tempfile::tempdir().unwrap();
    let release = directory.path().join("target/release");
    fs::create_dir_all(&release).unwrap();
    symlink(library(), release.join(library().file_name().unwrap())).unwrap();
    directory
}

/// Runs `script`, except for its builds.
fn sh(directory: &Path, script: &str) -> String {
    let script = format!("cargo() {{ :; }}; python3() {{ {PYTHON} \"$@\"; }}\n{script}");
    let mut sh = Command::new("sh");
    sh.current_dir(directory).env("HOME", directory).args(["-ec", &script]);
    run(&mut sh).unwrap_or_else(|output| panic!("{script}\n{output}"))
}

#[test]
fn the_shell_and_python_load_it() {
    if has("sqlite3") && has(PYTHON) {
        let directory = checkout();
        let output = sh(directory.path(), &examples("Build and load", "sh").concat());
        assert!(output.contains("hit_ratio|"), "{output}");
        fs::write(directory.path().join("example.py"), &examples("Build and load", "python")[0])
            .unwrap();
        assert!(sh(directory.path(), "python3 example.py").contains("'hit_ratio': "));

        fs::write(directory.path().join("example.sql"), examples("SQL", "sql").concat()).unwrap();
        let load = "sqlite3 -bail -cmd '.load target/release/libbufpool_vfs' < example.sql";
        assert!(sh(directory.path(), load).starts_with("268435456\n"));
    }
}

#[test]
fn three_commands_give_a_curve() {
    // Only a build of the whole workspace includes the command.
    let command = library().parent().unwrap().with_file_name("bufpool");
    if !command.exists() {
        return say_skipped("the bufpool command has not been built");
    }
    if !(has("sqlite3") && has(PYTHON)) {
        return;
    }
    let recipes = examples("What would more memory buy", "sh");
    let curve = recipes[0].lines().last().unwrap();
    for recipe in [recipes[0].clone(), format!("{}{curve}", recipes[1])] {
        let directory = checkout();
        symlink(&command, directory.path().join("target/release/bufpool")).unwrap();
        let app = format!("import sqlite3; sqlite3.connect('app.db').executescript('{WORKLOAD}')");
        fs::write(directory.path().join("app.py"), app).unwrap();
        fs::write(directory.path().join("workload.sql"), WORKLOAD).unwrap();
        let output = sh(directory.path(), &recipe);
        assert!(output.contains("Frames") && output.contains(" 500 "), "{output}");
    }
}
