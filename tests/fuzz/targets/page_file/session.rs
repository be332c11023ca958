//! Reads its input as steps that use a page file, crash it, or tamper with it while it is closed.
//!
//! Forged blocks get a correct checksum, so that they reach the code behind the checksum test.
//! Whatever a file holds, no call may panic, and every write that the file then accepts must be
//! read back unchanged.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use pagefile::sim::{Fault, OperationKind, SimDisk};
use pagefile::{PageFile, PageFileOptions, PageRead, PageStore, PageWrite};

const NAME: &str = "file";
const STEPS_MAX: usize = 48;
/// The size of a header or a map block.
const BLOCK: usize = 4096;
/// The pages that one map block describes.
const GROUP: u64 = 16_256;

pub(crate) fn run(input: &[u8]) {
    let mut session = Session::new(Input(input));
    for _ in 0..STEPS_MAX {
        if session.input.0.is_empty() {
            break;
        }
        session.step();
    }
    session.inspect();
    session.open();
}

/// Gives zeros once it is used up.
struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn bytes(&mut self, count: usize) -> &'a [u8] {
        self.0.split_off(..count.min(self.0.len())).expect("so many are left")
    }

    fn byte(&mut self) -> u8 {
        self.bytes(1).first().copied().unwrap_or(0)
    }

    fn below(&mut self, limit: usize) -> usize {
        usize::from(u16::from_le_bytes([self.byte(), self.byte()])) % limit
    }

    /// A page near a boundary of the format, or near the end of `file`.
    fn page(&mut self, file: &PageFile) -> u64 {
        let (choice, end) = (self.byte(), file.page_count().saturating_sub(8));
        let bases = [0, 0, 0, 0, 120, GROUP - 8, 16 * GROUP - 8, end];
        bases[usize::from(choice >> 5)] + u64::from(choice % 16)
    }
}

struct Session<'a> {
    input: Input<'a>,
    disk: SimDisk,
    file: Option<PageFile>,
    page_size: usize,
    /// Where the file has been written, which is where tampering matters.
    places: Arc<Mutex<BTreeSet<u64>>>,
    /// The byte that fills each page, for the pages whose contents are certain.
    known: BTreeMap<u64, u8>,
    is_synced: bool,
}

impl<'a> Session<'a> {
    fn new(mut input: Input<'a>) -> Self {
        let mut session = Self {
            page_size: [512, 1024, 4096, 16384][usize::from(input.byte() % 4)],
            disk: SimDisk::new(input.byte().into()),
            input,
            file: None,
            places: Arc::default(),
            known: BTreeMap::new(),
            is_synced: true,
        };
        session.watch(None);
        session.file = Some(session.options().page_size(session.page_size).create(NAME).unwrap());
        session
    }

    fn options(&self) -> PageFileOptions {
        PageFile::options().simulated(&self.disk)
    }

    /// Notes the places that are written, and cuts the power at operation `crash_at`.
    fn watch(&self, crash_at: Option<u64>) {
        let (places, step) = (self.places.clone(), self.page_size.min(BLOCK));
        self.disk.intercept(move |operation| {
            if operation.kind == OperationKind::Write {
                let range = operation.offset..operation.offset + operation.len as u64;
                places.lock().unwrap().extend(range.step_by(step));
            }
            (crash_at == Some(operation.number)).then_some(Fault::Crash)
        });
    }

    fn step(&mut self) {
        match self.input.byte() % 16 {
            0 => self.inspect(),
            1 => {
                let crash_at = self.disk.operations() + u64::from(self.input.byte() % 16);
                self.watch(Some(crash_at));
            }
            action @ 2..8 => self.tamper(action),
            action => {
                if let Some(file) = self.file.take().or_else(|| self.open()) {
                    self.use_file(&file, action);
                    self.file = Some(file);
                }
            }
        }
        if self.disk.has_crashed() {
            self.close();
            self.disk = self.disk.crash();
            self.watch(None);
        }
    }

    fn close(&mut self) {
        self.file = None;
        if !std::mem::replace(&mut self.is_synced, true) {
            self.known.clear();
        }
    }

    fn open(&mut self) -> Option<PageFile> {
        let protects = self.input.byte() < 224;
        let opened = self.options().torn_write_protection(protects).open(NAME);
        assert!(opened.is_ok() || self.known.is_empty() || self.disk.has_crashed(), "{opened:?}");
        opened.inspect(|file| self.read(file, self.known.keys().copied())).ok()
    }

