//! Renders the steps as an HTML page on which the reader steps forward and back.
//!
//! Every step is in the HTML, and the JavaScript only chooses which one is visible. The page can
//! therefore be read and printed without JavaScript.

use bufpool::policy::{FrameId, Resident, Section};
use maud::{Markup, html};

use super::run::{Event, Run, Step, counted, is_empty_list};
use super::script::{Operation, Script};
use super::text::{TOTALS, totals};
use crate::report::{Asset, Report};

const ASSET: Asset = Asset { style: include_str!("page.css"), script: include_str!("page.js") };

pub(super) fn report(script: &Script, runs: &[Run]) -> Report {
    let mut report = Report::new(match runs {
        [run] => format!("Step by step: {}", run.title()),
        _ => "Step by step, side by side".to_owned(),
    });
    let stepper = html! {
        div.stepper {
            (controls(script.requests.len()))
            (timeline(script, runs))
            @for number in 0..=script.requests.len() {
                section.step {
                    h2 { (heading(script, number)) }
                    div.pools { @for run in runs { (pool(script, run, number)) } }
                }
            }
        }
    };
    let rows: Vec<_> =
        runs.iter().map(|run| totals(run).map(|cell| cell.human_readable()).into()).collect();
    report.block(stepper, ASSET).heading("After the last step").grid(&TOTALS, &rows);
    report
}

fn heading(script: &Script, number: usize) -> String {
    let Some(index) = number.checked_sub(1) else { return "Before the first request".to_owned() };
    format!(
        "Step {number} of {}: {}",
        script.requests.len(),
        script.describe(script.requests[index])
    )
}

fn controls(steps: usize) -> Markup {
    html! {
        nav.controls aria-label="Steps" hidden {
            button.back type="button" aria-keyshortcuts="ArrowLeft" title="Left arrow key" { "← Back" }
            input type="range" min="0" max=(steps) value="0" aria-label="Step" autocomplete="off";
            button.next type="button" aria-keyshortcuts="ArrowRight" title="Right arrow key" { "Next →" }
            p.spoken aria-live="polite" {}
        }
    }
}

/// A table with a column for each request, and a row of results for each pool.
fn timeline(script: &Script, runs: &[Run]) -> Markup {
    html! {
        div.scroll.timeline tabindex="0" role="group" aria-label="Requests and their results" { table {
            thead { tr {
                th scope="col" { "Request" }
                @for (index, request) in script.requests.iter().enumerate() {
                    th scope="col" { button type="button" tabindex="-1" title=(heading(script, index + 1)) {
                        @if request.operation != Operation::Read { small { (request.operation.name()) " " } }
                        (script.name(request.page))
                    } }
                }
            } }
            tbody { @for run in runs { tr {
                th scope="row" { (run.label(runs)) }
                @for step in &run.steps[1..] { td { (result(step.event)) } }
            } } }
        } }
    }
}

fn result(event: Event) -> Markup {
    html! { span class={ "result " (event.name()) } { (event.name()) } }
}

fn pool(script: &Script, run: &Run, number: usize) -> Markup {
    let step = &run.steps[number];
    html! {
        article.pool {
            header { h3 { (run.title()) } @if number > 0 { (result(step.event)) } }
            ol.frames start="0" aria-label="Frames" {
                @for (id, &resident) in step.frames.iter().enumerate() { (frame(script, step, id, resident)) }
            }
            p.explanation { (step.explanation) }
            dl { @for section in &step.state { (list(script, section, step)) } }
            p.totals {
                (counted(step.stats.hits, "hit", "hits")) ", "
                (counted(step.stats.misses, "miss", "misses")) ", "
                (counted(step.stats.write_backs, "write-back", "write-backs"))
            }
        }
    }
}

fn frame(script: &Script, step: &Step, id: FrameId, resident: Option<Resident>) -> Markup {
    let outcome = step.event.outcome().filter(|outcome| outcome.frame == id);
    let class = if resident.is_none() { Some("empty") } else { outcome.map(|_| step.event.name()) };
    html! {
        li class=[class] {
            @if let Some(resident) = resident {
                b { (script.name(resident.page)) }
                @if let Some(victim) = outcome.and_then(|outcome| outcome.evicted) {
                    small { "was " s { (script.name(victim)) } }
                }
                @if resident.is_dirty { small.dirty { "dirty" } }
                @if resident.is_read_ahead { small { "read ahead" } }
                @if resident.pins > 0 { small.pinned { (counted(resident.pins.into(), "pin", "pins")) } }
            } @else { small { "empty" } }
        }
    }
}

fn list(script: &Script, section: &Section, step: &Step) -> Markup {
    let is_ghost = |page| !step.frames.iter().flatten().any(|resident| resident.page == page);
    html! {
        dt { (section.title) @if is_empty_list(section) { ": none" } }
        dd { @for entry in &section.entries {
            span.ghost[is_ghost(entry.page)] {
                (script.name(entry.page))
                @if !entry.note.is_empty() { " " small { (entry.note) } }
            }
        } }
    }
}
