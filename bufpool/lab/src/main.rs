//! The `bufpool` command.

fn main() {}
