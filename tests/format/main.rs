//! The page file's format: files that earlier releases wrote, and files that nobody should have.

#[path = "../fuzz/targets/page_file/session.rs"]
mod session;

mod fuzzed;
mod version_1;
