//! The miss-ratio curve of a running pool.

use super::Registration;
use crate::engine::{Listener, Sampling};
use crate::mrc::Curve;
use crate::{BufferPool, Result};

/// Estimates a pool's miss-ratio curve from a sample of its pages, until it is dropped. It keeps
/// the pool alive.
///
/// See [`BufferPool::estimate_miss_ratio`].
#[derive(Debug)]
#[must_use = "the estimate ends when this is dropped"]
pub struct Estimator(Registration);

impl BufferPool {
    /// Starts estimating the miss ratio that LRU would have with any number of frames. This takes
    /// about 1 MiB of memory, whatever the pool's size, and starts no thread.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// let pool = bufpool::BufferPool::builder().frames(100).build()?;
    /// # let file = pool.attach(bufpool::PageFile::create(directory.path().join("table"))?)?;
    /// # for _ in 0..150 { drop(file.allocate()?); }
    /// let estimator = pool.estimate_miss_ratio()?;
    /// for request in 0..3000 {
    ///     drop(file.read(request % 150)?);
    /// }
    /// assert_eq!(estimator.curve().miss_ratio(200), 0.05); // twice the memory holds the loop
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`InUse`](crate::ErrorKind::InUse) if the pool has an estimator already.
    pub fn estimate_miss_ratio(&self) -> Result<Estimator> {
        let registration = Registration::take(self, Listener::Estimator)?;
        registration.listeners().sampling().restart();
        registration.listen();
        Ok(Estimator(registration))
    }
}

impl Estimator {
    fn sampling(&self) -> &Sampling {
        self.0.listeners().sampling()
    }

    /// The estimate for the requests since the start, or since the last [`reset`](Self::reset).
    ///
    /// The first request that it sees for each page counts as a compulsory miss, as in an empty
    /// pool.
    pub fn curve(&self) -> Curve {
        self.sampling().curve()
    }

    /// Forgets the requests so far but remembers the pages, so that the next curve describes a warm
    /// pool under the requests from now on. That curve's [distinct pages](Curve::distinct_pages)
    /// are only those that had not been seen before.
    pub fn reset(&self) {
        self.sampling().reset();
    }
}
