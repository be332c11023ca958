//! Creating, opening and verifying page files.

use std::path::Path;

use super::header::Header;
use super::recover::Survey;
use super::{PageFile, Report};
use crate::device::Disk;
use crate::limits::{self, DEFAULT_PAGE_SIZE};
use crate::options::{Access, shared_options};
use crate::{Error, ErrorKind, Result};

/// How to create or open a [`PageFile`].
///
/// ```
/// use pagefile::PageFile;
///
/// # let directory = tempfile::tempdir()?;
/// # let path = directory.path().join("table");
/// let options = PageFile::options().page_size(16384).application(u32::from_be_bytes(*b"mydb"), 1);
/// let file = options.open_or_create(&path)?;
/// assert_eq!(file.payload_size(), 16360);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct PageFileOptions {
    access: Access,
    page_size: Option<usize>,
    protects_pages: bool,
    application: Option<(u32, u32)>,
}

impl Default for PageFileOptions {
    fn default() -> Self {
        Self { access: Access::default(), page_size: None, protects_pages: true, application: None }
    }
}

impl PageFileOptions {
    /// Sets the page size: a power of two from 512 to 1 MiB.
    ///
    /// Opening then insists on it. Otherwise a new file gets 4096, and any file opens.
    pub fn page_size(mut self, bytes: usize) -> Self {
        self.page_size = Some(bytes);
        self
    }

    /// Whether pages that a crash tears can be repaired. On by default, and chosen at each open.
    ///
    /// It costs a second write of each overwritten page and a sync per batch. An engine that logs
    /// whole pages or never overwrites one can turn it off. A torn page is then an error to read,
    /// until it is written again. The header and the map are protected either way.
    pub fn torn_write_protection(mut self, on: bool) -> Self {
        self.protects_pages = on;
        self
    }

    /// Marks a new file as version `version` of application `id`'s format.
    ///
    /// Opening then refuses a file with another id or a higher version.
    pub fn application(mut self, id: u32, version: u32) -> Self {
        self.application = Some((id, version));
        self
    }

    shared_options!(PageFile);

    /// Creates a file without pages. It appears whole and durable, or not at all.
    ///
    /// # Errors
    /// If the file exists or cannot be made, or an option cannot be had.
    pub fn create(&self, path: impl AsRef<Path>) -> Result<PageFile> {
        self.at(path.as_ref(), |path| {
            let page_size = self.page_size.unwrap_or(DEFAULT_PAGE_SIZE);
            let application = self.application.unwrap_or_default();
            let header = Header::new(self.access.new_file_id(), page_size, application);
            let disk = Disk::create(path, &self.access, |disk| {
                disk.check_alignment(page_size)?;
                (0..2).try_for_each(|copy| header.write(disk, copy))
            })?;
            Ok(Survey::of_header(disk, header)?.into_file(self.protects_pages))
        })
    }

    /// Opens a file and repairs what a crash has left: in the file, or in memory if read-only.
    ///
    /// # Errors
    /// If the file is missing, in use, not a page file, of a newer format, without a whole header
    /// or not what the options ask for. It is then untouched. Damaged pages do not prevent opening.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<PageFile> {
        self.at(path.as_ref(), |path| {
            let mut survey = self.survey(path, &self.access)?;
            if !self.access.read_only {
                survey.mend()?;
            }
            Ok(survey.into_file(self.protects_pages))
        })
    }

    /// Checks the header, the map and every page of a file, without changing it.
    ///
    /// # Errors
    /// Those of a read-only [`open`](Self::open). All other damage is in the report.
    pub fn verify(&self, path: impl AsRef<Path>) -> Result<Report> {
        let access = self.clone().read_only(true).access;
        self.at(path.as_ref(), |path| Ok(self.survey(path, &access)?.verify()))
    }

    fn at<T>(&self, path: &Path, action: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
        let checked = self.page_size.map_or(Ok(()), limits::check_page_size);
        checked.and_then(|()| action(path)).map_err(|error| error.with_path(path))
    }

    fn survey(&self, path: &Path, access: &Access) -> Result<Survey> {
        Survey::take(Disk::open(path, access)?, |header| self.accept(header))
    }

    fn accept(&self, header: &Header) -> Result<()> {
        let Header { page_size, application_id, application_version, .. } = *header;
        let (kind, message) = match (self.application, self.page_size) {
            (Some((id, _)), _) if id != application_id => (
                ErrorKind::NotAPageFile,
                format!("the file belongs to application {application_id:#010x}, not {id:#010x}"),
            ),
            (Some((_, version)), _) if version < application_version => (
                ErrorKind::NewerFormat,
                format!(
                    "the file has application version {application_version}, \
                     but this program knows only {version}"
                ),
            ),
            (_, Some(asked)) if asked != page_size => (
                ErrorKind::PageSizeMismatch,
                format!("the file's page size is {page_size}, not {asked}"),
            ),
            _ => return Ok(()),
        };
        Err(Error::new(kind, message))
    }
}
