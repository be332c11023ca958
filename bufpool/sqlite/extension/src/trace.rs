//! A recording of the pool's requests into a file.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use bufpool::BufferPool;
use bufpool::monitor::{Recorded, Recording};
use bufpool::os::Descriptor;

use crate::value::Result;

/// SQLite may create a file with such a name later, and would then share it with the trace.
const SQLITE_SUFFIXES: [&str; 3] = ["-journal", "-wal", "-shm"];

pub(crate) struct Trace {
    pub(crate) path: PathBuf,
    recording: Recording,
}

impl Trace {
    pub(crate) fn start(pool: &BufferPool, path: &Path) -> Result<Self> {
        let failure = |cause: String| format!("cannot record to {path:?}: {cause}");
        let output = Output(create(path).map_err(failure)?);
        let recording = pool.record_trace(output).map_err(|cause| {
            _ = fs::remove_file(path);
            failure(cause.to_string())
        })?;
        Ok(Self { path: path.to_owned(), recording })
    }

    /// Returns the number of requests. A trace that lacks any is an error.
    pub(crate) fn finish(self) -> Result<u64> {
        let cause = match self.recording.finish() {
            Ok(Recorded { requests, dropped: 0, .. }) => return Ok(requests),
            Ok(Recorded { requests, dropped, .. }) => {
                format!("it has {requests} requests, and {dropped} more came too fast for the disk")
            }
            Err(cause) => cause.to_string(),
        };
        Err(format!("the trace {:?} is incomplete: {cause}", self.path))
    }
}

/// Creates a new file. An existing one may be a database, and is not even opened to find out,
/// because closing it would release this process's POSIX locks on it.
fn create(path: &Path) -> Result<Descriptor> {
    let name = path.as_os_str().as_bytes().to_ascii_lowercase();
    if let Some(suffix) = SQLITE_SUFFIXES.iter().find(|suffix| name.ends_with(suffix.as_bytes())) {
        return Err(format!("names that end in {suffix} are SQLite's; choose another"));
    }
    Descriptor::open(File::options().write(true).create_new(true), path).map_err(
        |cause| match cause.kind() {
            io::ErrorKind::AlreadyExists => "it exists; remove it, or choose another name".into(),
            _ => cause.to_string(),
        },
    )
}

/// Only the recording's thread writes to this, so a child of `fork` never does (rule 12).
struct Output(Descriptor);

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (&*self.0).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
