//! File descriptors that are never a standard stream, and that a child of `fork` does not keep.
#![allow(unsafe_code)]

use std::fs::{File, Metadata, OpenOptions};
use std::io;
use std::ops::Deref;
use std::path::Path;

use super::Process;
pub use system::avoiding_standard_descriptors;
#[cfg(unix)]
pub(super) use system::close_inherited;

/// An open file that is never descriptor 0, 1 or 2.
///
/// A child of `fork` closes its copy of the descriptor immediately. Otherwise the child would keep
/// the file locked after the parent had died. Code that may run in a child must check
/// [`process`](Self::process) before it uses the file. Dropping the value in a child is safe.
#[derive(Debug)]
pub struct Descriptor {
    /// This is `None` only during `drop`.
    file: Option<File>,
    process: Process,
}

impl Descriptor {
    /// Opens the file at `path`.
    ///
    /// # Errors
    /// Fails for the same reasons as [`OpenOptions::open`].
    pub fn open(options: &OpenOptions, path: &Path) -> io::Result<Self> {
        let process = Process::current();
        let file = system::adopt(avoiding_standard_descriptors(|| options.open(path))?)?;
        Ok(Self { file: Some(file), process })
    }

    /// The only process in which the file is open.
    #[inline]
    pub fn process(&self) -> Process {
        self.process
    }

    /// Whether `path` still names this file.
    pub(crate) fn is_at(&self, path: &Path) -> io::Result<bool> {
        Ok(system::is_same_file(&self.metadata()?, &path.metadata()?))
    }
}

impl Deref for Descriptor {
    type Target = File;

    #[inline]
    fn deref(&self) -> &File {
        self.file.as_ref().expect("only the drop takes it")
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        match self.file.take() {
            Some(file) if self.process.is_current() => system::close(file),
            // The descriptor was closed at the fork, and its number may now belong to another file.
            inherited => std::mem::forget(inherited),
        }
    }
}

#[cfg(unix)]
mod system {
    use std::os::fd::{AsRawFd, RawFd};
    use std::os::unix::fs::MetadataExt;
    use std::sync::atomic::Ordering::SeqCst;
    use std::sync::atomic::{AtomicU64, AtomicUsize};

    use super::{File, Metadata, io};
    use crate::os::{Mutex, PerProcess};

    const FIRST_ORDINARY: RawFd = 3;

    /// One bit for each descriptor number, up to Linux's usual maximum, which is set while a
    /// `Descriptor` owns the number. A child keeps higher descriptors until `exec`.
    static OURS: [AtomicU64; 1 << 14] = [const { AtomicU64::new(0) }; 1 << 14];
    static WORDS_USED: AtomicUsize = AtomicUsize::new(0);

    /// The placeholder files that occupy closed standard descriptors, and the number of calls that
    /// currently need them.
    static PLACEHOLDERS: PerProcess<Mutex<(Vec<File>, usize)>> = PerProcess::new();

    /// Runs `open` while descriptors 0 to 2 are occupied. If the program has closed one of them, a
    /// data file could get that number, and the program's next message would be written into the
    /// file. Moving the file to another descriptor afterwards would leave a window for that.
    pub fn avoiding_standard_descriptors<T>(open: impl FnOnce() -> T) -> T {
        let shared = PLACEHOLDERS.get_or_init(Mutex::default);
        {
            let (files, users) = &mut *shared.lock();
            let placeholders = std::iter::from_fn(|| File::open("/").ok());
            files.extend(placeholders.take_while(|file| file.as_raw_fd() < FIRST_ORDINARY));
            *users += 1;
        }
        let opened = open();
        let (files, users) = &mut *shared.lock();
        *users -= 1;
        if *users == 0 {
            files.clear();
        }
        opened
    }

    fn place_of(file: &File) -> (usize, u64) {
        (file.as_raw_fd() as usize / 64, 1 << (file.as_raw_fd() % 64))
    }

    pub(super) fn adopt(mut file: File) -> io::Result<File> {
        if file.as_raw_fd() < FIRST_ORDINARY {
            // No placeholder could be opened, or the program has only just closed this descriptor.
            file = rustix::io::fcntl_dupfd_cloexec(&file, FIRST_ORDINARY)?.into();
        }
        let (index, bit) = place_of(&file);
        if let Some(word) = OURS.get(index) {
            WORDS_USED.fetch_max(index + 1, SeqCst);
            word.fetch_or(bit, SeqCst);
        }
        Ok(file)
    }

    pub(super) fn close(file: File) {
        let (index, bit) = place_of(&file);
        if let Some(word) = OURS.get(index) {
            word.fetch_and(!bit, SeqCst);
        }
    }

    /// Runs in a new child, before `fork` returns.
    pub(in crate::os) fn close_inherited() {
        for (index, word) in OURS[..WORDS_USED.load(SeqCst)].iter().enumerate() {
            let bits = word.swap(0, SeqCst);
            for bit in (0..64).filter(|bit| bits >> bit & 1 == 1) {
                // SAFETY: rule 12. A bit is set only while a `Descriptor` owns that number, and an
                // inherited `Descriptor` neither uses nor closes its number.
                unsafe { libc::close((index * 64 + bit) as RawFd) };
            }
        }
    }

    pub(super) fn is_same_file(a: &Metadata, b: &Metadata) -> bool {
        (a.dev(), a.ino()) == (b.dev(), b.ino())
    }
}

#[cfg(not(unix))]
mod system {
    use super::{File, Metadata, io};

    /// Runs `open`. Only Unix reuses the descriptor numbers of closed standard streams.
    pub fn avoiding_standard_descriptors<T>(open: impl FnOnce() -> T) -> T {
        open()
    }

    pub(super) fn adopt(file: File) -> io::Result<File> {
        Ok(file)
    }

    pub(super) fn close(_: File) {}

    pub(super) fn is_same_file(a: &Metadata, b: &Metadata) -> bool {
        a.created().ok() == b.created().ok()
    }
}
