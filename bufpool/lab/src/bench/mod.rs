//! `bufpool bench`: a table scan against OLTP, on a real file.
//!
//! Each row of the results comes from two fresh pools. In `hot_set` the scan runs alone, and in
//! `mixed` it runs concurrently with OLTP.

mod case;
mod data_file;
mod hot_set;
mod mixed;
mod options;
mod results;
mod scanner;
mod slow_disk;

use std::time::Duration;

use anyhow::{Context, Result};

use self::case::Case;
use self::data_file::DataFile;
pub use self::options::Bench;
use self::options::{ScanKind, Switch};
use self::results::{Results, Row};
use crate::progress::Progress;

impl Bench {
    pub fn run(self) -> Result<()> {
        let cases = self.cases()?;
        let data = DataFile::create(&self, self.layout()?)?;
        let progress = Progress::new("Measuring", cases.len() as u64);
        let mut rows = Vec::new();
        for case in cases {
            let context = format!("{} with --ring {}", case.name, case.ring);
            rows.push(self.measure(&data, case).context(context)?);
            progress.advance(1);
        }
        drop(progress);
        let results = Results { bench: &self, data: &data, rows };
        // Print the table first, in case a report's path is wrong. Return a printing error last, so
        // that a closed pipe does not prevent the reports.
        let printed = results.table().print(self.output);
        if let Some(path) = &self.report {
            results.report().save(path)?;
        }
        if let Some(path) = &self.svg {
            std::fs::write(path, results.picture().to_svg())
                .with_context(|| format!("cannot write the picture to {}", path.display()))?;
        }
        Ok(printed?)
    }

    fn measure(&self, data: &DataFile, case: Case) -> Result<Row> {
        let Case { policy, ring, .. } = &case;
        let reads_ahead = *ring == ScanKind::Plain && self.read_ahead == Switch::On;
        // A delay would slow this measurement down without changing its result.
        let hot_set_kept = data.in_pool(policy, reads_ahead, Duration::ZERO, |pages| {
            hot_set::kept(self, pages, *ring)
        })?;
        let mixed =
            data.in_pool(policy, reads_ahead, self.delay, |pages| mixed::run(self, pages, *ring))?;
        Ok(Row { case, hot_set_kept, mixed })
    }
}
