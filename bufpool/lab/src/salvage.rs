//! `bufpool salvage`: what can be rescued from a damaged page file?

use std::ops::Range;
use std::path::PathBuf;

use anyhow::Result;
use bufpool::{Damage, PageFile, Place, Report};

use crate::damage::page_cells;
use crate::output::{Cell, Output, Table};
use crate::progress::Progress;
use crate::units::grouped;

const EXAMPLES: &str = "\
Examples:
  bufpool salvage table.db rescued.db
  bufpool salvage table.db rescued.db --output csv > lost.csv

Pages keep their numbers. A lost page stays allocated in the new file, and reading it fails until it
is overwritten or freed. The exit status is 0 once the new file exists, even if pages were lost.";

/// Copy every intact page of a damaged page file into a new file, and list the lost pages
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Salvage {
    /// The damaged file, which is not changed and must not be open for writing
    file: PathBuf,
    /// The file to create
    new: PathBuf,
    /// How to print the results
    #[arg(long, value_enum, default_value_t)]
    output: Output,
}

impl Salvage {
    pub fn run(self) -> Result<()> {
        let progress = Progress::spinner("Salvaging");
        let report = PageFile::salvage(&self.file, &self.new)?;
        drop(progress);
        Ok(self.table(&report).print(self.output)?)
    }

    fn table(&self, report: &Report) -> Table {
        let mut table = Table::new([
            ("place", "Lost"),
            ("first_page", ""),
            ("last_page", ""),
            ("problem", "Problem"),
        ]);
        let mut lost = 0;
        for damage in &report.damage {
            if let Some(pages) = lost_pages(damage) {
                lost += pages.end - pages.start;
                let [first, last] = page_cells(&damage.place);
                table.row([Cell::text(&damage.place), first, last, Cell::text(&damage.problem)]);
            }
        }
        table.above(format!(
            "{}: pages rescued into {}: {}. Pages lost: {}.",
            self.file.display(),
            self.new.display(),
            grouped(report.written_pages),
            grouped(lost)
        ));
        let unmapped = report.damage.iter().filter(|damage| !damage.is_repairable);
        for damage in unmapped.filter(|damage| matches!(damage.place, Place::Map(_))) {
            table.above(format!(
                "The {} is destroyed, so the free pages in that range are counted as rescued or lost.",
                damage.place
            ));
        }
        table.metadata("file", self.file.to_string_lossy());
        table.metadata("new_file", self.new.to_string_lossy());
        table.metadata("page_size", report.page_size);
        table.metadata("page_count", report.page_count);
        table.metadata("rescued_pages", report.written_pages);
        table.metadata("lost_pages", lost);
        table
    }
}

fn lost_pages(damage: &Damage) -> Option<&Range<u64>> {
    match &damage.place {
        Place::Pages(pages) if !damage.is_repairable => Some(pages),
        _ => None,
    }
}
