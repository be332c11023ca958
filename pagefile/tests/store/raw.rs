//! A raw file's length is exact to the byte.

use std::fs;

use pagefile::{ErrorKind, PageRead, PageStore, PageWrite, RawFile};

use crate::support::{Frames, Setup, fill, kind, read, scratch};

#[test]
fn it_behaves_as_a_vector_of_bytes() {
    for setup in Setup::all() {
        let (_directory, path) = scratch();
        let file = setup.raw().create(&path).unwrap();
        let (mut model, mut rng) = (Vec::new(), fastrand::Rng::with_seed(3));
        let mut frames = Frames::new(5, 4096);
        for round in 1..40 {
            let len = rng.usize(..10) * 2048 + [0, 1, 512, 777][rng.usize(..4)];
            file.set_len(len as u64).unwrap();
            model.resize(len, 0);

            let mut writes = Vec::new();
            for ((page, part), bytes) in (0..).zip(model.chunks_mut(4096)).zip(frames.iter()) {
                if rng.bool() {
                    part.fill(round);
                    bytes.fill(round);
                    writes.push(PageWrite::new(page, bytes, 0));
                }
            }
            file.write(&mut writes).unwrap();
            assert!(file.len() == len as u64 && fs::read(&path).unwrap() == model, "{setup:?}");

            let pages = (0..file.page_count()).zip(frames.iter()).filter(|_| rng.bool());
            let mut reads: Vec<_> = pages.map(|(page, bytes)| PageRead::new(page, bytes)).collect();
            file.read(&mut reads).unwrap();
            for read in reads {
                let mut expected = model[read.number as usize * 4096..].to_vec();
                expected.resize(4096, 0);
                assert!(read.bytes == expected, "{setup:?}: page {}", read.number);
            }
        }
    }
}

#[test]
fn allocation_works_at_the_end_only() {
    let (_directory, path) = scratch();
    fs::write(&path, b"ragged").unwrap();
    let file = RawFile::open(&path).unwrap();
    file.allocate_at(0).unwrap();
    assert_eq!((file.len(), file.page_count()), (6, 1));
    assert_eq!((file.allocate().unwrap(), file.len()), (1, 8192));
    assert_eq!(kind(file.free(0)), ErrorKind::Unsupported);
    file.free(1).unwrap();
    assert_eq!(kind(file.set_len(RawFile::MAX_LEN + 1)), ErrorKind::InvalidInput);
    assert_eq!(fs::metadata(&path).unwrap().len(), 4096);
}

#[cfg(unix)]
#[test]
fn a_file_truncated_by_another_program_is_an_error_and_not_zeros() {
    let (_directory, path) = scratch();
    let file = RawFile::create(&path).unwrap();
    fill(&file, 4);
    fs::File::options().write(true).open(&path).unwrap().set_len(3 * 4096 + 9).unwrap();
    let error = read(&file, &[0, 3]).unwrap_err();
    assert_eq!((error.kind(), error.page()), (ErrorKind::Corrupt, Some(3)));
    assert_eq!(read(&file, &[0, 2]).unwrap(), [1, 1]);
}
