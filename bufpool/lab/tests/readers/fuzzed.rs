//! Inputs from the fuzzer.
