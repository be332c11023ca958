//! The rate of misses that evict, beside other caches.
//!
//! Each contender has room for `FRAMES` entries, is full, and otherwise has its default settings.
//! A request looks up a random key, misses, inserts it with an eviction, and drops the handle that
//! it gets. No page's bytes are touched, because the pool's store reads nothing. So the peers are
//! not made to allocate a page either: an entry is one word, which stands for a frame's number.
//! foyer counts the handles on an entry itself. `quick_cache` hands out a clone of the value, so
//! its value is an `Arc`, without which a handle would keep nothing alive.

use std::convert::Infallible;
use std::hint::black_box;
use std::sync::{Arc, Barrier};
use std::thread;

use fastrand::Rng;

use crate::blank;
use crate::common::{Result, Rounds, Table, digits, seconds};

const FRAMES: usize = 262_144;
/// Two pools' worth, since a clock's work is uneven within one lap.
const REQUESTS: usize = 2 * FRAMES;
const ROUNDS: usize = 7;

/// Serves this many requests.
type Contender = Box<dyn Fn(usize) + Sync>;

fn contender(request: impl Fn(u64) + Sync + 'static) -> Contender {
    let serve = move |requests| {
        let mut random = Rng::new();
        (0..requests).for_each(|_| request(random.u64(..1 << 40)));
    };
    serve(2 * REQUESTS);
    Box::new(serve)
}

fn pool(policy: &str) -> Result<Contender> {
    let file = blank::filled(policy, FRAMES)?;
    Ok(contender(move |page| drop(black_box(file.read(page).expect("a blank page")))))
}

/// Its `get_or_fetch` would share a load among simultaneous misses, but spawns a task for each.
fn foyer() -> Contender {
    let cache: foyer_memory::Cache<u64, u64> = foyer_memory::CacheBuilder::new(FRAMES).build();
    contender(move |page| {
        drop(black_box(cache.get(&page).unwrap_or_else(|| cache.insert(page, page))));
    })
}

/// Like the pool, this call shares one load among simultaneous misses on a key.
fn quick_cache() -> Contender {
    let cache = quick_cache::sync::Cache::new(FRAMES);
    contender(move |page| {
        drop(black_box(cache.get_or_insert_with(&page, || Ok::<_, Infallible>(Arc::new(page)))));
    })
}

pub(crate) fn measure() -> Result {
    let contenders = [pool("adaptive")?, pool("gclock")?, foyer(), quick_cache()];
    let names = ["threads", "adaptive", "gclock", "foyer", "quick_cache"];
    let ratios =
        ["adaptive / foyer", "gclock / foyer", "adaptive / quick_cache", "gclock / quick_cache"];
    let title = "Millions of misses a second, with 262,144 frames";
    let table = Table::start(title, 8, &[&names[..], &ratios].concat());
    for threads in [1, 2] {
        let rounds = Rounds::take_turns(ROUNDS, contenders.len(), |who| {
            let start = Barrier::new(threads);
            let work = || {
                start.wait();
                contenders[who](REQUESTS / threads);
            };
            let time = seconds(|| {
                thread::scope(|scope| (0..threads).for_each(|_| _ = scope.spawn(work)));
                Ok(())
            })?;
            Ok(REQUESTS as f64 / time / 1e6)
        })?;
        let rates = (0..contenders.len()).map(|who| rounds.median(who));
        let ratios = [(0, 2), (1, 2), (0, 3), (1, 3)].map(|(ours, peer)| rounds.ratio(ours, peer));
        table.row(&threads.to_string(), rates.chain(ratios).map(digits));
    }
    Ok(())
}
