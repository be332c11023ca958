//! The report that verifying or salvaging a file produces.

use std::fmt;
use std::ops::Range;

/// The outcome of [`PageFile::verify`](crate::PageFile::verify) or
/// [`PageFile::salvage`](crate::PageFile::salvage).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The size of a page in bytes.
    pub page_size: usize,
    /// The number of pages, including free ones. This is one more than the highest page number.
    pub page_count: u64,
    /// The number of pages that are not free.
    pub allocated_pages: u64,
    /// The number of allocated pages that have been written, and that were therefore checked. After
    /// a salvage, this is the number of pages that were copied to the new file.
    pub written_pages: u64,
    /// The application id that the file was created with, or 0 if it has none.
    pub application_id: u32,
    /// The file's application version, or 0 if it has none.
    pub application_version: u32,
    /// All the damage that was found. Adjacent pages with the same problem share one entry.
    pub damage: Vec<Damage>,
}

impl Report {
    /// Returns true if no damage was found at all. Damage that opening would repair makes this
    /// false too.
    pub fn is_sound(&self) -> bool {
        self.damage.is_empty()
    }
}

/// One problem that was found in a file.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Damage {
    /// The part of the file that is damaged.
    pub place: Place,
    /// A description of the problem for people to read. A later release may change the wording.
    pub problem: String,
    /// Whether an intact copy exists, from which opening the file for writing repairs the damage. A
    /// crash normally leaves only repairable damage.
    pub is_repairable: bool,
}

/// A part of a file.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Place {
    /// The file as a whole.
    File,
    /// The header.
    Header,
    /// The allocation map of the pages in this range.
    Map(Range<u64>),
    /// The pages in this range.
    Pages(Range<u64>),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File => f.write_str("file"),
            Self::Header => f.write_str("header"),
            Self::Map(pages) => write!(f, "map of {}", Self::Pages(pages.clone())),
            Self::Pages(pages) => match pages.end.saturating_sub(1) {
                last if last <= pages.start => write!(f, "page {}", pages.start),
                last => write!(f, "pages {} to {last}", pages.start),
            },
        }
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let note =
            if self.is_repairable { "; opening the file for writing repairs it" } else { "" };
        write!(f, "{}: {}{note}", self.place, self.problem)
    }
}

/// Collects damage, and merges the entries of adjacent pages that have the same problem.
#[derive(Clone, Default)]
pub(super) struct DamageList(pub(super) Vec<Damage>);

impl DamageList {
    pub(super) fn add(&mut self, place: Place, problem: impl Into<String>) {
        self.push(Damage { place, problem: problem.into(), is_repairable: false });
    }

    pub(super) fn add_repairable(&mut self, place: Place, problem: String) {
        self.push(Damage { place, problem, is_repairable: true });
    }

    fn push(&mut self, new: Damage) {
        if let Some(last) = self.0.last_mut()
            && (&last.problem, last.is_repairable) == (&new.problem, new.is_repairable)
            && let (Place::Map(old), Place::Map(more)) | (Place::Pages(old), Place::Pages(more)) =
                (&mut last.place, &new.place)
            && old.end == more.start
        {
            old.end = more.end;
        } else {
            self.0.push(new);
        }
    }
}
