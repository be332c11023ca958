//! How long a resize takes, and how long it holds up a miss.

use bufpool::BufferPool;

use crate::blank::{self, PAGE_SIZE};
use crate::common::{Result, Table, digits, quantile};
use crate::stalls::probe;

const FRAMES: usize = 1 << 20;
const ROUNDS: usize = 3;

pub(crate) fn measure() -> Result {
    let title = "Milliseconds to resize a full pool of 1 M frames, and the longest miss meanwhile";
    let columns = ["policy", "to double", "longest miss", "to halve", "longest miss"];
    let table = Table::start(title, 10, &columns);
    // The first two adapt to a new size, and the third is rebuilt.
    for policy in ["adaptive", "gclock", "lru"] {
        let builder = BufferPool::builder().frames(FRAMES).max_frames(2 * FRAMES);
        let builder = builder.page_size(PAGE_SIZE).policy(policy.parse()?);
        let resize = |frames: usize| -> Result<[f64; 2]> {
            let round = |_| {
                let file = blank::attach(&builder.build()?)?;
                (0..2 * FRAMES).try_for_each(|_| file.read(fastrand::u64(..1 << 22)).map(drop))?;
                probe(&file, || Ok(file.pool().resize(frames)?))
            };
            let (times, stalls) = (0..ROUNDS).map(round).collect::<Result<(_, _)>>()?;
            Ok([times, stalls].map(|figures| 1e3 * quantile(figures, 0.5)))
        };
        table.row(
            policy,
            [resize(2 * FRAMES)?, resize(FRAMES / 2)?].concat().into_iter().map(digits),
        );
    }
    Ok(())
}
