//! Creating, opening and verifying page files.

use std::path::Path;

use super::block_pair::{BlockPair, ChosenCopy};
use super::header::{self, Header};
use super::layout::BLOCK_SIZE;
use super::recover::Analysis;
use super::{PageFile, Report, infer};
use crate::buffer::AlignedBytes;
use crate::device::{AccessOptions, DiskFile};
use crate::limits::{self, DEFAULT_PAGE_SIZE};
use crate::options::shared_options;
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
    access: AccessOptions,
    page_size: Option<usize>,
    protects_pages: bool,
    application: Option<(u32, u32)>,
}

impl Default for PageFileOptions {
    fn default() -> Self {
        Self {
            access: AccessOptions::default(),
            page_size: None,
            protects_pages: true,
            application: None,
        }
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

    shared_options!(PageFile, open_or_initialise);

    /// Creates a file without pages. It appears whole and durable, or not at all.
    ///
    /// # Errors
    /// If the file exists or cannot be made, or an option cannot be had.
    pub fn create(&self, path: impl AsRef<Path>) -> Result<PageFile> {
        self.at(path.as_ref(), |path| {
            let header = self.new_header();
            let disk = DiskFile::create(path, &self.access, |disk| {
                disk.check_alignment(header.page_size)?;
                (0..2).try_for_each(|copy| header.write(&disk, copy)).map(|()| disk)
            })?;
            Ok(Analysis::of_header(disk, header)?.into_file(self.protects_pages))
        })
    }

    fn new_header(&self) -> Header {
        let page_size = self.page_size.unwrap_or(DEFAULT_PAGE_SIZE);
        Header::new(self.access.new_file_id(), page_size, self.application.unwrap_or_default())
    }

    /// Opens a file and repairs what a crash has left: in the file, or in memory if read-only.
    ///
    /// # Errors
    /// If the file is missing, in use, not a page file, of a newer format, without a whole header
    /// or not what the options ask for. It is then untouched. Damaged pages do not prevent opening.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<PageFile> {
        self.at(path.as_ref(), |path| self.recover(DiskFile::open(path, &self.access)?))
    }

    /// As `open`, but an empty file gets a header. That happens in place, so that the file keeps its
    /// owner and its permissions, and is done again if a crash interrupts it.
    fn open_or_initialise(&self, path: &Path) -> Result<PageFile> {
        self.at(path, |path| {
            let disk = DiskFile::open(path, &self.access)?;
            if !disk.is_read_only() && is_uninitialised(&disk)? {
                let header = self.new_header();
                disk.check_alignment(header.page_size)?;
                (0..2)
                    .try_for_each(|copy| header.write(&disk, copy).and_then(|()| disk.flush()))?;
                disk.sync_directory()?;
            }
            self.recover(disk)
        })
    }

    fn recover(&self, disk: DiskFile) -> Result<PageFile> {
        if disk.is_read_only() {
            return Ok(self.analyse(disk)?.into_file(self.protects_pages));
        }
        // What a killed process wrote may be only in the system's cache.
        disk.flush()?;
        let mut analysis = self.analyse(disk)?;
        analysis.repair()?;
        Ok(analysis.into_file(self.protects_pages))
    }

    /// Checks the header, the map and every page of a file, without changing it.
    ///
    /// # Errors
    /// Those of a read-only [`open`](Self::open). All other damage is in the report.
    pub fn verify(&self, path: impl AsRef<Path>) -> Result<Report> {
        self.at(path.as_ref(), |path| Ok(self.analyse(self.open_to_read(path)?)?.verify()))
    }

    /// Copies every intact page of the damaged file at `path` into the new file `new`, under the same
    /// number and with the same LSN. The report lists the damage, and `path` is not changed.
    ///
    /// It needs neither a header nor a map. A page that it can't rescue stays allocated in the new
    /// file, and is an error to read there until it is overwritten or freed. Where a map is destroyed,
    /// pages that had been freed come back with their last contents.
    ///
    /// # Errors
    /// If `path` is missing, open for writing or of a newer format, if no page can be recognised in it,
    /// or if `new` exists or can't be written. There is then no new file.
    pub fn salvage(&self, path: impl AsRef<Path>, new: impl AsRef<Path>) -> Result<Report> {
        self.at(path.as_ref(), |path| {
            let disk = self.open_to_read(path)?;
            let read = |bytes: &mut [u8], offset| disk.read_uncached(bytes, offset);
            let damaged_headers = BlockPair::of_header(&read);
            let analysis = match damaged_headers.choose_header() {
                Ok(header) => Analysis::run(disk, header)?,
                Err(error) if error.kind() == ErrorKind::NewerFormat => return Err(error),
                Err(error) => {
                    let value = infer::header(&read, disk.len()?, &damaged_headers).ok_or(error)?;
                    let problem =
                        "both copies are damaged; it was worked out from the pages".into();
                    Analysis::run(
                        disk,
                        ChosenCopy { value, other: 0, problem: Some(problem), differs: true },
                    )?
                }
            };
            analysis.salvage(new.as_ref())
        })
    }

    fn open_to_read(&self, path: &Path) -> Result<DiskFile> {
        DiskFile::open(path, &AccessOptions { read_only: true, ..self.access.clone() })
    }

    fn at<T>(&self, path: &Path, action: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
        let checked = self.page_size.map_or(Ok(()), limits::check_page_size);
        checked.and_then(|()| action(path)).map_err(|error| error.or_path(path))
    }

    fn analyse(&self, disk: DiskFile) -> Result<Analysis> {
        let header =
            BlockPair::of_header(&|bytes, at| disk.read_uncached(bytes, at)).choose_header()?;
        self.accept(&header.value)?;
        Analysis::run(disk, header)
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
                format!(
                    "the file's page size is {page_size}, not {asked}, and can't be changed: \
                     open it with page_size({page_size}), or without a page size"
                ),
            ),
            _ => return Ok(()),
        };
        Err(Error::new(kind, message))
    }
}

fn is_uninitialised(disk: &DiskFile) -> Result<bool> {
    if disk.len()? > BLOCK_SIZE as u64 {
        return Ok(false);
    }
    let mut block = AlignedBytes::zeroed(BLOCK_SIZE);
    let len = disk.read_at(&mut block, 0)? as usize;
    header::check_version(&block)?;
    Ok(header::is_unfinished(&block[..len]))
}