    /// Verifies the file and opens it read-only, which must agree and change nothing.
    fn inspect(&mut self) {
        self.close();
        self.disk.intercept(|operation| {
            assert_eq!(operation.kind, OperationKind::Read);
            None
        });
        match (self.options().verify(NAME), self.options().read_only(true).open(NAME)) {
            (Ok(report), Ok(file)) => {
                assert_eq!(report.page_count, file.page_count());
                assert!(report.damage.iter().all(|damage| !damage.to_string().is_empty()));
                let is_repairable = report.damage.iter().all(|damage| damage.is_repairable);
                let mut bytes = vec![0; file.page_size()];
                for page in (0..24).filter(|&page| file.is_allocated(page)) {
                    let read = file.read(&mut [PageRead::new(page, &mut bytes)]);
                    assert!(read.is_ok() || !is_repairable, "verifying missed {read:?}");
                }
            }
            (Err(verifying), Err(opening)) => assert_eq!(verifying.kind(), opening.kind()),
            outcomes => panic!("{outcomes:?}"),
        }
        self.watch(None);
    }

    fn use_file(&mut self, file: &PageFile, action: u8) {
        let first = self.input.page(file);
        let pages = first..first + 1 + u64::from(self.input.byte() % 8);
        let allocated = pages.clone().filter(|&page| file.is_allocated(page));
        self.is_synced &= action >= 14;
        match action {
            8 => {
                for page in pages.filter_map(|_| file.allocate().ok()) {
                    assert_eq!(self.known.insert(page, 0), None, "page {page} was in use");
                }
            }
            9 => _ = file.allocate_at(first),
            10 | 11 => self.write(file, &allocated.collect::<Vec<_>>()),
            12 => {
                _ = file.free(first);
                self.known.remove(&first);
            }
            13 => {
                _ = file.truncate(first);
                self.known.split_off(&first);
            }
            14 => self.read(file, allocated),
            _ => self.is_synced |= file.sync().is_ok(),
        }
    }

    fn write(&mut self, file: &PageFile, pages: &[u64]) {
        let fill = self.input.byte();
        let mut memory = vec![fill; pages.len() * file.page_size()];
        let buffers = pages.iter().zip(memory.chunks_mut(file.page_size()));
        let mut batch: Vec<_> = buffers.map(|(&p, bytes)| PageWrite::new(p, bytes, 0)).collect();
        match file.write(&mut batch) {
            Ok(()) => self.known.extend(pages.iter().map(|&page| (page, fill))),
            Err(_) => self.known.retain(|page, _| !pages.contains(page)),
        }
    }

    fn read(&self, file: &PageFile, pages: impl Iterator<Item = u64>) {
        let pages: Vec<_> = pages.take(16).collect();
        let mut memory = vec![0; pages.len() * file.page_size()];
        let buffers = pages.iter().zip(memory.chunks_mut(file.page_size()));
        let mut batch: Vec<_> = buffers.map(|(&page, bytes)| PageRead::new(page, bytes)).collect();
        if let Err(error) = file.read(&mut batch) {
            let is_known = error.page().is_some_and(|page| self.known.contains_key(&page));
            return assert!(!is_known || self.disk.has_crashed(), "{error}");
        }
        for page in batch {
            if let Some(&fill) = self.known.get(&page.number) {
                let is_intact =
                    page.bytes[..file.payload_size()] == vec![fill; file.payload_size()];
                assert!(is_intact, "page {} has changed", page.number);
            }
        }
    }

    fn place(&mut self) -> u64 {
        let places = self.places.lock().unwrap();
        *places.iter().nth(self.input.below(places.len())).expect("the index is in range")
    }

    /// Errors are ignored: only a planned crash causes them.
    fn tamper(&mut self, action: u8) {
        self.close();
        self.known.clear();
        let (file, place) = (self.disk.file(NAME), self.place());
        let mut block = vec![0; if action.is_multiple_of(2) { BLOCK } else { self.page_size }];
        _ = file.read_at(&mut block, place);
        _ = match action {
            2 | 3 => {
                self.forge(&mut block);
                file.write_at(&block, place)
            }
            4 | 5 => file.write_at(&block, self.place()),
            6 => {
                let (offset, count) = (self.input.below(BLOCK), self.input.byte());
                file.write_at(self.input.bytes(count.into()), place + offset as u64)
            }
            _ => file.set_len(place + self.input.below(2 * BLOCK) as u64),
        };
        _ = file.sync();
    }

    /// Changes some bytes of a block, and its checksum to match, whichever kind of block it is.
    fn forge(&mut self, block: &mut [u8]) {
        let (body, checksum) = block.split_last_chunk_mut().expect("a block is longer");
        let key = u32::from_le_bytes(*checksum) ^ crc_fast::crc32_iscsi(body);
        let (shape, len) = (self.input.byte(), body.len());
        // The fields lie at the start of a header and at the end of everything else.
        let start = match shape % 4 {
            0 => self.input.below(80),
            1 => len - 1 - self.input.below(20),
            _ => self.input.below(len),
        };
        if shape < 224 {
            let bytes = self.input.bytes(1 + usize::from(shape / 4 % 8));
            body[start..].iter_mut().zip(bytes).for_each(|(old, new)| *old = *new);
        } else {
            let end = start + self.input.below(len - start);
            body[start..end].fill(self.input.byte());
        }
        *checksum = (crc_fast::crc32_iscsi(body) ^ key).to_le_bytes();
    }
}
