//! Receives the requests of every reader. It batches them, applies `--limit`, and splits block
//! requests into pages.

use std::fmt;

use anyhow::{Context, Result, ensure};

use super::options::ReadOptions;
use super::request::{Action, Request};
use crate::units::grouped;

/// The most pages that one record may request. That is 4 GiB of 4 KiB pages, whereas real block
/// requests are at most a few MiB. A larger value means a misread column, and would fill memory.
const MAX_RUN: u64 = 1 << 20;

/// A batch is large enough to amortise the call, and small enough to stay in the L1 cache.
const BATCH: usize = 1024;

/// Takes the requests of a trace, a batch at a time.
pub type Consumer<'a> = &'a mut dyn FnMut(&[Request]) -> Result<()>;

/// What a reader reports once it has finished.
#[derive(Clone, Debug, Default)]
pub struct ReadSummary {
    pub requests: u64,
    /// How the trace was interpreted, such as "csv, pages in `lbn`".
    pub read_as: String,
    /// Assumptions that the reader made and that the user should know about.
    pub notes: Vec<String>,
}

/// The error that stops a reader once `--limit` is reached or the consumer has failed. The
/// consumer's own error is kept in the sink, because the reader would attribute it to the current
/// line.
#[derive(Debug)]
struct Stop;

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("no more requests are wanted")
    }
}

impl std::error::Error for Stop {}

pub(super) struct Sink<'a> {
    consume: Consumer<'a>,
    batch: Vec<Request>,
    failure: Option<anyhow::Error>,
    limit: u64,
    sector_size: u64,
    page_size: u64,
    pub(super) summary: ReadSummary,
}

impl<'a> Sink<'a> {
    /// Lets `reader` fill a sink until it ends or the limit is reached.
    pub(super) fn run(
        options: &ReadOptions,
        consume: Consumer<'a>,
        reader: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<ReadSummary> {
        let mut sink = Self {
            consume,
            batch: Vec::with_capacity(BATCH),
            failure: None,
            limit: options.limit.unwrap_or(u64::MAX),
            sector_size: options.sector_size.unwrap_or(1),
            page_size: options.page_size(),
            summary: ReadSummary::default(),
        };
        match reader(&mut sink) {
            Err(error) if !error.is::<Stop>() => return Err(error),
            _ => sink.failure.map_or_else(|| (sink.consume)(&sink.batch), Err)?,
        }
        ensure!(sink.summary.requests > 0, "the trace is empty: it holds no requests");
        Ok(sink.summary)
    }

    #[inline]
    pub(super) fn push(&mut self, request: Request) -> Result<()> {
        if self.batch.len() == BATCH {
            self.failure = (self.consume)(&self.batch).err();
            ensure!(self.failure.is_none(), Stop);
            self.batch.clear();
        }
        self.batch.push(request);
        self.summary.requests += u64::from(request.action != Action::Unpin);
        if self.summary.requests == self.limit {
            return Err(Stop.into());
        }
        Ok(())
    }

    /// Pushes `count` sequential pages, starting with `first`.
    pub(super) fn push_run(&mut self, first: Request, count: u64) -> Result<()> {
        ensure!(
            count <= MAX_RUN,
            "one request covers {} pages, and the limit is {}; check --format and --size-column",
            grouped(count),
            grouped(MAX_RUN)
        );
        (0..count).try_for_each(|index| {
            let page = first.page.checked_add(index).context("the request ends past page 2^64")?;
            self.push(Request { page, ..first })
        })
    }

    /// Pushes each page that a block request of `bytes` bytes touches. `block.page` holds the
    /// request's offset in sectors.
    pub(super) fn push_block(&mut self, block: Request, bytes: u64) -> Result<()> {
        const OVERFLOW: &str = "the request ends past byte 2^64; check --sector-size";
        let Some(further) = bytes.checked_sub(1) else { return Ok(()) };
        let start = block.page.checked_mul(self.sector_size).context(OVERFLOW)?;
        let last = start.checked_add(further).context(OVERFLOW)? / self.page_size;
        let page = start / self.page_size;
        self.push_run(Request { page, ..block }, last - page + 1)
    }
}
