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
use super::pens::Pens;

/// Units to a pixel. Plotters rounds to whole units, which at one to a pixel makes curves ragged.
const UNIT: i32 = 10;
/// A generous mean width of a character, in pixels. No font is at hand to measure.
const CHARACTER: i32 = 8;
/// Up to this many points, a line shows each of them, since what lies between was not measured.
const DOTTED: usize = 24;

type Drawn = Result<(), Box<dyn Error>>;
type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// The size of a plot, in pixels.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    class: &'static str,
    width: i32,
    height: i32,
    x_ticks: usize,
}

impl Shape {
    pub(super) const WIDE: Self = Self { class: "wide", width: 800, height: 380, x_ticks: 11 };
    /// For phones, where the wide one would shrink its text past reading.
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
pub(super) fn inline(chart: &Chart, shape: Shape, pens: &mut Pens) -> Markup {
    let across = shape.across();
    html! {
        svg class={ "plot " (shape.class) } role="img" aria-label=(chart.summary())
            viewBox={ "0 0 " (shape.width * UNIT) " " (shape.height * UNIT) }
            data-left=(across.start) data-right=(across.end)
        {
            (Plot::new(chart, shape).layers(pens))
            line.cursor y1=(shape.down().start) y2=(shape.down().end) {}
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

    let shape = Shape::WIDE;
    let mut pens = Pens::default();
    let plot = Plot::new(chart, shape).layers(&mut pens);
    let (mut x, mut y) = (Shape::LEFT, shape.height + ROW / 2);
    let mut legend = Vec::new();
    for line in &chart.lines {
        let width = SAMPLE + text_width(&line.name) + ROW;
        if x > Shape::LEFT && x + width > shape.width {
            (x, y) = (Shape::LEFT, y + ROW);
        }
        let entry = layer(shape, |area| {
            area.draw(&PathElement::new([(0, 0), (SAMPLE * UNIT, 0)], BLACK))?;
            write(area, &line.name, ((SAMPLE + 6) * UNIT, 0), HPos::Left)
        });
        legend.push(
            html! { g class={ "line " (pens.classes(line)) } transform=(shift(x, y)) { (entry) } },
        );
        x += width;
    }
    let (width, height) = (shape.width + 2 * MARGIN, TITLE + y + ROW);
    let image = html! {
        svg.plot xmlns="http://www.w3.org/2000/svg" role="img" width=(width) height=(height)
            viewBox={ "0 0 " (width * UNIT) " " (height * UNIT) }
        {
            title { (legal(&chart.title)) }
            desc { (legal(&chart.summary())) }
            style { (include_str!("plot.css")) }
            rect.paper width="100%" height="100%" rx=(8 * UNIT) {}
            text.title x=(MARGIN * UNIT) y=((TITLE - 12) * UNIT) { (legal(&chart.title)) }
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
    shape: Shape,
    x: Scale,
    y: Scale,
}

impl<'a> Plot<'a> {
    fn new(chart: &'a Chart, shape: Shape) -> Self {
        let (x, y) = chart.scales();
        Self { chart, shape, x, y }
    }

    fn layers(&self, pens: &mut Pens) -> Markup {
        html! {
            g.spans { (layer(self.shape, |area| self.spans(area))) }
            g.axes { (layer(self.shape, |area| self.axes(area))) }
            @for (index, line) in self.chart.lines.iter().enumerate() {
                g class={ "line " (pens.classes(line)) } data-line=(index) {
                    (layer(self.shape, |area| self.line(area, &line.points)))
                }
            }
            g.marks { (layer(self.shape, |area| self.marks(area))) }
        }
    }

    fn place(&self, (x, y): Point) -> (i32, i32) {
        let (across, down) = (self.shape.across(), self.shape.down());
        (self.x.map(&x, (across.start, across.end)), self.y.map(&y, (down.end, down.start)))
    }

    fn axes(&self, area: &Area<'_>) -> Drawn {
        ChartBuilder::on(area)
            .margin_top(Shape::TOP * UNIT)
            .margin_right(Shape::RIGHT * UNIT)
            .x_label_area_size(Shape::BOTTOM * UNIT)
            .y_label_area_size(Shape::LEFT * UNIT)
            .build_cartesian_2d(self.x, self.y)?
            .configure_mesh()
            .x_labels(self.shape.x_ticks)
            .y_labels(7)
            .light_line_style(TRANSPARENT)
            .set_all_tick_mark_size(4 * UNIT)
            .draw()?;
        let across = self.shape.across();
        let below = ((across.start + across.end) / 2, (self.shape.height - 10) * UNIT);
        write(area, &self.chart.x.caption(), below, HPos::Center)?;
        // Level and above the axis: easier to read than on its side, and it leaves a phone more room.
        write(area, &self.chart.y.caption(), (UNIT, 9 * UNIT), HPos::Left)
    }

    fn line(&self, area: &Area<'_>, points: &[Point]) -> Drawn {
        let places: Vec<_> = points.iter().map(|&point| self.place(point)).collect();
        area.draw(&PathElement::new(thin(&places), BLACK))?;
        if places.len() <= DOTTED {
            for place in places {
                area.draw(&Circle::new(place, 3 * UNIT, BLACK.filled()))?;
            }
        }
        Ok(())
    }

    fn spans(&self, area: &Area<'_>) -> Drawn {
        let down = self.shape.down();
        // A label goes above the plot or, with no room there, inside. Failing that it is left out.
        let mut rows =
            [(down.start - 9 * UNIT, 0), (down.end - 10 * UNIT, self.shape.across().start - UNIT)];
        for (label, ends) in &self.chart.spans {
            let [left, right] = ends.map(|x| self.place((x, 0.0)).0);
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

    fn marks(&self, area: &Area<'_>) -> Drawn {
        let down = self.shape.down();
        for (label, point) in &self.chart.marks {
            let (x, y) = self.place(*point);
            area.draw(&PathElement::new([(x, y), (x, down.end)], BLACK))?;
            area.draw(&Circle::new((x, y), 6 * UNIT, BLACK))?;
            // Above and to the right, where a falling curve leaves room.
            let start = self.within(x + 8 * UNIT, text_width(label) * UNIT);
            let height = if y - down.start < 16 * UNIT { y + 18 * UNIT } else { y - 16 * UNIT };
            write(area, label, (start, height), HPos::Left)?;
        }
        Ok(())
    }

    /// Moves the `start` of a label so that all its `width` is over the plot.
    fn within(&self, start: i32, width: i32) -> i32 {
        start.min(self.shape.width * UNIT - width).max(self.shape.across().start)
    }
}

/// Keeps the first, lowest, highest and last point of each column of pixels, which draws the same.
fn thin(places: &[(i32, i32)]) -> Vec<(i32, i32)> {
    let mut kept = Vec::new();
    for column in places.chunk_by(|a, b| a.0 / UNIT == b.0 / UNIT) {
        let top = (0..column.len()).min_by_key(|&at| column[at].1).unwrap_or(0);
        let bottom = (0..column.len()).max_by_key(|&at| column[at].1).unwrap_or(0);
        kept.extend([0, top.min(bottom), top.max(bottom), column.len() - 1].map(|at| column[at]));
    }
    kept.dedup();
    kept
}

/// The SVG elements that `draw` makes.
fn layer(shape: Shape, draw: impl FnOnce(&Area<'_>) -> Drawn) -> Markup {
    let mut file = String::new();
    let size = ((shape.width * UNIT) as u32, (shape.height * UNIT) as u32);
    draw(&SVGBackend::with_string(&mut file, size).into_drawing_area())
        .expect("drawing into a string cannot fail");
    let elements = file.split_once('>').and_then(|(_, rest)| rest.rsplit_once("</svg>"));
    PreEscaped(elements.expect("plotters wraps its drawing in an svg element").0.to_owned())
}

fn write(area: &Area<'_>, text: &str, place: (i32, i32), anchor: HPos) -> Drawn {
    let style = TextStyle::from(("sans-serif", 16 * UNIT)).pos(Pos::new(anchor, VPos::Center));
    Ok(area.draw_text(&legal(text), &style, place)?)
}

fn text_width(text: &str) -> i32 {
    text.chars().take(1000).count() as i32 * CHARACTER
}

/// XML has no way to write most control characters.
fn legal(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ")
}
