//! Runs the `bufpool` command as a user would.

use std::collections::HashMap;
use std::io::Write;
use std::process::{Command, Stdio};

/// The outcome of one run of the command.
pub(crate) struct Run {
    pub(crate) status: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

/// The command, set to run in the crate's directory, with `arguments` split at spaces.
pub(crate) fn command(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_bufpool"));
    command.args(arguments.split_whitespace()).current_dir(env!("CARGO_MANIFEST_DIR"));
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

pub(crate) fn bufpool(arguments: &str) -> Run {
    run(&mut command(arguments), "")
}

pub(crate) fn piped(input: &str, arguments: &str) -> Run {
    run(&mut command(arguments), input)
}

pub(crate) fn run(command: &mut Command, input: &str) -> Run {
    let mut child = command.spawn().unwrap();
    // The command may fail before it has read all of its input.
    let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Run { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

impl Run {
    /// The standard output of a run that must have succeeded.
    #[track_caller]
    pub(crate) fn ok(&self) -> &str {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        &self.stdout
    }

    /// One column of CSV output.
    #[track_caller]
    pub(crate) fn column<T: std::str::FromStr<Err: std::fmt::Debug>>(&self, key: &str) -> Vec<T> {
        let rows = csv::Reader::from_reader(self.ok().as_bytes()).into_deserialize();
        rows.map(|row: csv::Result<HashMap<String, String>>| row.unwrap()[key].parse().unwrap())
            .collect()
    }

    #[track_caller]
    pub(crate) fn json(&self) -> serde_json::Value {
        serde_json::from_str(self.ok()).unwrap()
    }

    #[track_caller]
    pub(crate) fn fails(&self, status: i32, message: &str) {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        assert!(self.stderr.contains(message), "no {message:?} in {:?}", self.stderr);
    }
}
