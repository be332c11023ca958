//! What a line chart shows.

use super::axis::{Axis, Scale};

/// The summary for screen readers describes this many spans, which is enough to show the pattern.
const MAX_SPANS_DESCRIBED: usize = 5;

pub(super) type Point = (f64, f64);

/// A line chart, for a [`Report`](super::Report) or as an image of its own.
#[derive(Clone, Debug)]
pub struct Chart {
    pub(super) title: String,
    pub(super) x: Axis,
    pub(super) y: Axis,
    pub(super) lines: Vec<Line>,
    pub(super) marks: Vec<(String, Point)>,
    pub(super) spans: Vec<(String, [f64; 2])>,
}

#[derive(Clone, Debug)]
pub(super) struct Line {
    pub(super) name: String,
    /// In order of x.
    pub(super) points: Vec<Point>,
    pub(super) is_bound: bool,
}

impl Chart {
    /// A chart with nothing on it yet.
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), x, y, lines: Vec::new(), marks: Vec::new(), spans: Vec::new() }
    }

    /// Adds a line through any number of points, in any order. Those that are not finite are
    /// left out.
    #[must_use]
    pub fn line(self, name: impl Into<String>, points: impl IntoIterator<Item = Point>) -> Self {
        self.with_line(name.into(), points, false)
    }

    /// Adds a grey [line](Self::line) that is a baseline for the others, such as the optimum.
    #[must_use]
    pub fn bound(self, name: impl Into<String>, points: impl IntoIterator<Item = Point>) -> Self {
        self.with_line(name.into(), points, true)
    }

    /// Circles and labels one point, such as the knee.
    #[must_use]
    pub fn mark(mut self, label: impl Into<String>, x: f64, y: f64) -> Self {
        if self.x.can_show(x) && self.y.can_show(y) {
            self.marks.push((label.into(), (x, y)));
        }
        self
    }

    /// Shades and labels a range of the x axis, such as a scan.
    #[must_use]
    pub fn span(mut self, label: impl Into<String>, from: f64, to: f64) -> Self {
        if from.is_finite() && to.is_finite() {
            self.spans.push((label.into(), [from.min(to), from.max(to)]));
        }
        self
    }

    fn with_line(
        mut self,
        name: String,
        points: impl IntoIterator<Item = Point>,
        is_bound: bool,
    ) -> Self {
        let shown = |&(x, y): &Point| self.x.can_show(x) && self.y.can_show(y);
        let mut points: Vec<Point> = points.into_iter().filter(shown).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        self.lines.push(Line { name, points, is_bound });
        self
    }

    pub(super) fn scales(&self) -> (Scale, Scale) {
        let on_lines = self.lines.iter().flat_map(|line| &line.points);
        let points = on_lines.chain(self.marks.iter().map(|(_, point)| point));
        let span_ends = self.spans.iter().flat_map(|(_, ends)| *ends);
        let x = self.x.scale(points.clone().map(|point| point.0).chain(span_ends));
        (x, self.y.scale(points.map(|point| point.1)).rounded_up())
    }

    /// Describes the chart in words, for screen readers.
    pub(super) fn summary(&self) -> String {
        let (x, y) = (&self.x, &self.y);
        let mut text = format!("{}. Line chart of {} against {}.", self.title, y.title, x.title);
        for line in &self.lines {
            let values = || line.points.iter().map(|point| point.1);
            let ends = values().next().zip(values().next_back());
            if let Some(((first, last), lowest)) = ends.zip(values().reduce(f64::min)) {
                let [first, last, lowest] = [first, last, lowest].map(|value| y.write(value));
                text += &format!(" {}: from {first} to {last}, lowest {lowest}.", line.name);
            }
        }
        for (label, point) in &self.marks {
            text += &format!(" {label}: {} at {}.", y.write(point.1), x.write(point.0));
        }
        for (label, [from, to]) in self.spans.iter().take(MAX_SPANS_DESCRIBED) {
            text += &format!(" {label}: from {} to {}.", x.write(*from), x.write(*to));
        }
        if self.spans.len() > MAX_SPANS_DESCRIBED {
            text += &format!(" {} more are shaded.", self.spans.len() - MAX_SPANS_DESCRIBED);
        }
        text
    }
}
