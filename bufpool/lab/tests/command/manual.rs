//! Checks that each command in the manual really prints the output that is shown with it.

use std::path::Path;

use crate::support;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

/// Splits at the spaces outside double quotes.
fn arguments(line: &str) -> impl Iterator<Item = &str> {
    line.split('"').enumerate().flat_map(|(index, part)| match index % 2 {
        0 => part.split_whitespace().collect(),
        _ => vec![part],
    })
}

#[test]
fn the_tutorial_shows_real_output() {
    // Its commands write reports.
    check("docs/tutorial.md", 7, tempfile::tempdir().unwrap().path());
}

#[test]
fn the_reference_shows_real_output() {
    check("docs/lab.md", 2, ROOT.as_ref());
}

fn check(page: &str, commands_at_least: usize, folder: &Path) {
    let text = std::fs::read_to_string(Path::new(ROOT).join(page)).unwrap();
    let blocks: Vec<_> = text.split("\n$ bufpool ").skip(1).collect();
    assert!(blocks.len() >= commands_at_least, "{page} has only {} commands", blocks.len());
    for block in blocks {
        let mut lines = block.lines().take_while(|&line| line != "```");
        let command = lines.next().unwrap();
        let run =
            support::run(support::command("").args(arguments(command)).current_dir(folder), "");
        // A page may leave out lines, and the ends of lines.
        let mut printed = run.ok().lines();
        for shown in lines {
            let words = || shown.split_whitespace();
            let found =
                printed.any(|line| line.split_whitespace().take(words().count()).eq(words()));
            assert!(found, "`bufpool {command}` does not print\n{shown}\nbut\n{}", run.ok());
        }
    }
}
