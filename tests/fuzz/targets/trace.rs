//! Reads traces of every format, and replays those that are accepted.
#![no_main]

#[path = "../../../bufpool/lab/tests/readers/exercise.rs"]
mod exercise;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    exercise::exercise(input);
});
