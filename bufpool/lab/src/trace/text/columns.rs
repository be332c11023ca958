//! Which column of a table holds what.

use anyhow::{Result, anyhow, bail};

use super::fields::quoted;
use super::headings::{ACTION, FILE, IS_WRITE, PAGE, is_heading};
use super::layout::Layout;
use super::lines::line_label;
use super::values::{keyword, plain_action, strategy};
use crate::trace::options::{ReadOptions, is_none};

/// Indexes of a table's columns.
pub(super) struct Columns {
    /// The column of pages or of offsets.
    pub(super) address: usize,
    pub(super) size: Option<usize>,
    pub(super) files: Vec<usize>,
    pub(super) action: Option<usize>,
    /// Whether the column of actions says yes for a write and no for a read.
    pub(super) action_is_flag: bool,
    pub(super) strategy: Option<usize>,
    pub(super) ring: Option<usize>,
}

impl Columns {
    pub(super) fn of(layout: &Layout, options: &ReadOptions) -> Result<Self> {
        let table = Headings::of(layout);
        let asked = |column: &Option<String>, flag| match column.as_deref() {
            Some(column) if is_none(column) => Ok(Some(None)),
            Some(column) => table.find(column, flag).map(|index| Some(Some(index))),
            None => Ok(None),
        };
        let action = asked(&options.op_column, "--op-column")?.unwrap_or_else(|| table.action());
        let files = asked(&options.file_column, "--file-column")?;
        let address = match (&options.column, &options.offset_column) {
            (Some(column), _) => table.find(column, "--column")?,
            (_, Some(column)) => table.find(column, "--offset-column")?,
            _ => table.page(action)?,
        };
        let mut files = files.map_or_else(|| table.among(FILE), Vec::from_iter);
        files.retain(|&index| index != address);
        let holds_strategies = |&index: &usize| {
            let values = layout.column(index);
            values.iter().filter(|value| strategy(value).is_ok()).count() * 2 >= values.len()
        };
        let strategy = table.among(&["strategy"]).into_iter().find(holds_strategies);
        Ok(Self {
            address,
            size: asked(&options.size_column, "--size-column")?.flatten(),
            files,
            action: action.filter(|&index| index != address),
            action_is_flag: action.is_some_and(|index| table.among(IS_WRITE).contains(&index)),
            strategy,
            ring: strategy.and(table.among(&["ring"]).first().copied()),
        })
    }

    /// The choice of columns, in words.
    pub(super) fn describe(&self, layout: &Layout, options: &ReadOptions) -> String {
        if layout.width() == 1 {
            return "text".to_owned();
        }
        let table = Headings::of(layout);
        let address = if options.offset_column.is_some() { "offsets" } else { "pages" };
        let roles = [(address, self.address)]
            .into_iter()
            .chain(self.files.iter().map(|&index| ("files", index)));
        let roles = roles
            .chain(self.size.map(|index| ("sizes", index)))
            .chain(self.action.map(|index| ("operations", index)));
        let roles: Vec<String> =
            roles.map(|(role, index)| format!("{role} in {}", table.name(index))).collect();
        format!("csv, {}", roles.join(", "))
    }
}

pub(super) struct Headings<'a> {
    layout: &'a Layout,
    headings: Vec<&'a [u8]>,
    keywords: Vec<String>,
    width: usize,
}

impl<'a> Headings<'a> {
    /// More columns than this are neither listed in messages nor searched for operations.
    const WIDE: usize = 32;

    pub(super) fn of(layout: &'a Layout) -> Self {
        let headings = layout.headings();
        let keywords = headings.iter().map(|heading| keyword(heading)).collect();
        Self { layout, headings, keywords, width: layout.width() }
    }

    /// The columns that have one of the headings in `known`.
    pub(super) fn among(&self, known: &[&str]) -> Vec<usize> {
        (0..self.keywords.len())
            .filter(|&index| known.contains(&self.keywords[index].as_str()))
            .collect()
    }

    /// The column that `flag` gives by name or by number.
    fn find(&self, column: &str, flag: &str) -> Result<usize> {
        let number =
            column.parse::<usize>().ok().filter(|number| (1..=self.width).contains(number));
        match (number, &self.among(&[&keyword(column.as_bytes())])[..]) {
            (Some(number), _) => Ok(number - 1),
            (None, &[index]) => Ok(index),
            (None, []) => Err(self.error(&format!("there is no column `{column}` for {flag}"))),
            (None, _) => Err(self.error(&format!(
                "`{column}` is the heading of several columns, so give {flag} a number"
            ))),
        }
    }

    fn action(&self) -> Option<usize> {
        let holds_actions = |&index: &usize| {
            let values = self.layout.column(index);
            !values.is_empty() && values.iter().all(|value| plain_action(value).is_some())
        };
        let headed = [self.among(ACTION), self.among(IS_WRITE)].concat().first().copied();
        headed.or_else(|| (0..self.width.min(Self::WIDE)).find(holds_actions))
    }

    fn page(&self, action: Option<usize>) -> Result<usize> {
        let headed = PAGE.iter().map(|known| self.among(known)).find(|found| !found.is_empty());
        // A column that is known to hold something else is not the page just for being left over.
        let is_free =
            |index: usize| !self.headings.get(index).is_some_and(|heading| is_heading(heading));
        match (headed.as_deref(), self.width, action) {
            (Some(&[index]), ..) => Ok(index),
            (Some(_), ..) => {
                Err(self.error("several columns could hold the pages; choose with --column"))
            }
            (None, 1, _) if is_free(0) => Ok(0),
            (None, 2, Some(action)) if is_free(1 - action) => Ok(1 - action),
            _ if self.headings.is_empty() => bail!(
                "{}: {} starts {} columns without a header; choose the pages with --column N, or read \
                 every value as a page with --format text (see also --format arc, --offset-column, \
                 --thousands and --skip-lines)",
                line_label(self.layout.rows[0].line),
                quoted(&self.layout.rows[0].text),
                self.width,
            ),
            _ => Err(self.error(
                "which column holds the pages? Give --column, or --offset-column and --size-column \
                 for block requests",
            )),
        }
    }

    fn name(&self, index: usize) -> String {
        self.headings
            .get(index)
            .map_or_else(|| format!("column {}", index + 1), |heading| quoted(heading))
    }

    /// An error whose message ends with a list of the columns.
    pub(super) fn error(&self, why: &str) -> anyhow::Error {
        let row = self.layout.header.as_ref().unwrap_or(&self.layout.rows[0]);
        let names: Vec<String> =
            self.headings.iter().take(Self::WIDE).map(|heading| quoted(heading)).collect();
        let listing = match self.layout.header {
            Some(_) => format!("the columns are {}", names.join(", ")),
            None => format!("there is no header, so the columns are numbered 1 to {}", self.width),
        };
        anyhow!("{}: {why} ({listing})", line_label(row.line))
    }
}
