//! The interface between a buffer pool and the storage that holds its pages.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use crate::{Error, ErrorKind, Result};

/// A request for one page, in a call of [`PageStore::read`].
#[derive(Debug)]
#[non_exhaustive]
pub struct PageRead<'a> {
    /// The page number.
    pub number: u64,
    /// The buffer that receives the page. It has [`PageStore::page_size`] bytes, and the payload
    /// comes first.
    pub bytes: &'a mut [u8],
    /// Receives the page's log sequence number (LSN), if the store keeps one. The initial value is
    /// 0.
    pub lsn: u64,
}

impl<'a> PageRead<'a> {
    /// Creates a request to read page `number` into `bytes`.
    pub fn new(number: u64, bytes: &'a mut [u8]) -> Self {
        Self { number, bytes, lsn: 0 }
    }
}

/// A request for one page, in a call of [`PageStore::write`].
#[derive(Debug)]
#[non_exhaustive]
pub struct PageWrite<'a> {
    /// The page number.
    pub number: u64,
    /// The page to write. It has [`PageStore::page_size`] bytes, and the payload comes first. The
    /// store may overwrite the bytes that follow the payload.
    pub bytes: &'a mut [u8],
    /// The log sequence number (LSN) of the last change to the page, or 0 if there is none.
    pub lsn: u64,
}

impl<'a> PageWrite<'a> {
    /// Creates a request to write `bytes` as page `number`.
    pub fn new(number: u64, bytes: &'a mut [u8], lsn: u64) -> Self {
        Self { number, bytes, lsn }
    }
}

/// A read of one page, which a store owns from [`PageStore::start_read`] until it completes the
/// read or drops it. It may be sent to any thread meanwhile.
///
/// Dropping it declines the read, which the pool then makes with [`PageStore::read`]. Whoever wants
/// the page or closes its file waits for one or the other, so a store must not forget it.
pub trait PendingRead: Send + 'static {
    /// The page number.
    fn number(&self) -> u64;

    /// The buffer that receives the page, as in [`PageRead::bytes`].
    fn bytes(&mut self) -> &mut [u8];

    /// Ends the read, with the page's [LSN](PageRead::lsn) or with an error. This wakes the task
    /// that asked, and does not block.
    fn complete(self: Box<Self>, lsn: Result<u64>);
}

