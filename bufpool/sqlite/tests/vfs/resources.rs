//! What the VFS asks of the process: descriptors and stack.

use std::fs;
use std::os::fd::AsRawFd;

use bufpool::{BufferPool, RawFile};

use crate::child::fork;
use crate::peer::alone;
use crate::support::*;

#[test]
#[allow(unsafe_code)]
fn no_file_takes_the_place_of_a_standard_stream() {
    alone(|| {
        for (journal, is_direct) in [("delete", false), ("wal", false), ("persist", true)] {
            let (directory, path) = scratch();
            let options = RawFile::options().direct(is_direct);
            let is_offered = options.create(directory.path().join("probe")).is_ok();
            let options = options.direct(is_direct && is_offered);
            let vfs = Vfs::with(BufferPool::builder().frames(8), options);
            fork(|_| {
                // SAFETY: nothing in this process owns them.
                (0..3).for_each(|stream| assert_eq!(unsafe { libc::close(stream) }, 0));
                let db = vfs.open(&path);
                let lowest = [(); 3].map(|()| fs::File::open("/dev/null").unwrap());
                assert_eq!(lowest.each_ref().map(AsRawFd::as_raw_fd), [0, 1, 2]);
                drop(lowest);

                configure(&db, journal, "OFF");
                ledger::create(&db);
                db.execute_batch("BEGIN; CREATE TABLE t AS SELECT zeroblob(100000)").unwrap();
                for stream in 0..3 {
                    // SAFETY: the buffer has that many bytes.
                    assert_eq!(unsafe { libc::write(stream, c"stray".as_ptr().cast(), 5) }, -1);
                }
            })
            .join();
            assert_eq!(ledger::verify(&stock(&path)), 0);
        }
    });
}
