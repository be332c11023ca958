//! The steps as text, for a terminal or for a program.

use bufpool::policy::{Resident, Section};

use super::run::{Run, Step, is_empty_list};
use super::script::{Operation, Script};
use crate::output::{Cell, Output, Table, printable};

/// Each step with its reason and the policy's state, and then the totals.
pub(super) fn full(script: &Script, runs: &[Run]) -> String {
    let labels: Vec<String> = match runs {
        [_] => vec![String::new()],
        _ => runs.iter().map(|run| printable(&run.label(runs)) + "  ").collect(),
    };
    let label_width = widest(labels.iter());
    let layout = Layout::new(script, runs);
    let indent = " ".repeat(4 + label_width + layout.result + 2);

    let mut text = String::new();
    for (number, &request) in (1..).zip(&script.requests) {
        text += &format!("{number}. {}\n", script.describe(request));
        for (run, label) in runs.iter().zip(&labels) {
            let step = &run.steps[number];
            text += &format!("    {label:label_width$}{}\n", layout.picture(script, step));
            text += &format!("{indent}{}\n", step.explanation);
            for section in &step.state {
                text += &format!("{indent}| {}\n", list(script, section));
            }
        }
        text.push('\n');
    }
    text + &totals_table(script, runs)
}

/// A line for each step and a column for each run, and then the totals.
pub(super) fn brief(script: &Script, runs: &[Run]) -> String {
    let labels: Vec<String> = runs.iter().map(|run| printable(&run.label(runs))).collect();
    let headings = ["Step", "Request"].into_iter().chain(labels.iter().map(String::as_str));
    let mut table = Table::new(headings.map(|heading| (heading, heading)));
    let layout = Layout::new(script, runs);
    for (number, &request) in (1..).zip(&script.requests) {
        let pictures = runs.iter().map(|run| layout.picture(script, &run.steps[number]) + " ");
        let start = [Cell::Count(number as u64), Cell::Text(script.describe(request) + " ")];
        table.row(start.into_iter().chain(pictures.map(Cell::Text)));
    }
    table.render(Output::Table) + "\n" + &totals_table(script, runs)
}

/// A record for each step of each run.
pub(super) fn records(script: &Script, runs: &[Run]) -> Table {
    #[rustfmt::skip]
    let keys = [
        "policy", "frames", "step", "request", "page", "result", "frame", "evicted", "reason",
        "contents", "state", "hits", "misses", "write_backs", "read_calls", "pages_read",
    ];
    let mut table = Table::new(keys.map(|key| (key, "")));
    for run in runs {
        for ((number, request), step) in (1..).zip(&script.requests).zip(&run.steps[1..]) {
            let outcome = step.event.outcome();
            let victim = outcome.and_then(|outcome| outcome.evicted);
            let state: Vec<_> = step.state.iter().map(|section| list(script, section)).collect();
            table.row([
                Cell::text(&run.policy),
                Cell::Count(run.frames as u64),
                Cell::Count(number),
                Cell::text(request.operation.name()),
                Cell::text(script.name(request.page)),
                Cell::text(step.event.name()),
                outcome.map_or(Cell::Empty, |outcome| Cell::Count(outcome.frame as u64)),
                victim.map_or(Cell::Empty, |page| Cell::text(script.name(page))),
                step.reason.as_ref().map_or(Cell::Empty, Cell::text),
                Cell::Text(contents(script, step, 0)),
                Cell::Text(state.join("; ")),
                Cell::Count(step.stats.hits),
                Cell::Count(step.stats.misses),
                Cell::Count(step.stats.write_backs),
                Cell::Count(step.stats.read_calls),
                Cell::Count(step.stats.misses + step.stats.read_ahead),
            ]);
        }
    }
    table
}

pub(super) const TOTALS: [&str; 6] =
    ["Policy", "Frames", "Hits", "Misses", "Write-backs", "Hit ratio"];

/// A run's row under [`TOTALS`].
pub(super) fn totals(run: &Run) -> [Cell; 6] {
    let stats = run.last_step().stats;
    let [frames, hits, misses, write_backs] =
        [run.frames as u64, stats.hits, stats.misses, stats.write_backs].map(Cell::Count);
    [Cell::text(&run.policy), frames, hits, misses, write_backs, Cell::Ratio(stats.hit_ratio())]
}

fn totals_table(script: &Script, runs: &[Run]) -> String {
    let mut table = Table::new(TOTALS.map(|heading| (heading, heading)));
    runs.iter().for_each(|run| table.row(totals(run)));
    for (operation, key) in
        [(Operation::Write, "* marks a dirty page."), (Operation::Pin, "^ marks a pin.")]
    {
        if script.requests.iter().any(|request| request.operation == operation) {
            table.below(key);
        }
    }
    if runs.iter().any(|run| run.last_step().stats.read_ahead > 0) {
        table.below("+ marks a page that was read ahead and has not been requested yet.");
    }
    table.render(Output::Table)
}

fn widest(texts: impl Iterator<Item = impl AsRef<str>>) -> usize {
    texts.map(|text| text.as_ref().chars().count()).max().unwrap_or(0)
}

/// The column widths that align the frames of all steps.
struct Layout {
    result: usize,
    frame: usize,
}

impl Layout {
    fn new(script: &Script, runs: &[Run]) -> Self {
        let steps = || runs.iter().flat_map(|run| &run.steps[1..]);
        let frames =
            steps().flat_map(|step| &step.frames).map(|&resident| marked(script, resident));
        Self { result: widest(steps().map(|step| step.event.name())), frame: widest(frames) }
    }

    /// "miss  [A*] [B^] [  ]".
    fn picture(&self, script: &Script, step: &Step) -> String {
        format!("{:1$}  {2}", step.event.name(), self.result, contents(script, step, self.frame))
    }
}

/// The frames from 0 on, each padded to `width`.
fn contents(script: &Script, step: &Step, width: usize) -> String {
    let frames =
        step.frames.iter().map(|&resident| format!("[{:width$}]", marked(script, resident)));
    frames.collect::<Vec<_>>().join(" ")
}

fn marked(script: &Script, resident: Option<Resident>) -> String {
    let Some(resident) = resident else { return String::new() };
    let name = script.name(resident.page);
    let sign = match resident {
        Resident { is_dirty: true, .. } => "*",
        Resident { is_read_ahead: true, .. } => "+",
        _ => "",
    };
    match resident.pins {
        0 => format!("{name}{sign}"),
        1 => format!("{name}{sign}^"),
        pins => format!("{name}{sign}^{pins}"),
    }
}

/// "queue, newest first: C (count 2), B, A".
fn list(script: &Script, section: &Section) -> String {
    if is_empty_list(section) {
        return format!("{}: none", section.title);
    }
    let entries = section.entries.iter().map(|entry| match entry.note.as_str() {
        "" => script.name(entry.page).into_owned(),
        note => format!("{} ({note})", script.name(entry.page)),
    });
    let entries = entries.collect::<Vec<_>>().join(", ");
    if entries.is_empty() { section.title.clone() } else { format!("{}: {entries}", section.title) }
}
