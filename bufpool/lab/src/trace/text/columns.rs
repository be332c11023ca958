//! Which column of a table holds what.

use anyhow::{Result, anyhow, bail};

use super::fields::shown;
use super::headings::{ACTION, FILE, IS_WRITE, PAGE, is_heading};
use super::lines::place;
use super::shape::Shape;
use super::values::{keyword, plain_action, strategy};
use crate::trace::options::{ReadOptions, is_none};

/// Indexes of a table's columns.
pub(super) struct Columns {
    /// Of pages, or of offsets.
    pub(super) place: usize,
    pub(super) size: Option<usize>,
    pub(super) files: Vec<usize>,
    pub(super) action: Option<usize>,
    /// Whether the column of actions says yes for a write and no for a read.
    pub(super) action_is_flag: bool,
    pub(super) strategy: Option<usize>,
    pub(super) ring: Option<usize>,
}

impl Columns {
    pub(super) fn of(shape: &Shape, options: &ReadOptions) -> Result<Self> {
        let table = Headings::of(shape);
        let asked = |column: &Option<String>, flag| match column.as_deref() {
            Some(column) if is_none(column) => Ok(Some(None)),
            Some(column) => table.find(column, flag).map(|index| Some(Some(index))),
            None => Ok(None),
        };
        let action = asked(&options.op_column, "--op-column")?.unwrap_or_else(|| table.action());
        let files = asked(&options.file_column, "--file-column")?;
        let place = match (&options.column, &options.offset_column) {
            (Some(column), _) => table.find(column, "--column")?,
            (_, Some(column)) => table.find(column, "--offset-column")?,
            _ => table.page(action)?,
        };
        let mut files = files.map_or_else(|| table.among(FILE), Vec::from_iter);
        files.retain(|&index| index != place);
        let holds_strategies = |&index: &usize| {
            let values = shape.column(index);
            values.iter().filter(|value| strategy(value).is_ok()).count() * 2 >= values.len()
        };
        let strategy = table.among(&["strategy"]).into_iter().find(holds_strategies);
        Ok(Self {
            place,
            size: asked(&options.size_column, "--size-column")?.flatten(),
            files,
            action: action.filter(|&index| index != place),
            action_is_flag: action.is_some_and(|index| table.among(IS_WRITE).contains(&index)),
            strategy,
            ring: strategy.and(table.among(&["ring"]).first().copied()),
        })
    }

    /// The choice of columns, in words.
    pub(super) fn describe(&self, shape: &Shape, options: &ReadOptions) -> String {
        if shape.width() == 1 {
            return "text".to_owned();
        }
        let table = Headings::of(shape);
        let place = if options.offset_column.is_some() { "offsets" } else { "pages" };
        let roles = [(place, self.place)]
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
    shape: &'a Shape,
    headings: Vec<&'a [u8]>,
    keywords: Vec<String>,
    width: usize,
}

impl<'a> Headings<'a> {
    /// More columns than this are neither listed in messages nor searched for operations.
    const WIDE: usize = 32;

    pub(super) fn of(shape: &'a Shape) -> Self {
        let headings = shape.headings();
        let keywords = headings.iter().map(|heading| keyword(heading)).collect();
        Self { shape, headings, keywords, width: shape.width() }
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
            (None, []) => Err(self.refuse(&format!("there is no column `{column}` for {flag}"))),
            (None, _) => {
                Err(self
                    .refuse(&format!("`{column}` heads several columns, so give {flag} a number")))
            }
        }
    }

    fn action(&self) -> Option<usize> {
        let holds_actions = |&index: &usize| {
            let values = self.shape.column(index);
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
                Err(self.refuse("several columns could hold the pages; choose with --column"))
            }
            (None, 1, _) if is_free(0) => Ok(0),
            (None, 2, Some(action)) if is_free(1 - action) => Ok(1 - action),
            _ if self.headings.is_empty() => bail!(
                "{}: {} starts {} columns without a header; choose the pages with --column N, or read \
                 every value as a page with --format text (see also --format arc, --offset-column, \
                 --thousands and --skip-lines)",
                place(self.shape.rows[0].line),
                shown(&self.shape.rows[0].text),
                self.width,
            ),
            _ => Err(self.refuse(
                "which column holds the pages? Give --column, or --offset-column and --size-column \
                 for block requests",
            )),
        }
    }

    fn name(&self, index: usize) -> String {
        self.headings
            .get(index)
            .map_or_else(|| format!("column {}", index + 1), |heading| shown(heading))
    }

    /// An error that goes on to list the columns.
    pub(super) fn refuse(&self, why: &str) -> anyhow::Error {
        let row = self.shape.header.as_ref().unwrap_or(&self.shape.rows[0]);
        let names: Vec<String> =
            self.headings.iter().take(Self::WIDE).map(|heading| shown(heading)).collect();
        let listing = match self.shape.header {
            Some(_) => format!("the columns are {}", names.join(", ")),
            None => format!("there is no header, so the columns go by 1 to {}", self.width),
        };
        anyhow!("{}: {why} ({listing})", place(row.line))
    }
}
