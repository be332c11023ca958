//! What tasks do to the shared pages. Some are dropped or forgotten at a random await.

use bufpool::{PoolFile, Result};
use fastrand::Rng;

use super::Fixture;
use crate::support::*;

pub(super) fn step(fixture: &Fixture, rng: &mut Rng) -> Result<()> {
    let file = fixture.shared.read().clone();
    let (kind, page) = (rng.u8(..KINDS), rng.u64(..fixture.model.pages()));
    let mut task = Task::new(request(fixture, &file, kind, page));
    if rng.u8(..4) > 0 {
        return task.finish();
    }
    for _ in 0..rng.u8(1..4) {
        if let Some(outcome) = task.poll() {
            return outcome;
        }
        if rng.bool() {
            task.await_wake();
        }
    }
    // The others would be delayed by too many, and would wait for ever for a forgotten guard.
    if kind < HOLDING_NOTHING && rng.u8(..16) == 0 {
        std::mem::forget(task);
    }
    Ok(())
}

const KINDS: u8 = 12;
/// The kinds below this one hold no guard, pin or ring buffer across an await.
const HOLDING_NOTHING: u8 = 7;

async fn request(fixture: &Fixture, file: &PoolFile, kind: u8, page: u64) -> Result<()> {
    let Fixture { model, log, .. } = fixture;
    match kind {
        0..4 => model.check(&file.read_async(page).await?),
        4..7 => model.change(&mut file.write_async(page).await?, log),
        7 => {
            let pin = file.pin_async(page).await?;
            model.check(&pin.read_async().await?);
            model.change(&mut pin.write_async().await?, log);
        }
        8 => {
            let mut writer = file.write_async(page).await?.into_owned()?;
            model.change(&mut writer, log);
            yield_now().await;
            model.check(&writer.downgrade());
        }
        9 if fixture.round.holds_many && page > 0 => {
            let low = file.read_async(page - 1).await?;
            model.change(&mut file.write_async(page).await?, log);
            model.check(&low);
        }
        9 | 10 => {
            let mut scan = file.scan_async(page..model.pages().min(page + 12));
            while let Some(page) = scan.next().await {
                model.check(&page?);
            }
        }
        _ => {
            let before = model.settled();
            file.checkpoint_async().await?;
            for (page, version) in before {
                assert!(fixture.shared_store.synced(page) >= Some(version), "page {page}");
            }
        }
    }
    Ok(())
}
