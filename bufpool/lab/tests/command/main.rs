//! The `bufpool` command, and its policies for study.

mod bench;
mod check;
mod explain;
mod manual;
mod mrc;
mod recording;
mod sim;
mod study;
mod support;
