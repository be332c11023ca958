//! `bufpool check` and `bufpool salvage`.

use std::fs;
use std::path::Path;

use bufpool::{PageFile, PageRead, PageStore, PageWrite};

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

/// Damages pages 3 and 17, and zeroes the first `wiped` bytes. Returns the file's bytes.
fn create_damaged(path: &Path, wiped: usize) -> Vec<u8> {
    drop(create(path));
    let mut bytes = fs::read(path).unwrap();
    for fill in [103, 117] {
        bytes.chunks_mut(4096).find(|page| page[..64] == [fill; 64]).unwrap()[9] ^= 1;
    }
    bytes[..wiped].fill(0);
    fs::write(path, &bytes).unwrap();
    bytes
}

fn check(path: &Path, output: &str) -> Run {
    run(command("check --output").arg(output).arg(path), "")
}

#[test]
fn an_intact_file_passes_unless_it_is_in_use() {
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
    let bytes = create_damaged(&path, 0);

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
fn a_missing_or_foreign_file_fails() {
    check(Path::new("nowhere"), "table").fails(1, "nowhere: ");
    check(Path::new("Cargo.toml"), "table").fails(1, "Cargo.toml: ");
}

#[test]
fn salvage_rescues_the_intact_pages_and_lists_the_rest() {
    // Wipe nothing else, or the headers, or the headers and the allocation map.
    for wiped in [0, 8192, 16384] {
        let directory = tempfile::tempdir().unwrap();
        let [path, new] = ["table", "new"].map(|name| directory.path().join(name));
        let bytes = create_damaged(&path, wiped);
        let salvage = || run(command("salvage --output csv").args([&path, &new]), "");
        assert_eq!(salvage().column::<u64>("first_page"), [3, 17]);
        salvage().fails(1, "new: the file already exists");
        assert!(fs::read(&path).unwrap() == bytes);

        let (file, mut buffer) = (PageFile::open(&new).unwrap(), [0; 4096]);
        for page in 0..40 {
            let found = file.read(&mut [PageRead::new(page, &mut buffer)]).ok().map(|()| buffer[0]);
            assert_eq!(found, (page != 3 && page != 17).then_some(100 + page as u8));
        }
    }
}
