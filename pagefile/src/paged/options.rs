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

/// The options for creating or opening a [`PageFile`].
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
    /// Sets the page size, which must be a power of two from 512 bytes to 1 MiB.
    ///
    /// With this option, opening fails if the file has another page size. Without it, a new file
    /// gets pages of 4096 bytes, and an existing file opens with whatever page size it has.
    pub fn page_size(mut self, bytes: usize) -> Self {
        self.page_size = Some(bytes);
        self
    }

    /// Sets whether pages are written through the doublewrite area, so that a page that is torn by
    /// a crash can be repaired. Protection is on by default. The setting is not stored in the file,
    /// so each open chooses it again.
    ///
    /// Protection costs a second write of each overwritten page, and one sync per batch. An engine
    /// that logs full-page images, or that never overwrites a page, can turn it off. Reading a torn
    /// page then returns an error until the page is written again. The header and the allocation
    /// maps are always protected.
    pub fn torn_write_protection(mut self, on: bool) -> Self {
        self.protects_pages = on;
        self
    }

    /// Sets the application id and the version of the application's format, which a new file stores
    /// in its header.
    ///
    /// With this option, opening fails if the file has another id or a higher version.
    pub fn application(mut self, id: u32, version: u32) -> Self {
        self.application = Some((id, version));
        self
    }

    shared_options!(PageFile, open_or_initialise);

    /// Creates a file that has no pages. Creation is atomic: either the file is complete and
    /// durable, or it does not exist.
    ///
    /// # Errors
    /// Fails if the file already exists or cannot be created, or if an option is invalid or not
    /// supported.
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

    /// Opens a file, and repairs the torn writes that a crash has left. A read-only open makes the
    /// repairs in memory and does not change the file.
    ///
    /// # Errors
    /// Fails if the file is missing, in use, not a page file or of a newer format, if it has no
    /// intact header, or if it does not match the options. In these cases the file is not changed.
    /// Damaged pages do not prevent opening.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<PageFile> {
        self.at(path.as_ref(), |path| self.recover(DiskFile::open(path, &self.access)?))
    }

    /// Like `open`, but writes a header into an empty file. The header is written in place, so that
    /// the file keeps its owner and permissions. If a crash interrupts this, the next call starts
    /// again.
    fn open_or_initialise(&self, path: &Path) -> Result<PageFile> {
        self.at(path, |path| {
            let disk = DiskFile::open(path, &self.access)?;
            if !disk.is_read_only() && is_uninitialised(&disk)? {
                let header = self.new_header();
                disk.check_alignment(header.page_size)?;
                (0..2).try_for_each(|copy| header.write(&disk, copy).and_then(|()| disk.sync()))?;
                disk.sync_directory()?;
            }
            self.recover(disk)
        })
    }

    fn recover(&self, disk: DiskFile) -> Result<PageFile> {
        if disk.is_read_only() {
            return Ok(self.analyse(disk)?.into_file(self.protects_pages));
        }
        // The writes of a killed process may still be only in the OS page cache.
        disk.sync()?;
        let mut analysis = self.analyse(disk)?;
        analysis.repair()?;
        Ok(analysis.into_file(self.protects_pages))
    }

    /// Checks the header, the allocation maps and every written page of a file, without changing
    /// the file.
    ///
    /// # Errors
    /// Fails for the same reasons as a read-only [`open`](Self::open). All other damage is listed
    /// in the report.
    pub fn verify(&self, path: impl AsRef<Path>) -> Result<Report> {
        self.at(path.as_ref(), |path| Ok(self.analyse(self.open_to_read(path)?)?.verify()))
    }

    /// Copies every intact page of the damaged file at `path` into the new file `new`. Each page
    /// keeps its number and its LSN. The report lists the damage, and the file at `path` is not
    /// changed.
    ///
    /// Salvage works even if the header or an allocation map is destroyed. A page that it can't
    /// recover stays allocated in the new file, and reading that page returns an error until it is
    /// overwritten or freed. If an allocation map is destroyed, the freed pages that it described
    /// come back with their last contents.
    ///
    /// # Errors
    /// Fails if `path` is missing, open for writing or of a newer format, if no page can be
    /// recognised in it, or if `new` exists or can't be written. After an error there is no new
    /// file.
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
                        "both copies are damaged; it was reconstructed from the pages".into();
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
