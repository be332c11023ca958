//! `bufpool check`: is a page file intact?

use std::path::PathBuf;

use anyhow::{Result, ensure};
use bufpool::{Damage, PageFile, Report};

use crate::damage::page_cells;
use crate::output::{Cell, Output, Table};
use crate::progress::Progress;
use crate::units::{grouped, in_bytes};

const EXAMPLES: &str = "\
Examples:
  bufpool check table.db
  bufpool check table.db --output json

The exit status is 1 if there is any damage, even if opening the file for writing would repair it.";

/// Verify a page file's header, allocation map and pages, without changing the file
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Check {
    /// The page file, which must not be open for writing
    file: PathBuf,
    /// How to print the results
    #[arg(long, value_enum, default_value_t)]
    output: Output,
}

impl Check {
    pub fn run(self) -> Result<()> {
        let progress = Progress::spinner("Checking");
        let report = PageFile::verify(&self.file)?;
        drop(progress);
        // Damage must fail the command even if printing fails on a closed pipe.
        let printed = self.table(&report).print(self.output);
        let advice = if report.damage.iter().all(|damage| damage.is_repairable) {
            "; opening it for writing repairs all of it"
        } else {
            "; restore it from a backup, or rescue its intact pages with `bufpool salvage`"
        };
        ensure!(report.is_sound(), "{} is damaged{advice}", self.file.display());
        Ok(printed?)
    }

    fn table(&self, report: &Report) -> Table {
        let mut table = Table::new([
            ("place", "Where"),
            ("first_page", ""),
            ("last_page", ""),
            ("repairable", "Repairable"),
            ("problem", "Problem"),
        ]);
        report.damage.iter().for_each(|damage| table.row(row(damage)));
        table.above(format!(
            "{}: {} pages of {}, of which {} are allocated and {} written.",
            self.file.display(),
            grouped(report.page_count),
            in_bytes(report.page_size as u64),
            grouped(report.allocated_pages),
            grouped(report.written_pages)
        ));
        if report.is_sound() {
            table.above("No damage found.");
        }
        table.metadata("file", self.file.to_string_lossy());
        table.metadata("sound", report.is_sound());
        table.metadata("page_size", report.page_size);
        table.metadata("page_count", report.page_count);
        table.metadata("allocated_pages", report.allocated_pages);
        table.metadata("written_pages", report.written_pages);
        table.metadata("application_id", report.application_id);
        table.metadata("application_version", report.application_version);
        table
    }
}

fn row(damage: &Damage) -> [Cell; 5] {
    let [first, last] = page_cells(&damage.place);
    let repairable = Cell::text(if damage.is_repairable { "yes" } else { "no" });
    [Cell::text(&damage.place), first, last, repairable, Cell::text(&damage.problem)]
}
