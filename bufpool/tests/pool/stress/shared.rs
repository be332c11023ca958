//! What threads do to the pages that they all change. Several are latched in ascending order.

use bufpool::{PoolFile, Result, Strategy};
use fastrand::Rng;

use super::Fixture;
use crate::support::*;

pub(super) fn step(fixture: &Fixture, rng: &mut Rng) -> Result<()> {
    let file = fixture.shared.read().clone();
    // Low pages are hot.
    let page = rng.u64(..fixture.model.pages()).min(rng.u64(..fixture.model.pages()));
    match rng.u8(..100) {
        0..65 => one_page(fixture, &file, page, rng),
        65..77 if fixture.round.holds_many => several_pages(fixture, &file, page, rng),
        65..77 => (0..30).try_for_each(|_| file.read(page).map(|page| fixture.model.check(&page))),
        77..87 => in_bulk(fixture, &file, page, rng),
        87..90 => spoil(fixture, &file, rng),
        _ => persist(fixture, &file, page, rng),
    }
}

fn one_page(fixture: &Fixture, file: &PoolFile, page: u64, rng: &mut Rng) -> Result<()> {
    let Fixture { model, log, .. } = fixture;
    match rng.u8(..16) {
        0..5 => model.check(&file.read(page)?),
        5..8 => model.change(&mut file.write(page)?, log),
        8 => model.replace(&mut file.overwrite(page)?, log),
        9 => file.try_read(page)?.iter().for_each(|page| model.check(page)),
        10 => file.try_write(page)?.iter_mut().for_each(|page| model.change(page, log)),
        11 => model.change(&mut file.write_for_cleanup(page)?, log),
        12 => {
            let pin = file.pin(page)?;
            model.check(&pin.read()?);
            model.change(&mut pin.write()?, log);
        }
        13 => {
            let mut writer = file.write(page)?;
            model.change(&mut writer, log);
            let (version, hold) = (writer.version(), writer.hold_back()?);
            drop(writer);
            std::thread::yield_now();
            assert!(fixture.shared_store.version(page) < Some(version), "it is a no-steal page");
            drop(hold);
        }
        _ => {
            let reader = file.read(page)?;
            let version = reader.version();
            std::thread::yield_now();
            if let Ok(mut writer) = reader.try_upgrade() {
                assert_eq!(writer.version(), version);
                model.change(&mut writer, log);
                let version = writer.version();
                assert_eq!(writer.downgrade().version(), version);
            }
        }
    }
    Ok(())
}

fn several_pages(fixture: &Fixture, file: &PoolFile, first: u64, rng: &mut Rng) -> Result<()> {
    let Fixture { model, log, .. } = fixture;
    let mut pages: Vec<_> = (first..model.pages()).filter(|_| rng.bool()).collect();
    pages.truncate(fixture.round.frames.min(6));
    match (rng.u8(..4), &pages[..]) {
        (0, &[low, high, ..]) => {
            let mut held = file.write(low)?;
            model.change(&mut file.write(high)?, log);
            model.change(&mut held, log);
        }
        (1, &[page, ..]) => {
            let held = file.read(page)?;
            file.checkpoint()?;
            assert_eq!(file.read(page)?.version(), held.version());
        }
        (2, &[page, ..]) => model.change(&mut file.pin(page)?.write_for_cleanup()?, log),
        _ => file.read_many(&pages)?.iter().for_each(|page| model.check(page)),
    }
    Ok(())
}

fn in_bulk(fixture: &Fixture, file: &PoolFile, first: u64, rng: &mut Rng) -> Result<()> {
    let Fixture { model, log, .. } = fixture;
    let pages = first..model.pages().min(first + 24);
    let strategy = [Strategy::BulkRead, Strategy::BulkWrite, Strategy::Vacuum][rng.usize(..3)];
    match rng.u8(..4) {
        0 => file.prefetch(pages),
        1 => file.scan(pages).try_for_each(|page| page.map(|page| model.check(&page)))?,
        2 => {
            for page in first..model.pages().min(first + 48) {
                match rng.bool() {
                    true => model.change(&mut file.write(page)?, log),
                    false => model.check(&file.read(page)?),
                }
            }
        }
        _ => {
            let mut ring = file.ring(strategy);
            for page in pages.clone() {
                match rng.u8(..4) {
                    0 => ring.prefetch(page..pages.end),
                    1 => model.change(&mut ring.write(page)?, log),
                    _ => model.check(&ring.read(page)?),
                }
            }
        }
    }
    Ok(())
}

/// Poisons or discards a page. A poisoned one is cured at once, as it may have the only frame.
fn spoil(fixture: &Fixture, file: &PoolFile, rng: &mut Rng) -> Result<()> {
    let number = rng.u64(..fixture.model.pages() / 4) * 4 + 3;
    let mut page = file.overwrite(number)?;
    fixture.model.forget(&page);
    if rng.bool() {
        return page.discard();
    }
    page[0] = 0xff;
    panic_holding(page);
    file.overwrite(number).map(|mut page| fixture.model.replace(&mut page, &fixture.log))
}

fn persist(fixture: &Fixture, file: &PoolFile, page: u64, rng: &mut Rng) -> Result<()> {
    let before = fixture.model.settled();
    let synced_below = match rng.u8(..8) {
        0 => return file.flush_range(page..page + 8),
        1 => return file.sync(),
        2 => {
            fixture.log.commit();
            assert!(fixture.pool.occupancy().resident <= 2 * fixture.round.frames);
            return fixture.pool.take_background_error().map_or(Ok(()), Err);
        }
        3 | 4 => file.redo_point()?,
        5 | 6 => file.checkpoint().map(|()| u64::MAX)?,
        _ => {
            file.close()?;
            let store = fixture.shared_store.clone();
            *fixture.shared.write() = fixture.pool.attach_with(store, fixture.options.clone())?;
            u64::MAX
        }
    };
    for (page, version) in before.into_iter().filter(|&(_, version)| version < synced_below) {
        let synced = fixture.shared_store.synced(page);
        assert!(synced >= Some(version), "page {page}: {synced:?} is synced, not {version}");
    }
    Ok(())
}
