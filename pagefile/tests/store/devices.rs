//! The tests that every device passes, under both stores.

use std::path::Path;
use std::thread;

use pagefile::{Device, ErrorKind, PageRead, PageStore, PageWrite};

use crate::support::{Frames, Setup, fill, kind, mark, read, scratch, write};

/// Gives `test` a way to open, or first create, each store on each device.
fn on_every_device(test: impl Fn(&dyn Fn() -> Box<dyn PageStore>)) {
    for setup in Setup::all() {
        println!("{setup:?}");
        let (directory, path) = scratch();
        test(&|| Box::new(setup.paged().open_or_create(&path).unwrap()));
        test(&|| Box::new(setup.raw().open_or_create(directory.path().join("raw")).unwrap()));
    }
}

#[test]
fn long_and_scattered_batches_come_back() {
    on_every_device(|open| {
        let store = open();
        let mut pages = fill(&store, 1500);
        let scattered: Vec<_> = pages.iter().copied().filter(|page| page % 5 % 3 != 0).collect();
        write(&store, &scattered, 2).unwrap();
        store.sync().unwrap();
        drop(store);

        let store = open();
        fastrand::Rng::with_seed(1).shuffle(&mut pages);
        for pages in [&pages[..], &pages[..64], &pages[..1], &[]] {
            let expected: Vec<_> = pages.iter().map(|p| 1 + u64::from(p % 5 % 3 != 0)).collect();
            assert_eq!(read(&store, pages).unwrap(), expected);
        }
    });
}

#[test]
fn new_pages_are_zeros_also_where_the_file_was_truncated() {
    on_every_device(|open| {
        let store = open();
        fill(&store, 3);
        store.truncate(1).unwrap();
        assert_eq!(kind(read(&store, &[0, 1])), ErrorKind::OutOfRange);
        assert_eq!(kind(write(&store, &[1], 2)), ErrorKind::OutOfRange);
        assert_eq!([store.allocate().unwrap(), store.allocate().unwrap()], [1, 2]);
        assert_eq!(read(&store, &[0, 2]).unwrap(), [1, 0]);
    });
}

#[test]
fn buffers_need_not_be_aligned() {
    on_every_device(|open| {
        let store = open();
        fill(&store, 3);
        let mut memory = vec![0; 2 * 4096 + 2];
        let start = 1 + memory.as_ptr().addr() % 2;
        let (first, second) = memory[start..][..8192].split_at_mut(4096);
        first.as_chunks_mut().0.fill(mark(0, 2));
        second.as_chunks_mut().0.fill(mark(2, 2));
        store.write(&mut [PageWrite::new(0, first, 2), PageWrite::new(2, second, 2)]).unwrap();
        assert_eq!(read(&store, &[0, 1, 2]).unwrap(), [2, 1, 2]);
        store.read(&mut [PageRead::new(2, first), PageRead::new(0, second)]).unwrap();
        assert!(first.starts_with(&mark(2, 2)) && second.starts_with(&mark(0, 2)));
    });
}

#[test]
fn bad_requests_are_refused() {
    on_every_device(|open| {
        let store = open();
        fill(&store, 2);
        assert_eq!(kind(write(&store, &[1, 0], 2)), ErrorKind::InvalidInput);
        assert_eq!(kind(write(&store, &[1, 1], 2)), ErrorKind::InvalidInput);
        assert_eq!(kind(store.read(&mut [PageRead::new(0, &mut [0; 9])])), ErrorKind::InvalidInput);
        assert_eq!(
            kind(store.write(&mut [PageWrite::new(0, &mut [], 0)])),
            ErrorKind::InvalidInput
        );
        assert_eq!(kind(read(&store, &[u64::MAX])), ErrorKind::OutOfRange);
        assert_eq!(kind(store.free(u64::MAX)), ErrorKind::OutOfRange);
        assert_eq!(kind(store.allocate_at(u64::MAX)), ErrorKind::InvalidInput);
        store.truncate(u64::MAX).unwrap();
        assert!(!store.is_allocated(u64::MAX));
        assert_eq!((store.page_count(), read(&store, &[0, 1]).unwrap()), (2, vec![1, 1]));
    });
}

