//! Results as a human-readable table, or as CSV or JSON.

use std::fmt::Display;
use std::io;

use serde_json::{Map, Value};

use super::stdio::{print, printable};
use crate::report::Report;
use crate::units::grouped;

/// The values of `--output`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Output {
    #[default]
    Table,
    Csv,
    Json,
}

/// One value of a [`Table`].
#[derive(Clone, Debug, PartialEq)]
pub enum Cell {
    Text(String),
    /// A count, shown as `1,234`.
    Count(u64),
    /// A ratio from 0 to 1, shown as `12.3%`.
    Ratio(f64),
    /// A measurement, and the number of decimals to show.
    Number(f64, usize),
    Empty,
}

impl Cell {
    pub fn text(text: impl Display) -> Self {
        Self::Text(text.to_string())
    }

    /// The cell as it appears in a human-readable table.
    pub fn human_readable(&self) -> String {
        match *self {
            Self::Text(ref text) => printable(text),
            Self::Count(count) => grouped(count),
            Self::Ratio(ratio) if ratio.is_finite() => format!("{:.1}%", ratio * 100.0),
            Self::Number(number, decimals) if number.is_finite() => format!("{number:.decimals$}"),
            _ => "-".to_owned(),
        }
    }

    fn for_csv(&self) -> String {
        match self.for_json() {
            // A spreadsheet would run this as a formula.
            Value::String(text) if text.starts_with(['=', '+', '-', '@', '\t', '\r']) => {
                format!("'{text}")
            }
            Value::String(text) => text,
            Value::Null => String::new(),
            number if number.is_f64() => number.as_f64().unwrap_or_default().to_string(),
            number => number.to_string(),
        }
    }

    fn for_json(&self) -> Value {
        match *self {
            Self::Text(ref text) => text.as_str().into(),
            Self::Count(count) => count.into(),
            Self::Ratio(number) | Self::Number(number, _) => ((number * 1e6).round() / 1e6).into(),
            Self::Empty => Value::Null,
        }
    }
}

/// Rows under named columns, with metadata for the JSON output.
#[derive(Clone, Debug, Default)]
pub struct Table {
    columns: Vec<(String, String)>,
    rows: Vec<Vec<Cell>>,
    metadata: Map<String, Value>,
    above: Vec<String>,
    below: Vec<String>,
}

impl Table {
    /// Each column is a pair of its key in CSV and JSON and its heading in the human-readable
    /// table. A column with an empty heading appears only in CSV and JSON.
    pub fn new<'a>(columns: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let columns = columns.into_iter().map(|(key, head)| (key.into(), head.into())).collect();
        Self { columns, ..Self::default() }
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = Cell>) {
        let cells: Vec<Cell> = cells.into_iter().collect();
        assert_eq!(cells.len(), self.columns.len(), "a row has a cell for each column");
        self.rows.push(cells);
    }

    /// Adds a member to the JSON object, beside `rows`.
    pub fn metadata(&mut self, key: &str, value: impl Into<Value>) {
        self.metadata.insert(key.to_owned(), value.into());
    }

    /// Adds a line above the human-readable table.
    pub fn above(&mut self, line: impl Display) {
        self.above.push(printable(&line.to_string()));
    }

    /// Adds a line below the human-readable table.
    pub fn below(&mut self, line: impl Display) {
        self.below.push(printable(&line.to_string()));
    }

    /// Writes the table to standard output.
    pub fn print(&self, output: Output) -> io::Result<()> {
        print(self.render(output))
    }

    pub fn render(&self, output: Output) -> String {
        match output {
            Output::Table => self.human_readable(),
            Output::Csv => self.for_csv(),
            Output::Json => format!("{:#}\n", self.for_json()),
        }
    }

    /// Adds the human-readable table, without the lines above and below it, to a report.
    pub fn add_to(&self, report: &mut Report) {
        let shown = || (0..self.columns.len()).filter(|&index| !self.columns[index].1.is_empty());
        let headings: Vec<&str> = shown().map(|index| self.columns[index].1.as_str()).collect();
        let texts = |row: &Vec<Cell>| shown().map(|index| row[index].human_readable()).collect();
        report.grid(&headings, &self.rows.iter().map(texts).collect::<Vec<_>>());
    }

    fn human_readable(&self) -> String {
        let mut lines = vec![String::new(); self.rows.len() + 1];
        for (index, (_, heading)) in self.columns.iter().enumerate() {
            if heading.is_empty() {
                continue;
            }
            let cells = || self.rows.iter().map(|row| &row[index]);
            let is_text = cells().any(|cell| matches!(cell, Cell::Text(_)));
            let texts: Vec<String> =
                [heading.clone()].into_iter().chain(cells().map(Cell::human_readable)).collect();
            let width = texts.iter().map(|text| text.chars().count()).max().unwrap_or(0);
            for (line, text) in lines.iter_mut().zip(texts) {
                let padding = " ".repeat(width - text.chars().count());
                line.extend(if is_text {
                    [&text, &padding, "  "]
                } else {
                    [&padding, &text, "  "]
                });
            }
        }
        let body = if self.rows.is_empty() { &[] } else { &lines[..] };
        let paragraphs = [&self.above[..], body, &self.below[..]].into_iter();
        paragraphs
            .filter(|lines| !lines.is_empty())
            .map(|lines| lines.iter().flat_map(|line| [line.trim_end(), "\n"]).collect())
            .collect::<Vec<String>>()
            .join("\n")
    }

    fn for_csv(&self) -> String {
        const IN_MEMORY: &str = "equal rows of text are written to memory";
        let mut writer = csv::Writer::from_writer(Vec::new());
        writer.write_record(self.columns.iter().map(|(key, _)| key)).expect(IN_MEMORY);
        for row in &self.rows {
            writer.write_record(row.iter().map(Cell::for_csv)).expect(IN_MEMORY);
        }
        String::from_utf8(writer.into_inner().expect(IN_MEMORY)).expect(IN_MEMORY)
    }

    fn for_json(&self) -> Value {
        let keys = || self.columns.iter().map(|(key, _)| key.clone());
        let object = |row: &Vec<Cell>| keys().zip(row.iter().map(Cell::for_json)).collect();
        let mut document = self.metadata.clone();
        document.insert("rows".into(), self.rows.iter().map(object).map(Value::Object).collect());
        document.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> Table {
        let mut table = Table::new([("name", "Name"), ("count", "Count"), ("ratio", "")]);
        table.row([Cell::text("=1+1,\x1b"), Cell::Count(1234), Cell::Ratio(1.0 / 3.0)]);
        table.row([Cell::text("b"), Cell::Empty, Cell::Ratio(f64::NAN)]);
        table.metadata("seed", 7);
        table.below("Done.");
        table
    }

    #[test]
    fn a_table_has_aligned_columns_and_no_control_characters() {
        let expected = "Name         Count\n=1+1,\\u{1b}  1,234\nb                -\n\nDone.\n";
        assert_eq!(sample().render(Output::Table), expected);
    }

    #[test]
    fn csv_holds_no_formula() {
        let expected = "name,count,ratio\n\"'=1+1,\x1b\",1234,0.333333\nb,,\n";
        assert_eq!(sample().render(Output::Csv), expected);
    }

    #[test]
    fn json_has_the_metadata_beside_the_rows() {
        let json: Value = serde_json::from_str(&sample().render(Output::Json)).unwrap();
        assert_eq!(json["seed"], 7);
        assert_eq!(json["rows"][0]["count"], 1234);
        assert_eq!(json["rows"][1]["ratio"], Value::Null);
    }
}
