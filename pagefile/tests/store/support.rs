//! Recognisable pages, and the ways to reach a file.

use std::path::PathBuf;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};

use pagefile::sim::{Operation, OperationKind, SimDisk};
use pagefile::{
    Device, ErrorKind, PageFile, PageFileOptions, PageRead, PageStore, PageWrite, RawFile,
    RawFileOptions, Result,
};
use tempfile::TempDir;

/// The name of the store on a simulated disk.
pub(crate) const NAME: &str = "store";

/// The page size on simulated disks: small for speed, yet two sectors, so that it can tear.
pub(crate) const SMALL: usize = 1024;

/// The pages that one map block describes.
pub(crate) const GROUP: u64 = 16_256;

pub(crate) fn scratch() -> (TempDir, PathBuf) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join(NAME);
    (directory, path)
}

pub(crate) fn on(disk: &SimDisk) -> PageFileOptions {
    PageFile::options().simulated(disk).page_size(SMALL)
}

/// Where page `page` of a small file is.
pub(crate) fn offset(page: u64) -> u64 {
    16384 + (16 + page) * SMALL as u64
}

pub(crate) fn flip(disk: &SimDisk, offset: u64) {
    let (file, mut byte) = (disk.file(NAME), [0]);
    file.read_at(&mut byte, offset).unwrap();
    file.write_at(&[byte[0] ^ 1 << (offset % 8)], offset).unwrap();
}

/// What verifying the file finds.
pub(crate) fn listed(disk: &SimDisk) -> Vec<String> {
    on(disk).verify(NAME).unwrap().damage.iter().map(ToString::to_string).collect()
}

/// A closed file of `count` pages at version 1.
pub(crate) fn table(seed: u64, count: u64) -> (SimDisk, Vec<u64>) {
    let disk = SimDisk::new(seed);
    let pages = fill(&on(&disk).create(NAME).unwrap(), count);
    (disk, pages)
}

/// Page buffers, aligned as a pool's are.
pub(crate) struct Frames {
    bytes: Vec<u8>,
    page_size: usize,
}

impl Frames {
    pub(crate) fn new(count: usize, page_size: usize) -> Self {
        Self { bytes: vec![0xee; count * page_size + 4095], page_size }
    }

    pub(crate) fn iter(&mut self) -> impl Iterator<Item = &mut [u8]> {
        let start = self.bytes.as_ptr().addr().wrapping_neg() % 4096;
        self.bytes[start..].chunks_exact_mut(self.page_size)
    }
}

/// Eight bytes that a page repeats. Version 0 is the page that was never written.
pub(crate) fn mark(page: u64, version: u64) -> [u8; 8] {
    if version == 0 { [0; 8] } else { (page << 32 | version).to_le_bytes() }
}

/// Writes `version` of the ascending `pages`, with the version as their LSN.
pub(crate) fn write(store: &dyn PageStore, pages: &[u64], version: u64) -> Result<()> {
    let mut frames = Frames::new(pages.len(), store.page_size());
    let mut batch = Vec::new();
    for (&page, bytes) in pages.iter().zip(frames.iter()) {
        bytes.as_chunks_mut().0.fill(mark(page, version));
        batch.push(PageWrite::new(page, bytes, version));
    }
    store.write(&mut batch)
}

/// Returns the version of each of `pages`. Panics if the store returns a page that is not intact.
pub(crate) fn read(store: &dyn PageStore, pages: &[u64]) -> Result<Vec<u64>> {
    let mut frames = Frames::new(pages.len(), store.page_size());
    let mut batch: Vec<_> =
        pages.iter().zip(frames.iter()).map(|(&page, bytes)| PageRead::new(page, bytes)).collect();
    store.read(&mut batch)?;
    let keeps_lsns = store.payload_size() < store.page_size();
    let version_of = |(read, &page): (&PageRead<'_>, _)| {
        let payload = &read.bytes[..store.payload_size()];
        let version = u32::from_le_bytes(*payload.first_chunk().unwrap()).into();
        let expected = mark(page, version);
        assert!(payload.as_chunks().0.iter().all(|word| *word == expected), "page {page} is mixed");
        assert_eq!(read.lsn, if keeps_lsns { version } else { 0 });
        version
    };
    Ok(batch.iter().zip(pages).map(version_of).collect())
}

