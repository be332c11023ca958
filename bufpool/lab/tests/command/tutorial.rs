//! Every `bufpool` command in the tutorial runs, and prints what the tutorial shows.

use crate::support;

/// Splits at the spaces outside double quotes.
fn arguments(line: &str) -> impl Iterator<Item = &str> {
    line.split('"').enumerate().flat_map(|(index, part)| match index % 2 {
        0 => part.split_whitespace().collect(),
        _ => vec![part],
    })
}

#[test]
fn the_tutorial_shows_real_output() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/tutorial.md");
    let tutorial = std::fs::read_to_string(path).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let lessons: Vec<_> = tutorial.split("\n$ bufpool ").skip(1).collect();
    assert!(lessons.len() >= 7, "each lesson has a command");
    for lesson in lessons {
        let mut lines = lesson.lines().take_while(|&line| line != "```");
        let command = lines.next().unwrap();
        let run =
            support::run(support::command("").args(arguments(command)).current_dir(&folder), "");
        // The tutorial leaves out lines, and the ends of lines.
        let mut printed = run.ok().lines();
        for shown in lines {
            let words = || shown.split_whitespace();
            let found =
                printed.any(|line| line.split_whitespace().take(words().count()).eq(words()));
            assert!(found, "`bufpool {command}` does not print\n{shown}\nbut\n{}", run.ok());
        }
    }
}