#[test]
fn threads_grow_write_read_and_sync_together() {
    on_every_device(|open| {
        let store = open();
        let work = || {
            let mut pages = Vec::new();
            for version in 1..4 {
                pages.extend((0..20).map(|_| store.allocate().unwrap()));
                write(&store, &pages, version).unwrap();
                assert_eq!(read(&store, &pages).unwrap(), vec![version; pages.len()]);
                store.sync().unwrap();
            }
        };
        thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(work))));
        drop(store);
        assert_eq!(read(&open(), &Vec::from_iter(0..240)).unwrap(), [3; 240]);
    });
}

#[test]
fn pages_lie_a_terabyte_apart() {
    on_every_device(|open| {
        let (store, far) = (open(), 1 << 28);
        fill(&store, 1);
        if let Err(error) = store.allocate_at(far) {
            return assert_eq!(error.kind(), ErrorKind::Full, "only the file system may object");
        }
        write(&store, &[0, far], 2).and_then(|()| store.sync()).unwrap();
        drop(store);
        assert_eq!(read(&open(), &[far, 0]).unwrap(), [2, 2]);
    });
}

/// The descriptors of this process that are open on `path`.
fn descriptors(path: &Path) -> usize {
    let entries = std::fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    entries.filter(|entry| entry.path().read_link().is_ok_and(|target| target == path)).count()
}

#[test]
fn a_store_reports_its_device_and_leaves_no_descriptor() {
    for setup in Setup::all() {
        let (_directory, path) = scratch();
        let file = setup.paged().create(&path).unwrap();
        assert_eq!(file.is_direct(), setup.direct);
        match setup.device {
            Device::Auto => assert!(matches!(file.device(), Device::IoUring | Device::Positional)),
            chosen => assert_eq!(file.device(), chosen),
        }
        let path = path.canonicalize().unwrap();
        assert_eq!(descriptors(&path) > 0, cfg!(target_os = "linux"));
        drop(file);
        assert_eq!(descriptors(&path), 0);
    }
}

#[test]
fn every_page_size_works_or_is_refused_without_a_trace() {
    for (setup, size) in Setup::all().into_iter().flat_map(|s| [(s, 512), (s, 16384), (s, 1 << 20)])
    {
        let (directory, path) = scratch();
        let Ok(file) = setup.paged().page_size(size).create(&path) else {
            assert!(
                setup.direct && size == 512 && directory.path().read_dir().unwrap().count() == 0
            );
            continue;
        };
        let pages = fill(&file, 3);
        write(&file, &pages, 2).unwrap();
        drop(file);
        let file = setup.paged().open(&path).unwrap();
        assert_eq!((file.page_size(), read(&file, &pages).unwrap()), (size, vec![2; 3]));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_cached_read_succeeds_only_with_what_the_os_has_in_memory() {
    on_every_device(|open| {
        let store = open();
        fill(&store, 40);
        store.sync().unwrap();
        let read_cached = |numbers: &[u64]| {
            let mut buffers = Frames::new(numbers.len(), store.page_size());
            let pairs = numbers.iter().zip(buffers.iter());
            let mut pages = Vec::from_iter(pairs.map(|(&page, bytes)| PageRead::new(page, bytes)));
            let is_read = store.read_cached(&mut pages);
            assert!(!is_read || pages.iter().all(|it| it.bytes.starts_with(&mark(it.number, 1))));
            is_read
        };
        let is_buffered = !store.prefers_read_ahead();
        assert_eq!([read_cached(&[7]), read_cached(&[30, 2, 3, 4])], [is_buffered; 2]);
        assert!(!read_cached(&[39, 40]), "a page is out of range");

        let file = std::fs::File::open(store.path().unwrap()).unwrap();
        rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed).unwrap();
        // tmpfs keeps its pages, and so may any file system. Those that are read must be right.
        _ = read_cached(&[20, 21, 35]);
    });
}
