//! A bank on tokio. Many tasks move money between accounts, which do not fit in the pool, while
//! another takes checkpoints. Some transfers are cancelled. An audit of the reopened file then
//! checks every balance.
//!
//! Run with `cargo run --release --example tokio`.

use std::path::Path;
use std::time::Duration;

use bufpool::{BufferPool, PageFile, PoolFile};
use tokio::task::{JoinSet, spawn_blocking, yield_now};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Each account has a page, and each teller holds up to two frames.
const ACCOUNTS: u64 = 2048;
const FRAMES: usize = 256;
const TELLERS: u64 = 64;
const TRANSFERS_PER_TELLER: usize = 200;

fn balance(page: &[u8]) -> i64 {
    i64::from_le_bytes(page[..8].try_into().expect("a balance has 8 bytes"))
}

fn credit(page: &mut [u8], amount: i64) {
    let balance = balance(page) + amount;
    page[..8].copy_from_slice(&balance.to_le_bytes());
}

/// Moves `amount` from the `lower` account to the `higher` one. All tasks latch in that order.
async fn transfer(file: &PoolFile, lower: u64, higher: u64, amount: i64) -> Result {
    let mut from = file.write_async(lower).await?;
    let mut to = file.write_async(higher).await?;
    // No `await` separates the two changes, so a cancelled transfer makes neither.
    credit(&mut from, -amount);
    credit(&mut to, amount);
    Ok(())
}

/// Returns the transfers that were made.
async fn teller(file: PoolFile, seed: u64) -> Result<Vec<(u64, u64, i64)>> {
    let (mut random, mut made) = (fastrand::Rng::with_seed(seed), Vec::new());
    for _ in 0..TRANSFERS_PER_TELLER {
        let lower = random.u64(..ACCOUNTS - 1);
        let (higher, amount) = (random.u64(lower + 1..ACCOUNTS), random.i64(-100..=100));
        // One customer in ten leaves as soon as there is a wait.
        let is_impatient = random.u8(..10) == 0;
        tokio::select! {
            biased;
            () = yield_now(), if is_impatient => {}
            outcome = transfer(&file, lower, higher, amount) => {
                outcome?;
                made.push((lower, higher, amount));
            }
        }
    }
    Ok(made)
}

async fn take_checkpoints(file: &PoolFile) -> Result {
    loop {
        tokio::time::sleep(Duration::from_millis(20)).await;
        file.checkpoint_async().await?;
    }
}

/// Opening, allocating and closing block, so they run where tokio allows that.
async fn open(path: &Path) -> Result<PoolFile> {
    let path = path.to_owned();
    let open = move || {
        let pool = BufferPool::builder().frames(FRAMES).build()?;
        let file = pool.attach(PageFile::open_or_create(path)?)?;
        while file.page_count() < ACCOUNTS {
            drop(file.allocate()?);
        }
        Ok(file)
    };
    spawn_blocking(open).await?
}

#[tokio::main]
async fn main() -> Result {
    let directory = tempfile::tempdir()?;
    let path = directory.path().join("bank");
    let file = open(&path).await?;
    let tellers = JoinSet::from_iter((0..TELLERS).map(|seed| teller(file.clone(), seed)));
    let journals = tokio::select! {
        journals = tellers.join_all() => journals,
        Err(error) = take_checkpoints(&file) => return Err(error),
    };
    let misses = file.stats().misses;
    spawn_blocking(move || file.close()).await??;

    let transfers = journals.into_iter().collect::<Result<Vec<_>>>()?.concat();
    let mut expected = vec![0; ACCOUNTS as usize];
    for &(lower, higher, amount) in &transfers {
        expected[lower as usize] -= amount;
        expected[higher as usize] += amount;
    }
    let file = open(&path).await?;
    let (mut scan, mut found) = (file.scan_async(..), Vec::new());
    while let Some(page) = scan.next().await {
        found.push(balance(&page?));
    }
    assert!(found == expected, "the balances differ from the tellers' journals");

    let (made, asked) = (transfers.len(), TELLERS as usize * TRANSFERS_PER_TELLER);
    println!("{made} transfers were made and {} cancelled, with {misses} misses.", asked - made);
    println!("All {ACCOUNTS} balances agree with the tellers' journals.");
    Ok(())
}

#[test]
fn the_audit_passes() {
    main().unwrap();
}
