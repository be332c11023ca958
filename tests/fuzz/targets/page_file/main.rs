//! Opens, verifies, reads and writes page files that have been tampered with.
#![no_main]

mod session;

libfuzzer_sys::fuzz_target!(|input: &[u8]| session::run(input));
