//! A chart as part of a page: caption, plots, legend, and the numbers behind them.

use maud::{Markup, html};

use super::asset::Asset;
use super::axis::Scale;
use super::chart::{Chart, Line};
use super::line_styles::LineStyles;
use super::svg::{self, PlotSize};

pub(super) const ASSET: Asset = Asset {
    style: concat!(include_str!("plot.css"), include_str!("figure.css")),
    script: include_str!("figure.js"),
};

/// The approximate number of rows in the table of values: one for every few pixels on a phone.
const ROWS: f64 = 80.0;

pub(super) fn figure(chart: &Chart, line_styles: &mut LineStyles) -> Markup {
    html! {
        figure.chart {
            figcaption { (chart.title) }
            (svg::inline(chart, PlotSize::WIDE, line_styles))
            (svg::inline(chart, PlotSize::NARROW, line_styles))
            ul.legend aria-label="Lines to show" { @for line in &chart.lines {
                li { label {
                    input type="checkbox" checked autocomplete="off";
                    svg.plot viewBox="0 0 320 100" aria-hidden="true" {
                        g class={ "line " (line_styles.classes(line)) } { polyline points="0,50 320,50" {} }
                    }
                    span.name { (line.name) }
                    span.value {}
                } }
            } }
            p.readout hidden { "Point at the chart to read off values." }
            details { summary { "The numbers" } (numbers(chart)) }
        }
    }
}

/// The chart as a table. The script also reads the values under the pointer from it.
fn numbers(chart: &Chart) -> Markup {
    let (scale, _) = chart.scales();
    html! {
        div.scroll tabindex="0" role="group" aria-label={ "Numbers of " (chart.title) } { table {
            thead { tr {
                th scope="col" { (chart.x.title) }
                @for line in &chart.lines { th.figure scope="col" { (line.name) } }
            } }
            tbody { @for x in row_positions(chart, scale) {
                tr data-at=(format!("{:.4}", scale.fraction(x))) {
                    th scope="row" { (chart.x.write(x)) }
                    @for line in &chart.lines { td.figure {
                        @if let Some(y) = value_at(line, x, scale) { (chart.y.write(y)) }
                    } }
                }
            } }
        } }
    }
}

/// The values of x that get a row. Marks have priority, followed by the points of the sparsest
/// lines, because denser lines are likely to have a point at the same x.
fn row_positions(chart: &Chart, scale: Scale) -> Vec<f64> {
    let mut lines: Vec<&Line> = chart.lines.iter().collect();
    lines.sort_by_key(|line| line.points.len());
    let marks = chart.marks.iter().map(|(_, point)| point);
    let ends = lines.iter().filter_map(|line| line.points.last());
    let mut row_positions = [None; ROWS as usize + 1];
    for &(x, _) in marks.chain(ends).chain(lines.iter().flat_map(|line| &line.points)) {
        row_positions[(scale.fraction(x) * ROWS).round() as usize].get_or_insert(x);
    }
    row_positions.into_iter().flatten().collect()
}

/// The line's value at `x`, without interpolation. A nearby point is accepted only if the line has
/// more points than the table has rows.
fn value_at(line: &Line, x: f64, scale: Scale) -> Option<f64> {
    let after = line.points.partition_point(|point| point.0 < x);
    let around = line.points.iter().skip(after.saturating_sub(1)).take(2);
    let distances =
        around.map(|point| ((scale.fraction(point.0) - scale.fraction(x)).abs(), point.1));
    let (distance, y) = distances.min_by(|a, b| a.0.total_cmp(&b.0))?;
    let slack = if line.points.len() > ROWS as usize { 0.5 / ROWS } else { 0.0 };
    (distance <= slack).then_some(y)
}
