//! Standard output and standard error.
//!
//! Commands write through [`print()`] or [`Table::print`], never `println!`, which panics on a
//! closed pipe.

mod stdio;
mod table;

pub use self::stdio::{print, print_stderr, printable};
pub use self::table::{Cell, Output, Table};
