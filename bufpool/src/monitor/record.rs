//! Records a running pool's requests as a trace.

use std::io::{self, Write};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::Registration;
use crate::engine::{Event, Listener, Queue};
use crate::os::thread_builder;
use crate::{BufferPool, Error, Result, Strategy};

/// The requests in one write.
const BATCH: usize = 4096;
/// The writer polls, because waking it would cost a hit a system call (rule 3).
const POLL_INTERVAL: Duration = Duration::from_millis(2);

/// Writes a pool's requests until it is finished or dropped. It keeps the pool alive.
///
/// See [`BufferPool::record_trace`].
#[derive(Debug)]
#[must_use = "the recording ends when this is dropped"]
pub struct Recording {
    registration: Registration,
    /// The thread, which ends when the sender is dropped.
    writer: Option<(Sender<()>, JoinHandle<io::Result<u64>>)>,
}

/// The totals of a finished [`Recording`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Recorded {
    /// The requests in the trace.
    pub requests: u64,
    /// The requests that are missing from it, because they came faster than they could be written.
    pub dropped: u64,
}

impl BufferPool {
    /// Starts writing each request to `output`, as a row of CSV that `bufpool sim` and
    /// `bufpool mrc` read: `file,page,op,strategy`. A thread does the writing, and no request waits
    /// for it.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let path = directory.path().join("trace.csv");
    /// # let pool = bufpool::BufferPool::builder().frames(8).build()?;
    /// # let file = pool.attach(bufpool::PageFile::create(directory.path().join("table"))?)?;
    /// let recording = pool.record_trace(std::fs::File::create(&path)?)?;
    /// let number = file.allocate()?.number();
    /// drop(file.read(number)?);
    /// assert_eq!(recording.finish()?.requests, 2);
    /// assert_eq!(std::fs::read_to_string(&path)?, "file,page,op,strategy\n0,0,w,normal\n0,0,r,normal\n");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`InUse`](crate::ErrorKind::InUse) if the pool is being recorded already, and
    /// [`OutOfResources`](crate::ErrorKind::OutOfResources) if the thread can't be started.
    pub fn record_trace(&self, output: impl Write + Send + 'static) -> Result<Recording> {
        let registration = Registration::take(self, Listener::Recording)?;
        registration.listeners().trace().clear();
        let (pool, (stop, stopped)) = (self.clone(), mpsc::channel());
        let thread = thread_builder("bufpool-trace")
            .spawn(move || write_trace(pool.engine().listeners.trace(), &stopped, output))
            .map_err(Error::of_spawn)?;
        registration.listen();
        Ok(Recording { registration, writer: Some((stop, thread)) })
    }
}

impl Recording {
    /// Ends the recording, writes every request that returned before this call, and flushes.
    ///
    /// # Errors
    /// The first error of the output. The trace ends at that point, and the pool is not affected.
    pub fn finish(mut self) -> io::Result<Recorded> {
        let requests = self.stop()?;
        Ok(Recorded { requests, dropped: self.registration.listeners().trace().dropped() })
    }

    fn stop(&mut self) -> io::Result<u64> {
        self.registration.stop_listening();
        let Some((stop, thread)) = self.writer.take() else { return Ok(0) };
        if let Err(error) = self.registration.pool.engine().require_same_process() {
            std::mem::forget((stop, thread));
            return Err(error.into());
        }
        drop(stop);
        thread.join().unwrap_or_else(|_| Err(io::Error::other("the trace's output panicked")))
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        // A caller that needs the outcome calls `finish`.
        _ = self.stop();
    }
}

/// Returns the number of requests written.
fn write_trace(queue: &Queue, stopped: &Receiver<()>, mut output: impl Write) -> io::Result<u64> {
    output.write_all(b"file,page,op,strategy\n")?;
    let (mut rows, mut written) = (Vec::new(), 0);
    loop {
        let is_last = stopped.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Disconnected);
        let end = written + queue.backlog() as u64;
        while written < end {
            match queue.drain(BATCH, |event| push_row(&mut rows, event)) {
                // A thread has reserved the next slot, and is about to fill it.
                0 => thread::yield_now(),
                count => written += count as u64,
            }
            output.write_all(&rows)?;
            rows.clear();
        }
        if is_last {
            return output.flush().map(|()| written);
        }
    }
}

fn push_row(rows: &mut Vec<u8>, Event { page, is_write, ring }: Event) {
    let op = if is_write { 'w' } else { 'r' };
    let strategy = match ring {
        None => "normal",
        Some(Strategy::BulkRead) => "bulk_read",
        Some(Strategy::BulkWrite) => "bulk_write",
        Some(Strategy::Vacuum) => "vacuum",
    };
    writeln!(rows, "{},{},{op},{strategy}", page.file, page.number)
        .expect("a vector takes any row");
}
