//! What the fuzz target does with an input. The tests in `fuzzed.rs` use the same function.

use bufpool_lab::replay::{NamedPolicy, ReplayOptions, replay_all};
use bufpool_lab::trace::{self, Format, ReadOptions, Trace};

/// The first byte chooses the flags, and the rest is the file. The file may be rejected, but it
/// must not cause a panic, and a trace that is accepted must replay. Returns whether it was
/// accepted.
pub(crate) fn exercise(input: &[u8]) -> bool {
    let Some((&choice, file)) = input.split_first() else { return false };
    let Ok(trace) = Trace::collect(|consume| trace::read(file, &options(choice), consume)) else {
        return false;
    };
    assert_eq!(trace.request_steps().count() as u64, trace.requests());
    let options = ReplayOptions { uses_rings: true, ..ReplayOptions::default() };
    let policies = [NamedPolicy::parse("lru").unwrap(), NamedPolicy::belady()];
    let counts = replay_all(&trace, &policies, &[trace.distinct_pages()], &options).unwrap();
    assert_eq!(counts[1][0].misses, trace.distinct_pages());
    assert!(counts[0][0].misses >= counts[1][0].misses);
    true
}

fn options(choice: u8) -> ReadOptions {
    let mut options = ReadOptions { limit: Some(2000), ..ReadOptions::default() };
    let some = |text: &str| Some(text.to_owned());
    match choice % 16 {
        1 => options.format = Some(Format::Text),
        2 => options.format = Some(Format::Csv),
        3 => options.format = Some(Format::Arc),
        4 => options.format = Some(Format::Vscsi),
        5 => options.format = Some(Format::OracleGeneral),
        6 => options.format = Some(Format::U32be),
        7 => options.format = Some(Format::U64le),
        8 => options.column = some("2"),
        9 => (options.offset_column, options.size_column) = (some("lbn"), some("size")),
        10 => (options.offset_column, options.sector_size) = (some("1"), Some(512)),
        11 => options.names = true,
        12 => options.thousands = some(","),
        13 => (options.skip_lines, options.file_column) = (Some(1), some("1")),
        _ => {}
    }
    options
}
