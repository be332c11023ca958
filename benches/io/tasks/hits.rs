//! What a hit costs a task.

use std::hint::black_box;
use std::path::Path;

use bufpool::PoolFile;

use super::one_thread;
use crate::common::{Result, Rounds, Table, digits, seconds, shuffled};
use crate::table::{self, FRAMES, direct, pool};

const ROUNDS: usize = 21;
const REQUESTS: usize = 1 << 20;

pub(super) fn measure(path: &Path) -> Result {
    let columns = ["request", "blocking", "in a task", "ratio"];
    let table = Table::start("Nanoseconds per hit", 24, &columns);
    let file = &pool()?.attach(direct().open(path)?)?;
    (0..FRAMES as u32 / 2).try_for_each(|page| table::read(file, page))?;
    for (name, count) in [("one page", 1), ("uniform", FRAMES / 2)] {
        let pages = Vec::from_iter(shuffled(count, 1).into_iter().map(u64::from));
        let row = |request: &str, figures: Result<[String; 3]>| -> Result {
            table.row(&format!("{request}, {name}"), figures?);
            Ok(())
        };
        let read = async |page| Ok(word(&file.read_async(page).await?));
        row("read", race(file, &pages, |file, page| Ok(word(&file.read(page)?)), read))?;
        let write = async |page| Ok(change(&mut file.write_async(page).await?));
        row("write", race(file, &pages, |file, page| Ok(change(&mut file.write(page)?)), write))?;
        let pin = async |page| Ok(file.pin_async(page).await?.number());
        row("pin", race(file, &pages, |file, page| Ok(file.pin(page)?.number()), pin))?;
    }
    Ok(())
}

#[inline(always)]
fn word(bytes: &[u8]) -> u64 {
    u64::from_le_bytes(bytes[..8].try_into().expect("a word has 8 bytes"))
}

#[inline(always)]
fn change(bytes: &mut [u8]) -> u64 {
    bytes[8] = bytes[8].wrapping_add(1);
    word(bytes)
}

/// Each request returns its page's number, which is checked. The number of `pages` is a power of 2.
#[inline(never)]
fn race(
    file: &PoolFile,
    pages: &[u64],
    blocking: impl Fn(&PoolFile, u64) -> bufpool::Result<u64>,
    in_task: impl AsyncFn(u64) -> bufpool::Result<u64>,
) -> Result<[String; 3]> {
    let requests = || (0..REQUESTS).map(|index| black_box(pages[index & (pages.len() - 1)]));
    let runtime = one_thread()?;
    let rounds = Rounds::take_turns(ROUNDS, 2, |who| match who {
        0 => seconds(|| {
            for page in requests() {
                assert_eq!(blocking(file, page)?, page);
            }
            Ok(())
        }),
        _ => seconds(|| {
            runtime.block_on(async {
                for page in requests() {
                    assert_eq!(in_task(page).await?, page);
                }
                Ok(())
            })
        }),
    })?;
    let nanoseconds = |who| digits(rounds.median(who) * 1e9 / REQUESTS as f64);
    Ok([nanoseconds(0), nanoseconds(1), format!("{:.2}", rounds.ratio(1, 0))])
}
