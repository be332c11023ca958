//! The command line: which command runs, and what its outcome means for the exit status.

use std::io;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::usage::UsageError;

const EXAMPLES: &str = "\
Examples:
  bufpool bench                      What does a table scan do to a pool?
  bufpool sim trace.csv.zst          Which policy suits this trace?
  bufpool mrc trace.csv.zst          How much memory does it need?
  bufpool policies                   Which policies and settings are there?
  bufpool explain \"1 2 3 1 4 2\"      Why does a policy evict that page?
  bufpool check table.db             Is this page file intact?
  bufpool salvage table.db new.db    What can be rescued from a damaged file?

The exit status is 0 on success, 1 on failure, and 2 for a mistake on the command line.";

/// Measure, simulate and explain a database buffer pool.
#[derive(Parser)]
#[command(name = "bufpool", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Bench(crate::bench::Bench),
    Sim(crate::sim::Sim),
    Mrc(crate::mrc::Mrc),
    Explain(crate::explain::Explain),
    Policies(crate::policies::Policies),
    Check(crate::check::Check),
    Salvage(crate::salvage::Salvage),
}

impl Command {
    fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Bench(command) => command.run(),
            Self::Sim(command) => command.run(),
            Self::Mrc(command) => command.run(),
            Self::Explain(command) => command.run(),
            Self::Policies(command) => command.run(),
            Self::Check(command) => command.run(),
            Self::Salvage(command) => command.run(),
        }
    }
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    match Cli::parse().command.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            crate::output::print_stderr(format_args!("error: {error:#}"));
            ExitCode::from(if error.is::<UsageError>() { 2 } else { 1 })
        }
    }
}

/// Whether the reader of standard output has closed it early, as `head` does.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe)
}
