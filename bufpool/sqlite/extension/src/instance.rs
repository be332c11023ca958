//! The VFS, and the pool and the recording of the calling process.
//!
//! Each process has its own locks (rule 12). They are taken in this order: [`Instance::control`],
//! the VFS's list of open databases, [`Instance::running`].

use std::io;
use std::path::Path;
use std::sync::OnceLock;
use std::time::Duration;

use bufpool::os::{Mutex, PerProcess};
use bufpool::{BufferPool, RawFile, RawFileOptions};
use bufpool_sqlite_core::{PoolSource, Vfs};

use crate::pool::RunningPool;
use crate::settings::Settings;
use crate::trace::Trace;
use crate::value::Result;

pub(crate) const VFS_NAME: &str = "bufpool";

static VFS: OnceLock<Vfs> = OnceLock::new();

#[derive(Default)]
struct Instance {
    /// The recording. This lock also serialises all changes, so no recording loses its pool.
    control: Mutex<Option<Trace>>,
    /// The pool is built when it is first needed. Settings are published under this lock, so they
    /// always agree with the pool.
    running: Mutex<Option<RunningPool>>,
}

fn instance() -> &'static Instance {
    static INSTANCE: PerProcess<Instance> = PerProcess::new();
    INSTANCE.get_or_init(Instance::default)
}

struct LazyPool;

impl PoolSource for LazyPool {
    fn pool(&self) -> bufpool::Result<(BufferPool, RawFileOptions)> {
        let mut running = instance().running.lock();
        let settings = Settings::current();
        let running = match &mut *running {
            Some(running) => running,
            unbuilt => unbuilt.insert(RunningPool::start(&settings)?),
        };
        Ok((running.pool.clone(), RawFile::options().direct(settings.direct)))
    }
}

/// Registers the VFS. Returns false if this process or an ancestor has done so already.
pub(crate) fn register() -> Result<bool> {
    static REGISTRATION: PerProcess<Mutex<()>> = PerProcess::new();
    let _registration = REGISTRATION.get_or_init(Mutex::default).lock();
    if VFS.get().is_some() {
        return Ok(false);
    }
    match Vfs::register(VFS_NAME, LazyPool) {
        Ok(vfs) => Ok(VFS.set(vfs).is_ok()),
        Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => Err(format!(
            "the program or another copy of this library has registered a VFS called {VFS_NAME}; \
             use only one of them"
        )),
        Err(cause) => Err(cause.to_string()),
    }
}

pub(crate) fn vfs() -> Vfs {
    *VFS.get().expect("the VFS is registered before any function")
}

/// Looks at the pool, unless none has been built.
pub(crate) fn inspect<T>(look: impl FnOnce(&RunningPool) -> T) -> Option<T> {
    instance().running.lock().as_ref().map(look)
}

/// Changes the settings and the pool together, or neither.
pub(crate) fn change(edit: impl FnOnce(&mut Settings)) -> Result<()> {
    let Instance { control, running } = instance();
    let trace = control.lock();
    let old = Settings::current();
    let mut new = Settings::clone(&old);
    edit(&mut new);
    new.validate()?;
    let start = |settings| RunningPool::start(settings).map_err(|cause| cause.to_string());

    let reason = match &mut *running.lock() {
        None => {
            // A trial reports a refusal now. An open could only say that it has failed.
            drop(start(&new)?);
            new.publish();
            return Ok(());
        }
        Some(_) if !new.has_same_pool(&old) => "this needs a new pool".to_owned(),
        Some(running) if new.frames() > running.max_frames => {
            let max = running.max_frames * new.page_size;
            format!("more than the max_memory of {max} bytes needs a new pool")
        }
        Some(running) => {
            running.adjust(&new).map_err(|cause| cause.to_string())?;
            new.publish();
            return Ok(());
        }
    };
    if trace.is_some() {
        return Err(format!("{reason}; call bufpool_stop_trace() first"));
    }
    // This comes first, because `while_closed` drops the cached pages even if the build then fails.
    let replacement = start(&new)?;
    let replace = || {
        let mut running = running.lock();
        new.publish();
        running.replace(replacement)
    };
    vfs().while_closed(replace).map(drop).map_err(|path| {
        format!(
            "{reason}, but {path:?} is open; close every database of this VFS, and set it from \
             another connection, such as one to :memory:"
        )
    })
}

pub(crate) fn start_trace(path: &Path) -> Result<()> {
    let mut trace = instance().control.lock();
    if let Some(Trace { path, .. }) = &*trace {
        return Err(format!("{path:?} is being recorded; call bufpool_stop_trace() first"));
    }
    let (pool, _) = LazyPool.pool().map_err(|cause| cause.to_string())?;
    *trace = Some(Trace::start(&pool, path)?);
    Ok(())
}

pub(crate) fn stop_trace() -> Result<u64> {
    let mut trace = instance().control.lock();
    trace.take().ok_or("this process is not recording; call bufpool_start_trace(path)")?.finish()
}

/// Completes a recording that is still running.
pub(crate) fn finish_at_exit() -> Result<()> {
    // The wait is bounded, because a signal handler may call `exit` on a thread that has the lock.
    for _ in 0..1000 {
        if let Some(mut trace) = instance().control.try_lock() {
            return trace.take().map_or(Ok(()), |trace| trace.finish().map(drop));
        }
        std::thread::sleep(Duration::from_millis(2));
    }
    Ok(())
}
