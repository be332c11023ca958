//! What the VFS asks of the process: descriptors and stack.

use std::os::fd::AsRawFd;
use std::{fs, thread};

use bufpool::BufferPool;

use crate::child::fork;
use crate::peer::alone;
use crate::support::*;

#[test]
#[allow(unsafe_code)]
fn no_file_takes_the_place_of_a_standard_stream() {
    alone(|| {
        for (journal, is_direct) in [("delete", false), ("wal", false), ("persist", true)] {
            let (_directory, path) = scratch();
            let vfs = Vfs::with(BufferPool::builder().frames(8), direct_if_offered(is_direct));
            fork(|_| {
                // As SQLite seeds its random numbers, it would fill the gaps itself.
                number(&vfs.open(&path), "SELECT random()").unwrap();
                // SAFETY: nothing in this process owns them.
                (0..3).for_each(|stream| assert_eq!(unsafe { libc::close(stream) }, 0));
                let db = vfs.open(&path);
                let lowest = [(); 3].map(|()| fs::File::open("/dev/null").unwrap());
                assert_eq!(lowest.each_ref().map(AsRawFd::as_raw_fd), [0, 1, 2]);
                drop(lowest);

                configure(&db, journal, "OFF");
                counter_db::create(&db);
                db.execute_batch("BEGIN; CREATE TABLE t AS SELECT zeroblob(100000)").unwrap();
                for stream in 0..3 {
                    // SAFETY: the buffer has that many bytes.
                    assert_eq!(unsafe { libc::write(stream, c"stray".as_ptr().cast(), 5) }, -1);
                }
            })
            .join();
            assert_eq!(counter_db::verify(&stock(&path)), 0);
        }
    });
}

/// An overflow ends the process, so it runs alone.
#[test]
fn a_stack_of_64_kib_is_enough() {
    let work = |vfs: &Vfs, journal: &str| {
        let (_directory, path) = scratch();
        let db = vfs.open(&path);
        configure(&db, journal, "NORMAL");
        counter_db::create(&db);
        let empty = fs::read(&path).unwrap();
        (0..3).for_each(|_| counter_db::commit(&db).unwrap());
        db.execute_batch(
            "CREATE TABLE t AS SELECT zeroblob(5000000); BEGIN; DROP TABLE t; ROLLBACK;
             PRAGMA journal_mode = delete; DROP TABLE t; PRAGMA page_size = 65536; VACUUM",
        )
        .unwrap();
        assert_eq!(counter_db::verify(&vfs.open(&path)), 3);
        if journal == "delete" {
            fs::write(&path, empty).unwrap();
            assert_eq!(counter_db::verify(&vfs.open(&path)), 0);
        }
    };
    alone(|| {
        for (frames, is_direct) in [(8, false), (2048, false), (2048, true)] {
            let vfs = Vfs::with(BufferPool::builder().frames(frames), direct_if_offered(is_direct));
            let on_small_stack = |journal| {
                thread::scope(|scope| {
                    let builder = thread::Builder::new().stack_size(64 << 10);
                    builder.spawn_scoped(scope, || work(&vfs, journal)).unwrap().join().unwrap();
                });
            };
            on_small_stack("delete");
            // There the first call also builds a pool.
            fork(|_| on_small_stack("wal")).join();
        }
    });
}
