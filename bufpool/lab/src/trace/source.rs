//! Opens the trace that the command line names.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::generate::Generator;
use super::options::ReadOptions;
use super::reader::read;
use super::sink::{Consumer, ReadSummary, Sink};
use crate::output::{print_stderr, printable};
use crate::progress::Progress;
use crate::units::{grouped, in_bytes};
use crate::usage::usage;

/// A trace as the command line gives it.
#[derive(Clone, Debug, clap::Args)]
pub struct Source {
    /// A trace file (plain, gzip, zstd or xz), - for standard input, or a generator such as zipf
    pub trace: PathBuf,
    #[command(flatten)]
    pub options: ReadOptions,
}

impl Source {
    /// `trace`, read with the default options.
    pub fn new(trace: impl Into<PathBuf>) -> Self {
        Self { trace: trace.into(), options: ReadOptions::default() }
    }

    /// What messages call this trace.
    pub fn name(&self) -> String {
        if self.trace == Path::new("-") {
            return "standard input".to_owned();
        }
        printable(&self.trace.to_string_lossy())
    }

    /// As [`name`](Self::name), without the directory.
    pub fn short_name(&self) -> String {
        self.name().rsplit(std::path::is_separator).next().unwrap_or_default().to_owned()
    }

    /// Describes what was read, so that the user can notice if the trace was misinterpreted.
    pub fn describe(&self, summary: &ReadSummary, pages: u64, is_exact: bool) -> Vec<String> {
        let page_size = self.options.page_size();
        vec![
            format!("{}: {}.", self.short_name(), summary.read_as),
            format!(
                "{} requests for {}{} distinct pages ({} at {} a page).",
                grouped(summary.requests),
                if is_exact { "" } else { "about " },
                grouped(pages),
                in_bytes(pages.saturating_mul(page_size)),
                in_bytes(page_size)
            ),
        ]
    }

    /// Rejects a report path that would overwrite the trace.
    pub fn check_report_path(&self, report: Option<&Path>) -> Result<()> {
        let report = report.and_then(|path| path.canonicalize().ok());
        let is_trace = report.is_some() && report == self.trace.canonicalize().ok();
        ensure!(!is_trace, usage("--report names the trace itself"));
        Ok(())
    }

    /// Passes the whole trace to `consume`, and shows the progress and the reader's notes.
    pub fn stream(&self, consume: Consumer<'_>) -> Result<ReadSummary> {
        let progress = Progress::counter("Reading");
        let summary = self.open_and_read(&mut |batch| {
            progress.advance(batch.len() as u64);
            consume(batch)
        });
        drop(progress);
        let summary = summary.with_context(|| self.name())?;
        for note in &summary.notes {
            print_stderr(format_args!("note: {}: {note}", self.name()));
        }
        Ok(summary)
    }

    fn open_and_read(&self, consume: Consumer<'_>) -> Result<ReadSummary> {
        if self.trace == Path::new("-") {
            ensure!(!io::stdin().is_terminal(), usage("pipe a trace in, or name a file"));
            return read(io::stdin().lock(), &self.options, consume);
        }
        let spec = self.trace.to_string_lossy();
        if !self.trace.is_file() && Generator::is_named_in(&spec) {
            let generator: Generator = spec.parse().map_err(usage)?;
            return Sink::run(&self.options, consume, |sink| generator.run(sink));
        }
        let file = File::open(&self.trace).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => anyhow::anyhow!("no such file, and no such generator"),
            _ => error.into(),
        })?;
        read(file, &self.options, consume)
    }
}
