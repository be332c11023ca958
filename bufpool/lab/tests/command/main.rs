//! Tests of the `bufpool` command and of its study policies.

mod bench;
mod check;
mod explain;
mod manual;
mod mrc;
mod recording;
mod sim;
mod study;
mod support;
