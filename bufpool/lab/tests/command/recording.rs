//! From a running pool, through its recorded trace, to `bufpool sim`.

use std::fs::File;

use bufpool::{BufferPool, PageFile, Strategy};

use crate::support::{command, run};

#[test]
fn a_replay_of_the_recording_misses_as_often_as_the_pool_did() {
    let folder = tempfile::tempdir().unwrap();
    let builder = BufferPool::builder().frames(256).policy("gclock".parse().unwrap());
    let pool = builder.background_writer(false).eviction_batch(1).build().unwrap();
    let files = ["heap", "index"].map(|name| {
        let options = PageFile::options().torn_write_protection(false);
        let file = pool.attach(options.create(folder.path().join(name)).unwrap()).unwrap();
        (0..1000).for_each(|number| file.redo_allocate(number).unwrap());
        file
    });

    let trace = folder.path().join("trace.csv");
    let recording = pool.record_trace(File::create(&trace).unwrap()).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let mut ring = files[0].ring_with_frames(Strategy::BulkRead, 16);
    for step in 0..10_000 {
        let (file, number) = (&files[random.usize(..2)], random.u64(..1000).pow(2) / 3000);
        match step % 4 {
            0 => file.write(number).unwrap()[0] = 1,
            1 => drop(ring.read(400 + step / 4 % 600).unwrap()),
            _ => drop(file.read(number).unwrap()),
        }
    }
    assert_eq!(recording.finish().unwrap().requests, 10_000);

    let flags = "sim --policy gclock --frames 256 --rings --ring-frames 16 --output csv";
    let (replay, stats) = (run(command(flags).arg(&trace), ""), pool.stats());
    assert!(stats.hits > 1000 && stats.ring_reuses > 1000, "{stats:?}");
    assert_eq!(replay.column::<u64>("requests"), [10_000]);
    assert_eq!(replay.column::<u64>("misses"), [stats.misses]);
    assert_eq!(replay.column::<u64>("write_backs"), [stats.pages_written()]);
}
