//! The read-only tables. Reading one never builds a pool.

use std::collections::HashMap;
use std::ffi::CStr;
use std::iter;
use std::os::unix::ffi::OsStrExt;

use bufpool::monitor::Estimator;
use bufpool::{BufferPool, FrameInfo};

use crate::instance;
use crate::settings::Settings;
use crate::value::{Result, Value};

pub(crate) type Row = Vec<Value>;
/// SQLite may continue a statement on another thread.
pub(crate) type Rows = Box<dyn Iterator<Item = Row> + Send>;

pub(crate) struct Table {
    pub(crate) name: &'static CStr,
    pub(crate) schema: &'static CStr,
    pub(crate) scan: fn() -> Result<Rows>,
}

pub(crate) static TABLES: [Table; 3] = [
    Table { name: c"bufpool_stats", schema: c"CREATE TABLE x(name TEXT, value)", scan: stats },
    Table {
        name: c"bufpool_frames",
        schema: c"CREATE TABLE x(frame INT, file INT, path TEXT, page INT, dirty INT, pinned INT)",
        scan: frames,
    },
    Table {
        name: c"bufpool_miss_ratio",
        schema: c"CREATE TABLE x(memory INT, frames INT, miss_ratio REAL)",
        scan: miss_ratio,
    },
];

fn stats() -> Result<Rows> {
    let stats = instance::inspect(|running| running.pool.stats()).unwrap_or_default();
    let counts = [
        ("hits", stats.hits),
        ("misses", stats.misses),
        ("evictions", stats.evictions),
        ("pages_read", stats.pages_read),
        ("pages_written", stats.pages_written()),
        ("read_ahead_used", stats.read_ahead_used),
        ("read_ahead_wasted", stats.read_ahead_wasted),
        ("failed_writes", stats.failed_writes),
        ("syncs", stats.syncs),
        ("frame_waits", stats.frame_waits),
        ("write_waits", stats.write_waits),
        ("page_waits", stats.page_waits),
    ];
    let values = iter::once(("hit_ratio", Value::Real(stats.hit_ratio())))
        .chain(counts.map(|(name, count)| (name, Value::count(count))));
    Ok(Box::new(values.map(|(name, value)| vec![Value::text(name), value])))
}

type Frames<'a> = Box<dyn Iterator<Item = FrameInfo> + Send + 'a>;

self_cell::self_cell!(
    /// A walk over the frames that keeps its pool alive, since the pool may be replaced meanwhile.
    struct FrameScan {
        owner: BufferPool,
        #[not_covariant]
        dependent: Frames,
    }
);

fn frames() -> Result<Rows> {
    let Some(pool) = instance::inspect(|running| running.pool.clone()) else {
        return Ok(Box::new(iter::empty()));
    };
    let files = instance::vfs().files().into_iter();
    let paths: HashMap<_, _> =
        files.map(|(id, path)| (id, Value::text(path.as_os_str().as_bytes()))).collect();
    let mut scan = FrameScan::new(pool, |pool| Box::new(pool.frames()));
    let frames = iter::from_fn(move || scan.with_dependent_mut(|_, frames| frames.next()));
    Ok(Box::new(frames.map(move |frame| {
        vec![
            Value::count(frame.frame),
            Value::count(frame.page.file),
            paths.get(&frame.page.file).cloned().unwrap_or(Value::Null),
            Value::count(frame.page.number),
            Value::count(frame.is_dirty),
            Value::count(frame.is_pinned),
        ]
    })))
}

/// Lists the pool's size, halved and doubled: from a 64th of it, to twice it or to the size beyond
/// which more memory would not help.
fn miss_ratio() -> Result<Rows> {
    let settings = Settings::current();
    if !settings.estimate {
        return Err("the estimate is off; start it with bufpool_config('estimate', 1)".into());
    }
    let curve = instance::inspect(|running| running.estimator.as_ref().map(Estimator::curve));
    // Without frames every request misses, so that ratio is 0 only if there was no request.
    let Some(curve) = curve.flatten().filter(|curve| curve.miss_ratio(0) > 0.0) else {
        return Ok(Box::new(iter::empty()));
    };
    let (size, lowest) = (settings.frames(), curve.miss_ratio(usize::MAX));
    let smaller = (1..=6).rev().map(|halvings| size >> halvings).filter(|&frames| frames > 0);
    let larger = iter::successors(Some(size), |&frames| {
        frames.checked_mul(2).filter(|_| frames == size || curve.miss_ratio(frames) > lowest)
    });
    let rows = smaller.chain(larger).map(|frames| {
        let memory = frames.saturating_mul(settings.page_size);
        vec![Value::count(memory), Value::count(frames), Value::Real(curve.miss_ratio(frames))]
    });
    Ok(Box::new(Vec::from_iter(rows).into_iter()))
}
