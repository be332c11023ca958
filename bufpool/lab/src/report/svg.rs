//! Draws a chart with plotters.
//!
//! Each part is drawn as a layer of its own and wrapped in a group with a class, so that `plot.css`
//! decides the colours and the page can hide a line.

use std::error::Error;
use std::ops::Range;

use maud::{Markup, PreEscaped, html};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::Scale;
use super::chart::{Chart, Point};
use super::line_styles::LineStyles;

/// SVG units per pixel. Plotters rounds to whole units, so one unit per pixel makes curves ragged.
const UNIT: i32 = 10;
/// A generous mean width of a character, in pixels. There is no font available to measure.
const CHARACTER: i32 = 8;
/// A line with up to this many points marks each point, to show which values were measured.
const DOTTED: usize = 24;

type DrawResult = Result<(), Box<dyn Error>>;
type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// The size of a plot, in pixels.
#[derive(Clone, Copy)]
pub(super) struct PlotSize {
    class: &'static str,
    width: i32,
    height: i32,
    x_ticks: usize,
}

impl PlotSize {
    pub(super) const WIDE: Self = Self { class: "wide", width: 800, height: 380, x_ticks: 11 };
    /// For phones, on which the text of the wide plot would be too small to read.
    pub(super) const NARROW: Self = Self { class: "narrow", width: 340, height: 300, x_ticks: 6 };

    const LEFT: i32 = 46;
    const RIGHT: i32 = 18;
    const TOP: i32 = 36;
    const BOTTOM: i32 = 46;

    fn across(self) -> Range<i32> {
        Self::LEFT * UNIT..(self.width - Self::RIGHT) * UNIT
    }

    fn down(self) -> Range<i32> {
        Self::TOP * UNIT..(self.height - Self::BOTTOM) * UNIT
    }
}

/// The plot, for a page that gives it a title and a legend.
pub(super) fn inline(chart: &Chart, size: PlotSize, line_styles: &mut LineStyles) -> Markup {
    let across = size.across();
    html! {
        svg class={ "plot " (size.class) } role="img" aria-label=(chart.summary())
            viewBox={ "0 0 " (size.width * UNIT) " " (size.height * UNIT) }
            data-left=(across.start) data-right=(across.end)
        {
            (Plot::new(chart, size).layers(line_styles))
            line.cursor y1=(size.down().start) y2=(size.down().end) {}
        }
    }
}

impl Chart {
    /// The chart as an SVG file, with its title and legend.
    pub fn to_svg(&self) -> String {
        standalone(self)
    }
}

/// A file with title, plot and legend.
fn standalone(chart: &Chart) -> String {
    const MARGIN: i32 = 16;
    const TITLE: i32 = 44;
    const ROW: i32 = 22;
    const SAMPLE: i32 = 32;

    let size = PlotSize::WIDE;
    let mut line_styles = LineStyles::default();
    let plot = Plot::new(chart, size).layers(&mut line_styles);
    let (mut x, mut y) = (PlotSize::LEFT, size.height + ROW / 2);
    let mut legend = Vec::new();
    for line in &chart.lines {
        let width = SAMPLE + text_width(&line.name) + ROW;
        if x > PlotSize::LEFT && x + width > size.width {
            (x, y) = (PlotSize::LEFT, y + ROW);
        }
        let entry = layer(size, |area| {
            area.draw(&PathElement::new([(0, 0), (SAMPLE * UNIT, 0)], BLACK))?;
            write(area, &line.name, ((SAMPLE + 6) * UNIT, 0), HPos::Left)
        });
        legend.push(
            html! { g class={ "line " (line_styles.classes(line)) } transform=(shift(x, y)) { (entry) } },
        );
        x += width;
    }
    let (width, height) = (size.width + 2 * MARGIN, TITLE + y + ROW);
    let image = html! {
        svg.plot xmlns="http://www.w3.org/2000/svg" role="img" width=(width) height=(height)
            viewBox={ "0 0 " (width * UNIT) " " (height * UNIT) }
        {
            title { (xml_safe(&chart.title)) }
            desc { (xml_safe(&chart.summary())) }
            style { (include_str!("plot.css")) }
            rect.paper width="100%" height="100%" rx=(8 * UNIT) {}
            text.title x=(MARGIN * UNIT) y=((TITLE - 12) * UNIT) { (xml_safe(&chart.title)) }
            g transform=(shift(MARGIN, TITLE)) { (plot) @for entry in legend { (entry) } }
        }
    };
    image.0 + "\n"
}

fn shift(right: i32, down: i32) -> String {
    format!("translate({} {})", right * UNIT, down * UNIT)
}

struct Plot<'a> {
    chart: &'a Chart,
    size: PlotSize,
    x: Scale,
    y: Scale,
}

impl<'a> Plot<'a> {
    fn new(chart: &'a Chart, size: PlotSize) -> Self {
        let (x, y) = chart.scales();
        Self { chart, size, x, y }
    }

    fn layers(&self, line_styles: &mut LineStyles) -> Markup {
        html! {
            g.spans { (layer(self.size, |area| self.spans(area))) }
            g.axes { (layer(self.size, |area| self.axes(area))) }
            @for (index, line) in self.chart.lines.iter().enumerate() {
                g class={ "line " (line_styles.classes(line)) } data-line=(index) {
                    (layer(self.size, |area| self.line(area, &line.points)))
                }
            }
            g.marks { (layer(self.size, |area| self.marks(area))) }
        }
    }

