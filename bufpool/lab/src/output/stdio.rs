//! Writing to standard output and standard error.

use std::fmt::Display;
use std::io::{self, Write};

/// Writes `text`, as it is, to standard output.
pub fn print(text: impl Display) -> io::Result<()> {
    let mut stdout = io::stdout().lock();
    write!(stdout, "{text}")?;
    stdout.flush()
}

/// Writes a line to standard error.
pub fn print_stderr(line: impl Display) {
    // If standard error is closed, there is nowhere to report the failure.
    let _ = writeln!(io::stderr(), "{line}");
}

/// Escapes control characters, so that text from a file cannot send commands to the terminal.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}