/// Storage for numbered pages of one size. A buffer pool reads and writes its pages through this
/// trait.
///
/// Every call but [`start_read`](Self::start_read) blocks until it is done, and many threads may
/// call the store at once. A pool gives the store two guarantees:
///
/// - Two calls on the same page never overlap if either of them writes or frees the page.
/// - Every buffer is aligned to the page size or to 4096 bytes, whichever is smaller.
///
/// The first guarantee holds only if a single pool does all the writing. A writable store therefore
/// can't be attached twice at the same time, not even through clones of an [`Arc`]. See
/// [`store_address`](Self::store_address).
///
/// A store may reorder the entries of the batch that it is given.
///
/// An asynchronous task calls `page_count`, `is_allocated`, `first_allocated`, `read_cached` and
/// `start_read` on its executor's thread. These must not wait for I/O, nor for a lock that is held
/// during I/O. The pool makes all other calls for a task on its I/O threads.
///
/// A store of a fixed size needs only the five required methods:
///
/// ```
/// use std::sync::Mutex;
///
/// use pagefile::{Error, ErrorKind, PageRead, PageStore, PageWrite, Result};
///
/// struct InMemory(Vec<Mutex<[u8; 512]>>);
///
/// impl InMemory {
///     fn page(&self, number: u64) -> Result<&Mutex<[u8; 512]>> {
///         let page = usize::try_from(number).ok().and_then(|index| self.0.get(index));
///         page.ok_or_else(|| Error::new(ErrorKind::OutOfRange, "no such page").with_page(number))
///     }
/// }
///
/// impl PageStore for InMemory {
///     fn page_size(&self) -> usize {
///         512
///     }
///     fn page_count(&self) -> u64 {
///         self.0.len() as u64
///     }
///     fn read(&self, pages: &mut [PageRead<'_>]) -> Result<()> {
///         for page in pages {
///             page.bytes.copy_from_slice(&*self.page(page.number)?.lock().unwrap());
///         }
///         Ok(())
///     }
///     fn write(&self, pages: &mut [PageWrite<'_>]) -> Result<()> {
///         for page in pages {
///             self.page(page.number)?.lock().unwrap().copy_from_slice(page.bytes);
///         }
///         Ok(())
///     }
///     fn sync(&self) -> Result<()> {
///         Ok(())
///     }
/// }
///
/// let store = InMemory(vec![Mutex::new([0; 512])]);
/// store.write(&mut [PageWrite::new(0, &mut [7; 512], 0)])?;
/// assert_eq!(store.allocate().unwrap_err().kind(), ErrorKind::Unsupported);
/// # Ok::<(), Error>(())
/// ```
pub trait PageStore: Send + Sync + 'static {
    /// Returns the size of a page in memory. It must be a power of two from 512 bytes to 1 MiB.
    fn page_size(&self) -> usize;

    /// Returns how many bytes at the start of each page belong to the caller. The default is the
    /// full page.
    fn payload_size(&self) -> usize {
        self.page_size()
    }

    /// Returns the number of pages, including free ones. This is one more than the highest page
    /// number.
    fn page_count(&self) -> u64;

    /// Returns whether `page` exists and is not free. This does no I/O.
    fn is_allocated(&self, page: u64) -> bool {
        page < self.page_count()
    }

    /// Returns the lowest allocated page among `pages`. This does no I/O.
    ///
    /// A scan calls this to skip free pages. The default tests them one by one, so a store that can
    /// have long runs of free pages should override it.
    fn first_allocated(&self, pages: Range<u64>) -> Option<u64> {
        (pages.start..pages.end.min(self.page_count())).find(|&page| self.is_allocated(page))
    }

    /// Returns whether the store refuses every change.
    fn is_read_only(&self) -> bool {
        false
    }

    /// Returns whether a pool should detect sequential requests and read ahead of them, unless its
    /// user decides otherwise. That pays if a read of many consecutive pages takes little longer
    /// than a read of one, and if nothing below the store reads ahead.
    /// [`PageFile`](crate::PageFile) and [`RawFile`](crate::RawFile) prefer it if they use direct
    /// I/O.
    fn prefers_read_ahead(&self) -> bool {
        false
    }

    /// Returns the path that identifies this store in errors and statistics.
    fn path(&self) -> Option<&Path> {
        None
    }

    /// Reads a batch of distinct pages, which may be given in any order. A page that was allocated
    /// but never written reads as zeros.
    ///
    /// # Errors
    /// Fails if any page is out of range, free, damaged or unreadable, or if a failed sync may have
    /// lost the latest version of a page. After an error, the contents of all the buffers are
    /// unspecified.
    fn read(&self, pages: &mut [PageRead<'_>]) -> Result<()>;

    /// Like [`read`](Self::read), but only if all the pages are in memory, such as in the OS page
    /// cache. Returns whether it has read them. If not, the contents of the buffers are
    /// unspecified.
    ///
    /// A pool tries this for a small prefetch and for a task's miss, since it takes less time than
    /// waking a thread. The default reads nothing.
    fn read_cached(&self, _pages: &mut [PageRead<'_>]) -> bool {
        false
    }

    /// Starts to read a page for an asynchronous task, and returns without waiting for it. A store
    /// that can have reads in flight without a thread for each should override this.
    /// [`PageFile`](crate::PageFile) and [`RawFile`](crate::RawFile) do so on io_uring.
    ///
    /// The default declines the read by dropping it, so an I/O thread calls [`read`](Self::read).
    ///
    /// ```
    /// use std::sync::mpsc::{Receiver, Sender};
    ///
    /// use pagefile::PendingRead;
    ///
    /// /// The body of `start_read`. If the event loop has ended, the read is declined.
    /// fn start_read(event_loop: &Sender<Box<dyn PendingRead>>, read: Box<dyn PendingRead>) {
    ///     _ = event_loop.send(read);
    /// }
    ///
    /// /// A real event loop would send each request to a server, and complete it on the reply.
    /// fn run_event_loop(reads: Receiver<Box<dyn PendingRead>>, pages: &[[u8; 4096]]) {
    ///     for mut read in reads {
    ///         let page = &pages[read.number() as usize];
    ///         read.bytes().copy_from_slice(page);
    ///         read.complete(Ok(0));
    ///     }
    /// }
    /// ```
    fn start_read(&self, read: Box<dyn PendingRead>) {
        drop(read);
    }

    /// Writes a batch of distinct, allocated pages, which are given in ascending order. The pages
    /// need not be durable until the next [`sync`](Self::sync).
    ///
    /// # Errors
    /// Fails if any page could not be written. The caller then keeps all the pages of the batch,
    /// and writes them again later.
    fn write(&self, pages: &mut [PageWrite<'_>]) -> Result<()>;

    /// Makes durable every write, allocation, free and truncation that returned before this call.
    ///
    /// # Errors
    /// [`ErrorKind::Full`] means that nothing was lost and that the call may be repeated. Any other
    /// error is final: every later sync must fail too, on any thread. If `fsync` itself reports a
    /// full disk, writes may have been lost, so the store must return [`ErrorKind::SyncFailed`].
    fn sync(&self) -> Result<()>;

    /// Adds a page, or reuses a free one, and returns its number.
    ///
    /// # Errors
    /// Fails if the store is read-only or cannot grow.
    fn allocate(&self) -> Result<u64> {
        Err(unsupported("allocate pages"))
    }

    /// Makes sure that `page` is allocated, and grows the store if necessary.
    ///
    /// # Errors
    /// Fails if the store is read-only or cannot grow that far.
    fn allocate_at(&self, page: u64) -> Result<()> {
        Err(unsupported("allocate a given page").with_page(page))
    }

    /// Frees `page`, so that it can be allocated again.
    ///
    /// # Errors
    /// Fails if the page is not allocated, or if the store does not track free pages.
    fn free(&self, page: u64) -> Result<()> {
        Err(unsupported("free pages").with_page(page))
    }

    /// Removes every page whose number is `page_count` or higher. If there is no such page, the
    /// store does not change.
    ///
    /// # Errors
    /// Fails if the store is read-only or cannot shrink.
    fn truncate(&self, page_count: u64) -> Result<()> {
        Err(unsupported("be truncated").with_page(page_count))
    }

    /// Copies the store to the new file `path`, while other threads continue to use the store. The
    /// copy holds a state that a crash at one instant during this call could have left. The new
    /// file is created atomically: either it is complete and durable, or it does not exist.
    ///
    /// # Errors
    /// Fails if `path` exists or can't be written, if a page is damaged or unreadable, or if a sync
    /// has failed.
    fn backup(&self, _path: &Path) -> Result<()> {
        Err(unsupported("be backed up"))
    }

    /// Returns an address that identifies the store, so that a pool can detect that the store is
    /// already attached. The default is the address of `self`, or `None` for a zero-sized type. A
    /// wrapper around a shared store should return the address of that shared store.
    fn store_address(&self) -> Option<usize> {
        (size_of_val(self) > 0).then(|| std::ptr::from_ref(self).addr())
    }
}

fn unsupported(action: &str) -> Error {
    Error::new(ErrorKind::Unsupported, format!("this store cannot {action}"))
}

/// Implements the trait for a smart pointer. With an `Arc`, the owner of a store can keep a handle
/// on it while a pool uses it.
macro_rules! forward_page_store {
    ($pointer:ident) => {
        impl<S: PageStore + ?Sized> PageStore for $pointer<S> {
            fn page_size(&self) -> usize {
                (**self).page_size()
            }
            fn payload_size(&self) -> usize {
                (**self).payload_size()
            }
            fn page_count(&self) -> u64 {
                (**self).page_count()
            }
            fn is_allocated(&self, page: u64) -> bool {
                (**self).is_allocated(page)
            }
            fn first_allocated(&self, pages: Range<u64>) -> Option<u64> {
                (**self).first_allocated(pages)
            }
            fn is_read_only(&self) -> bool {
                (**self).is_read_only()
            }
            fn prefers_read_ahead(&self) -> bool {
                (**self).prefers_read_ahead()
            }
            fn path(&self) -> Option<&Path> {
                (**self).path()
            }
            fn read(&self, pages: &mut [PageRead<'_>]) -> Result<()> {
                (**self).read(pages)
            }
            fn read_cached(&self, pages: &mut [PageRead<'_>]) -> bool {
                (**self).read_cached(pages)
            }
            fn start_read(&self, read: Box<dyn PendingRead>) {
                (**self).start_read(read);
            }
            fn write(&self, pages: &mut [PageWrite<'_>]) -> Result<()> {
                (**self).write(pages)
            }
            fn sync(&self) -> Result<()> {
                (**self).sync()
            }
            fn allocate(&self) -> Result<u64> {
                (**self).allocate()
            }
            fn allocate_at(&self, page: u64) -> Result<()> {
                (**self).allocate_at(page)
            }
            fn free(&self, page: u64) -> Result<()> {
                (**self).free(page)
            }
            fn truncate(&self, page_count: u64) -> Result<()> {
                (**self).truncate(page_count)
            }
            fn backup(&self, path: &Path) -> Result<()> {
                (**self).backup(path)
            }
            fn store_address(&self) -> Option<usize> {
                (**self).store_address()
            }
        }
    };
}

forward_page_store!(Arc);
forward_page_store!(Box);
