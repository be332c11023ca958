//! Axes: their extent, their ticks, and how their values are written.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};
use plotters::coord::types::RangedCoordf64;

use crate::units::grouped;

/// One axis of a [`Chart`](super::Chart). It is as long as the data needs.
#[derive(Clone, Debug)]
pub struct Axis {
    pub(super) title: String,
    unit: Unit,
    log: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Unit {
    Count,
    Share,
    Number,
}

impl Axis {
    /// An axis of whole numbers, such as frames or requests.
    pub fn count(title: impl Into<String>) -> Self {
        Self { title: title.into(), unit: Unit::Count, log: false }
    }

    /// Values from 0 to 1, shown as percentages.
    pub fn share(title: impl Into<String>) -> Self {
        Self { title: title.into(), unit: Unit::Share, log: false }
    }

    /// Any other quantity, such as seconds. Put the unit in the title.
    pub fn number(title: impl Into<String>) -> Self {
        Self { title: title.into(), unit: Unit::Number, log: false }
    }

    /// Makes the axis logarithmic. Points that are not above 0 are then left out.
    #[must_use]
    pub fn log(self) -> Self {
        Self { log: true, ..self }
    }

    pub(super) fn can_show(&self, value: f64) -> bool {
        value.is_finite() && (!self.log || value > 0.0)
    }

    pub(super) fn caption(&self) -> String {
        if self.log { format!("{} (log scale)", self.title) } else { self.title.clone() }
    }

    /// Formats `value` for a table.
    pub(super) fn write(&self, value: f64) -> String {
        match self.unit {
            Unit::Share => format!("{:.1}%", value * 100.0),
            _ if value < 1000.0 => significant(value),
            Unit::Count | Unit::Number => grouped(value.round() as u64),
        }
    }

    /// A scale that just covers `values`, and 0 unless it is logarithmic.
    pub(super) fn scale(&self, values: impl Iterator<Item = f64>) -> Scale {
        let (low, high) = values
            .filter(|&value| self.can_show(value))
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| {
                (low.min(value), high.max(value))
            });
        let (low, high) = match self.log {
            true if low < high => (low, high),
            true if low == high => (low / 2.0, high * 2.0),
            true => (1.0, 10.0),
            false if low.min(0.0) < high => (low.min(0.0), high),
            false => (low.min(0.0), 1.0),
        };
        Scale { low, high, unit: self.unit, log: self.log }
    }
}

/// An axis fitted to its data.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scale {
    low: f64,
    high: f64,
    unit: Unit,
    log: bool,
}

impl Scale {
    /// Lengthens the scale to a round number, so that the highest point has a tick above it.
    pub(super) fn rounded_up(self) -> Self {
        let decade = 10_f64.powf(self.high.log10().floor());
        let round = [1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0].map(|step| step * decade);
        Self { high: round.into_iter().find(|&top| top >= self.high).unwrap_or(self.high), ..self }
    }

    /// How far along the axis `value` is, from 0 to 1.
    pub(super) fn fraction(&self, value: f64) -> f64 {
        let along = |value: f64| if self.log { value.max(self.low).ln() } else { value };
        let fraction = (along(value) - along(self.low)) / (along(self.high) - along(self.low));
        fraction.clamp(0.0, 1.0)
    }

    /// Ticks at the powers of ten, with more between them if they fit, or fewer if they do not.
    fn log_ticks(&self, most: usize) -> Vec<f64> {
        let decades = self.low.log10().floor() as i32..=self.high.log10().ceil() as i32;
        let ticks = |steps: &[f64]| -> Vec<f64> {
            let all = decades.clone().flat_map(|n| steps.iter().map(move |s| s * 10_f64.powi(n)));
            all.filter(|tick| (self.low..=self.high).contains(tick)).collect()
        };
        let fitting = [&[1.0, 2.0, 5.0][..], &[1.0, 3.0]].map(ticks);
        fitting.into_iter().find(|ticks| ticks.len() <= most).unwrap_or_else(|| {
            let powers = ticks(&[1.0]);
            powers.iter().copied().step_by(powers.len().div_ceil(most.max(1)).max(1)).collect()
        })
    }
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (start, end): (i32, i32)) -> i32 {
        start + (self.fraction(*value) * f64::from(end - start)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let most = hint.max_num_points();
        let mut ticks = if self.log { self.log_ticks(most) } else { Vec::new() };
        if ticks.len() < 2 {
            ticks = RangedCoordf64::from(self.low..self.high).key_points(most);
        }
        ticks.retain(|tick| self.unit != Unit::Count || (tick - tick.round()).abs() < 1e-6);
        ticks
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, &value: &f64) -> String {
        if self.unit == Unit::Share {
            return format!("{}%", significant(value * 100.0));
        }
        let prefixes = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
        let (size, prefix) =
            prefixes.into_iter().find(|&(size, _)| value.abs() >= size).unwrap_or((1.0, ""));
        format!("{}{prefix}", significant(value / size))
    }
}

/// `value` to four significant digits, without trailing zeros.
fn significant(value: f64) -> String {
    format!("{value:.3e}").parse().unwrap_or(value).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: Axis, low: f64, high: f64, most: usize) -> String {
        let scale = axis.scale([low, high].into_iter());
        let ticks = scale.key_points(most);
        ticks.iter().map(|tick| scale.format_ext(tick)).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round_and_few_enough() {
        let frames = || Axis::count("").log();
        assert_eq!(labels(frames(), 10.0, 1e3, 10), "10 20 50 100 200 500 1k");
        assert_eq!(labels(frames(), 1.0, 1e8, 5), "1 100 10k 1M 100M");
        assert_eq!(labels(frames(), 600.0, 900.0, 5), "600 700 800 900");
        assert_eq!(labels(Axis::count(""), 1.0, 2.0, 10), "0 1 2");
        assert_eq!(labels(Axis::share(""), 0.3, 1.0, 6), "0% 20% 40% 60% 80% 100%");
    }
}
