//! `ByteFile` against a vector of bytes.

use std::{fs, thread};

use bufpool::sim::{Fault, SimDisk};
use bufpool::{BufferPool, ByteFile, ErrorKind, RawFile, StoreErrorKind};
use fastrand::Rng;

const PAGE: usize = 512;

fn pool(frames: usize) -> BufferPool {
    BufferPool::builder().page_size(PAGE).frames(frames).build().unwrap()
}

fn simulated(pool: &BufferPool, disk: &SimDisk) -> ByteFile {
    let file = RawFile::options().page_size(PAGE).simulated(disk).open_or_create("bytes");
    ByteFile::attach(pool, file.unwrap()).unwrap()
}

/// Up to `pages` pages' worth, and often at or next to a page's edge.
fn size(rng: &mut Rng, pages: usize) -> usize {
    match rng.bool() {
        true => rng.usize(..pages * PAGE),
        false => (rng.usize(..=pages) * PAGE + rng.usize(..3)).saturating_sub(1),
    }
}

fn contents(file: &ByteFile) -> Vec<u8> {
    let mut bytes = vec![0xEE; file.len() as usize];
    file.read_exact_at(&mut bytes, 0).unwrap();
    bytes
}

/// Makes one random call, and repeats it if it fails. Returns how often it failed.
fn random_step(rng: &mut Rng, file: &ByteFile, model: &mut Vec<u8>) -> u32 {
    let mut failures = 0;
    let mut retry = |call: &mut dyn FnMut() -> bufpool::Result<()>| {
        while let Err(error) = call() {
            assert_eq!(error.kind(), ErrorKind::Store(StoreErrorKind::Io), "{error}");
            failures += 1;
        }
    };
    let (offset, count) = (size(rng, 20), size(rng, 4));
    match rng.u8(..10) {
        0..4 => {
            let bytes: Vec<u8> = (0..count).map(|_| rng.u8(1..)).collect();
            retry(&mut || file.write_at(&bytes, offset as u64));
            if count > 0 {
                model.resize(model.len().max(offset + count), 0);
                model[offset..][..count].copy_from_slice(&bytes);
            }
        }
        4..8 => retry(&mut || {
            let mut buffer = vec![0xEE; count];
            let read = file.read_at(&mut buffer, offset as u64)?;
            assert_eq!(
                buffer[..read],
                model[offset.min(model.len())..model.len().min(offset + count)]
            );
            assert!(buffer[read..].iter().all(|&byte| byte == 0xEE));
            Ok(())
        }),
        _ => {
            retry(&mut || file.set_len(offset as u64));
            model.resize(offset, 0);
        }
    }
    assert_eq!(file.len(), model.len() as u64);
    failures
}

#[test]
fn it_follows_the_model_on_a_real_file() {
    for frames in [1, 5, 512] {
        let directory = tempfile::tempdir().unwrap();
        let (path, pool) = (directory.path().join("bytes"), pool(frames));
        let (mut rng, mut model) = (Rng::with_seed(frames as u64), Vec::new());
        for _ in 0..5 {
            let raw = RawFile::options().page_size(PAGE).open_or_create(&path).unwrap();
            let file = ByteFile::attach(&pool, raw).unwrap();
            assert_eq!(contents(&file), model);
            for step in 0..1000 {
                assert_eq!(random_step(&mut rng, &file, &mut model), 0);
                if step % 20 == 0 {
                    file.flush().unwrap();
                    assert_eq!(fs::read(&path).unwrap(), model);
                }
            }
            file.close().unwrap();
        }
    }
}

#[test]
fn what_was_synced_survives_a_power_cut() {
    let (disk, mut rng, mut model) = (SimDisk::new(1), Rng::with_seed(1), Vec::new());
    let file = simulated(&pool(5), &disk);
    for _ in 0..300 {
        (0..rng.u8(..10)).for_each(|_| _ = random_step(&mut rng, &file, &mut model));
        file.sync().unwrap();
        assert_eq!(disk.crash_image().file("bytes").to_vec(), model);
    }
}

#[test]
fn a_failed_call_can_be_repeated() {
    let (disk, mut rng, mut model) = (SimDisk::new(2), Rng::with_seed(2), Vec::new());
    let file = simulated(&pool(3), &disk);
    disk.intercept(|operation| {
        (Rng::with_seed(operation.number).u8(..8) == 0).then_some(Fault::Io)
    });
    let failures: u32 = (0..3000).map(|_| random_step(&mut rng, &file, &mut model)).sum();
    assert!(failures > 100);
    disk.clear_faults();
    file.close().unwrap();
    assert_eq!(disk.file("bytes").to_vec(), model);
}

