//! What threads do to pages and files of their own, while others look on and compete for frames.

use bufpool::{Result, Strategy};
use fastrand::Rng;

use super::Fixture;
use crate::support::*;

/// A thread's pages in the common heap, with their versions.
#[derive(Default)]
pub(super) struct Owned(Vec<(u64, u64)>);

pub(super) fn step(fixture: &Fixture, rng: &mut Rng, Owned(owned): &mut Owned) -> Result<()> {
    let (heap, log) = (&fixture.heap, &fixture.log);
    let index = rng.usize(..4);
    match (rng.u8(..12), owned.get(index).copied()) {
        (0, _) => return temporary_file(fixture, rng),
        (1, _) => return fixture.pool.checkpoint(),
        (2, _) => {
            let first = rng.u64(..=heap.page_count());
            for page in heap.scan(first..).take(16) {
                page?.version();
            }
        }
        (_, None) => {
            let mut page = match rng.bool() {
                true => heap.allocate()?,
                false => heap.ring(Strategy::BulkWrite).allocate()?,
            };
            assert_eq!(page.version(), 0);
            owned.push((page.number(), page.put_logged(log)));
        }
        (3..6, Some((page, _))) => {
            if rng.bool() {
                heap.free(page)?
            } else {
                heap.write(page)?.free()?
            }
            owned.swap_remove(index);
        }
        (6, Some((page, _))) => heap.flush_page(page).and_then(|()| heap.discard(page))?,
        (_, Some((page, version))) => {
            let mut page = heap.write(page)?;
            assert_eq!((page.version(), page.lsn()), (version, version));
            owned[index].1 = page.put_logged(log);
        }
    }
    Ok(())
}

/// A short life of a file, whose pages other threads evict and checkpoint.
fn temporary_file(fixture: &Fixture, rng: &mut Rng) -> Result<()> {
    let (file, store) = attach(&fixture.pool, 6);
    for page in 0..6 {
        file.write(page)?.put(2);
    }
    file.prefetch(0..6);
    file.truncate(3)?;
    let mut page = file.allocate()?;
    assert_eq!((page.number(), page.version()), (3, 0));
    page.put(2);
    drop(page);
    match rng.u8(..3) {
        0 => return file.abandon(),
        1 => file.close()?,
        _ => drop(file),
    }
    assert!((0..4).all(|page| store.synced(page) == Some(2)) && store.synced(4).is_none());
    Ok(())
}