    fn position(&self, (x, y): Point) -> (i32, i32) {
        let (across, down) = (self.size.across(), self.size.down());
        (self.x.map(&x, (across.start, across.end)), self.y.map(&y, (down.end, down.start)))
    }

    fn axes(&self, area: &Area<'_>) -> DrawResult {
        ChartBuilder::on(area)
            .margin_top(PlotSize::TOP * UNIT)
            .margin_right(PlotSize::RIGHT * UNIT)
            .x_label_area_size(PlotSize::BOTTOM * UNIT)
            .y_label_area_size(PlotSize::LEFT * UNIT)
            .build_cartesian_2d(self.x, self.y)?
            .configure_mesh()
            .x_labels(self.size.x_ticks)
            .y_labels(7)
            .light_line_style(TRANSPARENT)
            .set_all_tick_mark_size(4 * UNIT)
            .draw()?;
        let across = self.size.across();
        let below = ((across.start + across.end) / 2, (self.size.height - 10) * UNIT);
        write(area, &self.chart.x.caption(), below, HPos::Center)?;
        // A horizontal caption above the axis is easier to read, and leaves more space on a phone.
        write(area, &self.chart.y.caption(), (UNIT, 9 * UNIT), HPos::Left)
    }

    fn line(&self, area: &Area<'_>, points: &[Point]) -> DrawResult {
        let positions: Vec<_> = points.iter().map(|&point| self.position(point)).collect();
        area.draw(&PathElement::new(downsample(&positions), BLACK))?;
        if positions.len() <= DOTTED {
            for position in positions {
                area.draw(&Circle::new(position, 3 * UNIT, BLACK.filled()))?;
            }
        }
        Ok(())
    }

    fn spans(&self, area: &Area<'_>) -> DrawResult {
        let down = self.size.down();
        // A label goes above the plot if it fits there, or else inside it, or else is left out.
        let mut rows =
            [(down.start - 9 * UNIT, 0), (down.end - 10 * UNIT, self.size.across().start - UNIT)];
        for (label, ends) in &self.chart.spans {
            let [left, right] = ends.map(|x| self.position((x, 0.0)).0);
            let corners = [(left, down.start), (right.max(left + UNIT), down.end)];
            area.draw(&Rectangle::new(corners, BLACK.filled()))?;
            let width = text_width(label) * UNIT;
            let start = self.within((left + right - width) / 2, width);
            if let Some((y, free_from)) = rows.iter_mut().find(|row| row.1 <= start) {
                write(area, label, (start + width / 2, *y), HPos::Center)?;
                *free_from = start + width;
            }
        }
        Ok(())
    }

    fn marks(&self, area: &Area<'_>) -> DrawResult {
        let down = self.size.down();
        for (label, point) in &self.chart.marks {
            let (x, y) = self.position(*point);
            area.draw(&PathElement::new([(x, y), (x, down.end)], BLACK))?;
            area.draw(&Circle::new((x, y), 6 * UNIT, BLACK))?;
            // Put the label above and to the right, where a falling curve leaves space.
            let start = self.within(x + 8 * UNIT, text_width(label) * UNIT);
            let height = if y - down.start < 16 * UNIT { y + 18 * UNIT } else { y - 16 * UNIT };
            write(area, label, (start, height), HPos::Left)?;
        }
        Ok(())
    }

    /// Moves the `start` of a label so that all its `width` is over the plot.
    fn within(&self, start: i32, width: i32) -> i32 {
        start.min(self.size.width * UNIT - width).max(self.size.across().start)
    }
}

/// Keeps only the first, lowest, highest and last point of each pixel column. The line looks the
/// same as with all points.
fn downsample(positions: &[(i32, i32)]) -> Vec<(i32, i32)> {
    let mut kept = Vec::new();
    for column in positions.chunk_by(|a, b| a.0 / UNIT == b.0 / UNIT) {
        let top = (0..column.len()).min_by_key(|&at| column[at].1).unwrap_or(0);
        let bottom = (0..column.len()).max_by_key(|&at| column[at].1).unwrap_or(0);
        kept.extend([0, top.min(bottom), top.max(bottom), column.len() - 1].map(|at| column[at]));
    }
    kept.dedup();
    kept
}

/// The SVG elements that `draw` makes.
fn layer(size: PlotSize, draw: impl FnOnce(&Area<'_>) -> DrawResult) -> Markup {
    let mut file = String::new();
    let units = ((size.width * UNIT) as u32, (size.height * UNIT) as u32);
    draw(&SVGBackend::with_string(&mut file, units).into_drawing_area())
        .expect("drawing into a string cannot fail");
    let elements = file.split_once('>').and_then(|(_, rest)| rest.rsplit_once("</svg>"));
    PreEscaped(elements.expect("plotters wraps its drawing in an svg element").0.to_owned())
}

fn write(area: &Area<'_>, text: &str, position: (i32, i32), anchor: HPos) -> DrawResult {
    let style = TextStyle::from(("sans-serif", 16 * UNIT)).pos(Pos::new(anchor, VPos::Center));
    Ok(area.draw_text(&xml_safe(text), &style, position)?)
}

fn text_width(text: &str) -> i32 {
    text.chars().take(1000).count() as i32 * CHARACTER
}

/// Replaces control characters, most of which XML cannot represent.
fn xml_safe(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ")
}