#[test]
fn threads_that_share_pages_keep_their_own_bytes_as_the_file_grows() {
    const THREADS: usize = 4;
    const RECORD: usize = 100;
    const RECORDS: usize = 4000;
    let file = simulated(&pool(3), &SimDisk::new(3));
    thread::scope(|scope| {
        for first in 0..THREADS {
            let file = &file;
            scope.spawn(move || {
                for record in (first..RECORDS).step_by(THREADS) {
                    file.write_at(&[record as u8; RECORD], (record * RECORD) as u64).unwrap();
                }
            });
        }
    });
    assert!(contents(&file) == Vec::from_iter((0..RECORDS * RECORD).map(|at| (at / RECORD) as u8)));
}

#[test]
fn reads_and_flushes_get_along_with_shrinking() {
    const KEPT: usize = PAGE + 10;
    for frames in [2, 512] {
        let file = simulated(&pool(frames), &SimDisk::new(4));
        file.write_at(&[1; KEPT], 0).unwrap();
        thread::scope(|scope| {
            let resizer = scope.spawn(|| {
                for _ in 0..1500 {
                    file.write_at(&[2; 3 * PAGE], KEPT as u64).unwrap();
                    file.set_len(KEPT as u64).unwrap();
                }
            });
            while !resizer.is_finished() {
                let mut buffer = [0; 5 * PAGE];
                let count = file.read_at(&mut buffer, 0).unwrap();
                assert!(count == KEPT || count == KEPT + 3 * PAGE);
                assert!(buffer[..KEPT] == [1; KEPT] && buffer[KEPT..count].iter().all(|&b| b == 2));
                file.read_at(&mut buffer[..8], 3 * PAGE as u64).unwrap();
                file.flush().unwrap();
            }
        });
    }
}

#[test]
fn a_read_of_one_page_sees_its_bytes_and_its_end_change_together() {
    let file = simulated(&pool(4), &SimDisk::new(7));
    file.write_at(&[1; 10], 0).unwrap();
    thread::scope(|scope| {
        let resizer = scope.spawn(|| {
            for _ in 0..5000 {
                file.write_at(&[2; 15], 5).unwrap();
                file.set_len(10).unwrap();
            }
        });
        while !resizer.is_finished() {
            let mut buffer = [0; 30];
            let count = file.read_at(&mut buffer, 0).unwrap();
            assert!(matches!(count, 10 | 20) && !buffer[..count].contains(&0), "{buffer:?}");
        }
    });
}

#[test]
fn overwritten_and_new_pages_are_not_read_and_adjacent_pages_are_read_together() {
    let (disk, pool) = (SimDisk::new(5), pool(2048));
    let file = simulated(&pool, &disk);
    file.write_at(&[1; 16 * PAGE], 7).unwrap();
    file.close().unwrap();
    let file = simulated(&pool, &disk);
    file.write_at(&[2; PAGE], 0).unwrap();
    assert_eq!(pool.stats().pages_read, 0);

    let before = disk.operations();
    file.read_exact_at(&mut [0; 15 * PAGE], PAGE as u64).unwrap();
    assert_eq!(disk.operations() - before, 1);
}

#[test]
fn what_cannot_be_done_is_refused() {
    let (disk, pool) = (SimDisk::new(6), pool(4));
    let kind = |outcome: bufpool::Result<()>| outcome.unwrap_err().kind();
    let file = simulated(&pool, &disk);
    file.write_at(b"abc", 0).unwrap();
    let too_long = [file.write_at(b"xy", u64::MAX), file.set_len(RawFile::MAX_LEN + 1)];
    assert_eq!(too_long.map(kind), [ErrorKind::Store(StoreErrorKind::InvalidInput); 2]);
    assert_eq!(file.read_at(&mut [0; 2 * PAGE], u64::MAX).unwrap(), 0);
    assert_eq!(
        kind(file.read_exact_at(&mut [0; 4], 0)),
        ErrorKind::Store(StoreErrorKind::OutOfRange)
    );

    file.close().unwrap();
    let late =
        [file.write_at(b"x", 0), file.set_len(9), file.read_exact_at(&mut [0], 0), file.sync()];
    assert_eq!(late.map(kind), [ErrorKind::Closed; 4]);

    let options = RawFile::options().simulated(&disk).read_only(true);
    let mismatched = ByteFile::attach(&pool, options.open("bytes").unwrap()).map(drop);
    assert_eq!(kind(mismatched), ErrorKind::Store(StoreErrorKind::PageSizeMismatch));
    let file = ByteFile::attach(&pool, options.page_size(PAGE).open("bytes").unwrap()).unwrap();
    let changes =
        [file.write_at(b"x", 0), file.write_at(b"x", 9), file.set_len(1), file.set_len(0)];
    assert_eq!(changes.map(kind), [ErrorKind::Store(StoreErrorKind::ReadOnly); 4]);
    assert_eq!(contents(&file), b"abc");
}