/// Allocates `count` pages, writes version 1 of each, and syncs.
pub(crate) fn fill(store: &dyn PageStore, count: u64) -> Vec<u64> {
    let pages: Vec<_> = (0..count).map(|_| store.allocate().unwrap()).collect();
    write(store, &pages, 1).unwrap();
    store.sync().unwrap();
    pages
}

#[track_caller]
pub(crate) fn kind<T>(outcome: Result<T>) -> ErrorKind {
    outcome.err().expect("the call fails").kind()
}

/// A device, buffered or direct.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Setup {
    pub(crate) device: Device,
    pub(crate) direct: bool,
}

#[allow(unsafe_code)]
impl Setup {
    /// Returns the setups that this machine supports.
    pub(crate) fn all() -> Vec<Self> {
        let devices = [Device::Positional, Device::IoUring, Device::Auto];
        let setups = devices.into_iter().flat_map(|device| [(device, false), (device, true)]);
        let setups = setups.chain([(Device::Mmap, false)]);
        setups.map(|(device, direct)| Self { device, direct }).filter(Self::is_allowed).collect()
    }

    fn is_allowed(&self) -> bool {
        let (_directory, path) = scratch();
        let Err(error) = self.raw().create(path) else { return true };
        assert_eq!(error.kind(), ErrorKind::Unsupported, "{error}");
        assert!(self.direct || self.device == Device::IoUring, "{error}");
        eprintln!("skipped {self:?}: {error}");
        false
    }

    pub(crate) fn paged(self) -> PageFileOptions {
        // SAFETY: the tests leave their files alone while they are open.
        unsafe { PageFile::options().device(self.device).direct(self.direct).allow_mmap() }
    }

    pub(crate) fn raw(self) -> RawFileOptions {
        // SAFETY: as above.
        unsafe { RawFile::options().device(self.device).direct(self.direct).allow_mmap() }
    }
}

/// The kinds and sizes of the operations that `action` causes.
pub(crate) fn record(disk: &SimDisk, action: impl FnOnce()) -> Vec<(OperationKind, usize)> {
    let log = Arc::new(Mutex::new(Vec::new()));
    let writer = log.clone();
    disk.intercept(move |operation| {
        writer.lock().unwrap().push((operation.kind, operation.len));
        None
    });
    action();
    disk.clear_faults();
    std::mem::take(&mut log.lock().unwrap())
}

/// Stalls one operation until it is dropped.
pub(crate) struct Gate {
    reached: Receiver<()>,
    _open: Sender<()>,
}

impl Gate {
    /// Returns the gate, and what a hook calls to stop the first operation of `kind` at it.
    pub(crate) fn new(kind: OperationKind) -> (Self, impl Fn(&Operation<'_>) -> bool) {
        let ((reach, reached), (open, opened)) = (channel(), channel());
        let opened = Mutex::new(Some(opened));
        let stall = move |operation: &Operation<'_>| {
            let first = opened.lock().unwrap().take_if(|_| operation.kind == kind);
            first.is_some_and(|opened| reach.send(()).is_ok() && opened.recv().is_err())
        };
        (Self { reached, _open: open }, stall)
    }

    pub(crate) fn on(disk: &SimDisk, kind: OperationKind) -> Self {
        let (gate, stall) = Self::new(kind);
        disk.intercept(move |operation| {
            stall(operation);
            None
        });
        gate
    }

    pub(crate) fn wait(&self) {
        self.reached.recv().unwrap();
    }
}
