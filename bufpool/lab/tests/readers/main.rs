//! The trace readers: a file gives the requests that it means, or an error that says what to do.

mod binary;
mod exercise;
mod fuzzed;
mod text;

use bufpool_lab::trace::{self, ReadOptions, ReadSummary, Request};
use clap::Parser;

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    options: ReadOptions,
}

fn read(bytes: impl AsRef<[u8]>, flags: &str) -> Result<(Vec<Request>, ReadSummary), String> {
    let Flags { options } = Flags::parse_from([""].into_iter().chain(flags.split_whitespace()));
    let mut requests = Vec::new();
    let mut keep = |batch: &[Request]| {
        requests.extend_from_slice(batch);
        Ok(())
    };
    let summary = trace::read(bytes.as_ref(), &options, &mut keep);
    summary.map(|summary| (requests, summary)).map_err(|error| format!("{error:#}"))
}

#[track_caller]
fn requests(bytes: impl AsRef<[u8]>, flags: &str) -> Vec<Request> {
    match read(&bytes, flags) {
        Ok((requests, _)) => requests,
        Err(error) => panic!("{:?}: {error}", String::from_utf8_lossy(bytes.as_ref())),
    }
}

#[track_caller]
fn pages(bytes: impl AsRef<[u8]>, flags: &str) -> Vec<u64> {
    requests(bytes, flags).iter().map(|request| request.page).collect()
}

/// The error must hold each of the `parts`.
#[track_caller]
fn assert_rejected(bytes: impl AsRef<[u8]>, flags: &str, parts: &[&str]) {
    let shown = String::from_utf8_lossy(bytes.as_ref()).chars().take(80).collect::<String>();
    match read(&bytes, flags) {
        Ok((requests, _)) => panic!("{shown:?} was read as {} requests", requests.len()),
        Err(error) => assert!(parts.iter().all(|part| error.contains(part)), "{shown:?}: {error}"),
    }
}
