//! `bufpool check`.

use std::fs;
use std::path::Path;

use bufpool::{PageFile, PageStore, PageWrite};

use crate::support::{Run, command, run};

/// Makes a file of 40 pages, each filled with 100 more than its number.
fn create(path: &Path) -> PageFile {
    let file = PageFile::options().torn_write_protection(false).create(path).unwrap();
    for fill in 100..140 {
        let page = file.allocate().unwrap();
        file.write(&mut [PageWrite::new(page, &mut [fill; 4096], 0)]).unwrap();
    }
    file.sync().unwrap();
    file
}

fn check(path: &Path, output: &str) -> Run {
    run(command("check --output").arg(output).arg(path), "")
}

#[test]
fn a_sound_file_passes_unless_it_is_in_use() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("table");
    let file = create(&path);
    check(&path, "table").fails(1, "table: ");
    drop(file);
    assert!(check(&path, "table").ok().contains("No damage"));
    let json = check(&path, "json").json();
    assert_eq!((json["sound"].as_bool(), json["written_pages"].as_u64()), (Some(true), Some(40)));
}

#[test]
fn damage_is_listed_and_left_as_it_is() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("table");
    drop(create(&path));
    let mut bytes = fs::read(&path).unwrap();
    for fill in [103, 117] {
        bytes.chunks_mut(4096).find(|page| page[..64] == [fill; 64]).unwrap()[9] ^= 1;
    }
    fs::write(&path, &bytes).unwrap();

    let run = check(&path, "csv");
    run.fails(1, "is damaged");
    let rows: Vec<&str> = run.stdout.lines().skip(1).collect();
    assert!(
        matches!(rows[..], [a, b] if a.starts_with("page 3,3,3,no") && b.starts_with("page 17,")),
        "{rows:?}"
    );
    assert!(fs::read(&path).unwrap() == bytes);
}

#[test]
fn what_is_no_page_file_fails() {
    check(Path::new("nowhere"), "table").fails(1, "nowhere: ");
    check(Path::new("Cargo.toml"), "table").fails(1, "Cargo.toml: ");
}
