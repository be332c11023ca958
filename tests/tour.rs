//! A tour of the public API, as an outside program uses it.

use bufpool::{BufferPool, PageFile, Policy, Strategy};

fn tour(path: &std::path::Path) -> Result<(), Box<dyn std::error::Error>> {
    let pool = BufferPool::builder()
        .frames(1024) // or .memory(bytes); .page_size(n) defaults to 4096
        .policy("lru-k:k=2".parse::<Policy>()?) // typed constructors too
        .build()?;
    let file = pool.attach(PageFile::create(path)?)?; // one pool serves many files

    let mut page = file.allocate()?; // WriteGuard, zeroed; derefs to the payload
    page[..5].copy_from_slice(b"hello");
    let number: u64 = page.number(); // from 0; a store's own metadata has no numbers
    drop(page);

    file.write(number)?[0] = b'j'; // exclusive
    assert_eq!(&file.read(number)?[..5], b"jello"); // ReadGuard, shared

    let pin = file.pin(number)?; // stays resident, unlatched; Send + 'static
    assert_eq!(pin.read()?[0], b'j');
    drop(pin);

    file.prefetch(0..file.page_count()); // a hint: starts reads, returns at once
    for page in file.scan(0..file.page_count()) {
        assert_eq!(page?[0], b'j'); // reads ahead; takes a ring if the range is large
    }
    let mut ring = file.ring(Strategy::BulkWrite); // BulkRead, BulkWrite, Vacuum
    ring.allocate()?[0] = 1; // ring.read(n) and ring.write(n) too
    drop(ring);

    file.checkpoint()?; // all that was changed before this call is durable
    assert!(file.is_resident(number) && pool.stats().hits > 0); // .misses too
    file.close()?; // checkpoints, frees its frames, unlocks, and reports what drop can't

    let file = pool.attach(PageFile::open(path)?)?;
    assert_eq!(file.read(number)?[0], b'j');
    Ok(())
}

#[test]
fn the_tour_runs_and_leaves_a_sound_file() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("tour.pages");
    tour(&path).unwrap();
    let report = PageFile::verify(&path).unwrap();
    assert!(report.is_sound() && report.allocated_pages == 2, "{report:?}");
}
