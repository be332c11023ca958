//! A redb storage backend on a buffer pool. It stands alone, so it can be copied into a project.

use std::error::Error;
use std::fs::File;
use std::io;
use std::ops::Bound::Unbounded;
use std::path::Path;

use bufpool::{BufferPool, ByteFile, RawFile};
use redb::backends::FileBackend;
use redb::{BackendError, Database, DatabaseError, StorageBackend};

/// The size to which redb's own cache is reduced. With its default of 1 GiB, the pool would be
/// idle.
pub(crate) const OWN_CACHE_BYTES: usize = 256 << 10;

/// Opens or creates a database whose pages are cached in `pool`.
pub(crate) fn open(pool: &BufferPool, path: &Path) -> Result<Database, Box<dyn Error>> {
    let options = RawFile::options().page_size(pool.page_size());
    if !path.exists() {
        // Unlike `File::create`, this makes the directory entry durable.
        options.open_or_create(path)?;
    }
    // Stock redb locks byte ranges. On Linux those locks do not conflict with `RawFile`'s lock, so
    // take one too. On other platforms they do conflict.
    let lock = FileBackend::new(File::options().read(true).write(true).open(path)?);
    if cfg!(target_os = "linux") && !lock.try_lock_range(Unbounded, Unbounded)? {
        return Err(DatabaseError::DatabaseAlreadyOpen.into());
    }
    let file = ByteFile::attach(pool, options.open(path)?)?;
    Ok(PoolBackend { file, lock: Some(lock) }.into_database()?)
}

/// The backend offers redb no file locks, because the pool's cache can't be shared with other
/// processes.
#[derive(Debug)]
pub(crate) struct PoolBackend {
    pub(crate) file: ByteFile,
    /// Keeps stock redb out. A file on a simulated disk needs none.
    pub(crate) lock: Option<FileBackend>,
}

impl PoolBackend {
    pub(crate) fn into_database(self) -> Result<Database, DatabaseError> {
        Database::builder().set_cache_size(OWN_CACHE_BYTES).create_with_backend(self)
    }
}

fn failed(error: bufpool::Error) -> BackendError {
    io::Error::from(error).into()
}

impl StorageBackend for PoolBackend {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.file.len())
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.file.read_exact_at(out, offset).map_err(failed)
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.file.write_at(data, offset).map_err(failed)
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        self.file.set_len(len).map_err(failed)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.file.sync().map_err(failed)
    }

    fn close(&self) -> Result<(), BackendError> {
        // redb never retries a close, so the file must leave the pool even if closing fails.
        let closed = self.file.close().inspect_err(|_| _ = self.file.pages().abandon());
        let unlocked = self.lock.as_ref().map_or(Ok(()), FileBackend::close);
        closed.map_err(failed).and(unlocked)
    }
}
