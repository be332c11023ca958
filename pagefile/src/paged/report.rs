//! What verifying a file finds.

use std::fmt;
use std::ops::Range;

/// The outcome of [`PageFile::verify`](crate::PageFile::verify) or [`PageFile::salvage`](crate::PageFile::salvage).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The size of a page in bytes.
    pub page_size: usize,
    /// One more than the highest page number, free pages included.
    pub page_count: u64,
    /// How many pages are not free.
    pub allocated_pages: u64,
    /// How many of those hold data, and so were checked. After a salvage, how many were rescued.
    pub written_pages: u64,
    /// The id that the creating application gave the file, or 0.
    pub application_id: u32,
    /// The application's version of the file, or 0.
    pub application_version: u32,
    /// All that is wrong. Neighbours with the same problem are one entry.
    pub damage: Vec<Damage>,
}

impl Report {
    /// Whether no damage was found, not even such as opening would repair.
    pub fn is_sound(&self) -> bool {
        self.damage.is_empty()
    }
}

/// One thing that is wrong with a file.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Damage {
    /// Where it is.
    pub place: Place,
    /// What it is, in words that a later release may change.
    pub problem: String,
    /// Whether a whole copy exists, from which opening the file repairs it. A crash leaves such.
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
    /// The allocation map of these pages.
    Map(Range<u64>),
    /// These pages.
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

/// Collects damage, merging neighbours.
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
