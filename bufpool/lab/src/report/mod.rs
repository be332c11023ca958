//! HTML reports: one page, in one file, that needs no network.

mod asset;
mod axis;
mod chart;
mod figure;
mod line_styles;
mod svg;

use std::path::Path;

use anyhow::Context;
use maud::{DOCTYPE, Markup, PreEscaped, html};

pub(crate) use self::asset::Asset;
pub use self::axis::Axis;
pub use self::chart::Chart;

use self::line_styles::LineStyles;

/// A content security policy that stops the browser from fetching anything.
const NO_NETWORK: &str =
    "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:";

/// An HTML page, built from top to bottom. All text is escaped.
#[derive(Debug)]
pub struct Report {
    title: String,
    body: String,
    line_styles: LineStyles,
    /// Style sheets and scripts, each included once and only if the page needs it.
    assets: Vec<Asset>,
}

impl Report {
    /// A page with nothing but its title.
    pub fn new(title: impl Into<String>) -> Self {
        Self {
            title: title.into(),
            body: String::new(),
            line_styles: LineStyles::default(),
            assets: Vec::new(),
        }
    }

    /// Starts a section.
    pub fn heading(&mut self, text: impl AsRef<str>) -> &mut Self {
        self.push(html! { h2 { (text.as_ref()) } })
    }

    /// Adds a paragraph. What stands between a pair of backticks is set as code.
    pub fn sentence(&mut self, text: impl AsRef<str>) -> &mut Self {
        self.push(html! { p { (prose(text.as_ref())) } })
    }

    /// Adds a command line, or other text whose spacing matters.
    pub fn code(&mut self, text: impl AsRef<str>) -> &mut Self {
        self.push(html! { pre { code { (text.as_ref()) } } })
    }

    /// Adds a table of text. Columns that hold only figures are aligned to the right.
    pub fn grid(&mut self, headers: &[impl AsRef<str>], rows: &[Vec<String>]) -> &mut Self {
        let is_figure = |cell: &String| {
            let mut text = cell.trim_start_matches(['+', '-', '<', '>', '~']).chars();
            text.next().is_none_or(|first| first.is_ascii_digit())
        };
        let right: Vec<bool> = (0..headers.len())
            .map(|column| {
                column > 0 && rows.iter().filter_map(|row| row.get(column)).all(is_figure)
            })
            .collect();
        let names = headers.iter().map(AsRef::as_ref).collect::<Vec<_>>();
        self.push(html! {
            div.scroll tabindex="0" role="group" aria-label={ "Table of " (names.join(", ")) } {
                table {
                    thead { tr { @for (name, &right) in names.iter().zip(&right) {
                        th.figure[right] scope="col" { (name) }
                    } } }
                    tbody { @for row in rows { tr {
                        @for (column, (cell, &right)) in row.iter().zip(&right).enumerate() {
                            @if column == 0 { th scope="row" { (cell) } }
                            @else { td.figure[right] { (cell) } }
                        }
                    } } }
                }
            }
        })
    }

    /// Adds a chart. Lines of the same name look the same in all the charts of a page.
    pub fn chart(&mut self, chart: &Chart) -> &mut Self {
        let figure = figure::figure(chart, &mut self.line_styles);
        self.block(figure, figure::ASSET)
    }

    /// Adds markup that has a style sheet and a script of its own.
    pub(crate) fn block(&mut self, markup: Markup, asset: Asset) -> &mut Self {
        if !self.assets.contains(&asset) {
            self.assets.push(asset);
        }
        self.push(markup)
    }

    fn push(&mut self, markup: Markup) -> &mut Self {
        self.body.push_str(&markup.0);
        self.body.push('\n');
        self
    }

    /// The whole page.
    pub fn to_html(&self) -> String {
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta http-equiv="Content-Security-Policy" content=(NO_NETWORK);
                    link rel="icon" href="data:,";
                    title { (self.title) }
                    style {
                        (PreEscaped(include_str!("page.css")))
                        @for asset in &self.assets { (PreEscaped(asset.style)) }
                    }
                }
                body {
                    main { h1 { (breakable(&self.title)) } (PreEscaped(&self.body)) }
                    footer { "Made by bufpool " (env!("CARGO_PKG_VERSION")) }
                    @for asset in &self.assets { script { (PreEscaped(asset.script)) } }
                }
            }
        };
        page.0
    }

    /// Writes the page to `path`, in place of what was there.
    ///
    /// # Errors
    /// If the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> anyhow::Result<()> {
        let path = path.as_ref();
        std::fs::write(path, self.to_html())
            .with_context(|| format!("cannot write the report to {}", path.display()))
    }
}

/// Text that may wrap after each part of a path or of `name:key=value`, rather than mid-word.
fn breakable(text: &str) -> Markup {
    let mut parts = text.split_inclusive([':', '/']);
    html! { (parts.next().unwrap_or("")) @for part in parts { @if !part.starts_with(' ') { wbr; } (part) } }
}

/// Text in which paired backticks mark code.
fn prose(text: &str) -> Markup {
    let paired = text.matches('`').count().is_multiple_of(2);
    html! {
        @if paired {
            @for (index, part) in text.split('`').enumerate() {
                @if index % 2 == 1 { code { (part) } } @else { (breakable(part)) }
            }
        } @else { (text) }
    }
}
