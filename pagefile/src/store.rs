//! The interface between a buffer pool and the place where its pages live.

use std::path::Path;
use std::sync::Arc;

use crate::{Error, ErrorKind, Result};

/// One page of a [`PageStore::read`].
#[derive(Debug)]
#[non_exhaustive]
pub struct PageRead<'a> {
    /// Which page.
    pub number: u64,
    /// Receives the page: [`PageStore::page_size`] bytes, the payload first.
    pub bytes: &'a mut [u8],
    /// Receives the page's log sequence number, if the store keeps one. Starts as 0.
    pub lsn: u64,
}

impl<'a> PageRead<'a> {
    /// A request to read page `number` into `bytes`.
    pub fn new(number: u64, bytes: &'a mut [u8]) -> Self {
        Self { number, bytes, lsn: 0 }
    }
}

/// One page of a [`PageStore::write`].
#[derive(Debug)]
#[non_exhaustive]
pub struct PageWrite<'a> {
    /// Which page.
    pub number: u64,
    /// [`PageStore::page_size`] bytes, the payload first. The store may overwrite the rest.
    pub bytes: &'a mut [u8],
    /// The log sequence number of the page's last change, or 0.
    pub lsn: u64,
}

impl<'a> PageWrite<'a> {
    /// A request to store `bytes` as page `number`.
    pub fn new(number: u64, bytes: &'a mut [u8], lsn: u64) -> Self {
        Self { number, bytes, lsn }
    }
}

/// Numbered pages of one size.
///
/// Calls block, and come from many threads at once. A pool never has two calls under way on one
/// page if either writes or frees it, and its buffers are aligned to the smaller of the page size
/// and 4096. That holds only if one pool does all the writing, so a writable store can't be attached
/// twice at a time, not even through clones of an [`Arc`]. See [`store_address`](Self::store_address).
///
/// A store may reorder the entries of a batch that it is handed.
///
/// Five methods make a store of a fixed size:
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
    /// The bytes that a page takes in memory: a power of two from 512 to 1 MiB.
    fn page_size(&self) -> usize;

    /// The bytes at the start of each page that belong to the user.
    fn payload_size(&self) -> usize {
        self.page_size()
    }

    /// One more than the highest page number, free pages included.
    fn page_count(&self) -> u64;

    /// Whether `page` exists and is not free. Does no I/O.
    fn is_allocated(&self, page: u64) -> bool {
        page < self.page_count()
    }

    /// Whether every change would be refused.
    fn is_read_only(&self) -> bool {
        false
    }

    /// The name by which errors and statistics know this store.
    fn path(&self) -> Option<&Path> {
        None
    }

    /// Reads distinct pages, in any order. One that was allocated but never written is all zeros.
    ///
    /// # Errors
    /// If any page is out of range, free, damaged or unreadable, or a failed sync may have lost
    /// its latest version. No buffer is then to be trusted.
    fn read(&self, pages: &mut [PageRead<'_>]) -> Result<()>;

    /// Writes distinct, allocated pages, given in ascending order. They need not be durable yet.
    ///
    /// # Errors
    /// If any page could not be written. The caller keeps them all, and writes them again.
    fn write(&self, pages: &mut [PageWrite<'_>]) -> Result<()>;

    /// Makes durable every write, allocation, free and truncation that returned before this call.
    ///
    /// # Errors
    /// [`ErrorKind::Full`] means that nothing was lost and that the call may be repeated. Any other
    /// error is final: every later sync must fail too, whoever calls it. A full disk that the system's
    /// own sync reports must therefore be [`ErrorKind::SyncFailed`].
    fn sync(&self) -> Result<()>;

    /// Adds a page, or reuses a free one, and returns its number.
    ///
    /// # Errors
    /// If the store is read-only or cannot grow.
    fn allocate(&self) -> Result<u64> {
        Err(unsupported("allocate pages"))
    }

    /// Makes sure that `page` is allocated, growing the store if need be.
    ///
    /// # Errors
    /// If the store is read-only or cannot grow that far.
    fn allocate_at(&self, page: u64) -> Result<()> {
        Err(unsupported("allocate a given page").with_page(page))
    }

    /// Gives `page` back.
    ///
    /// # Errors
    /// If the page is not allocated, or the store does not track free pages.
    fn free(&self, page: u64) -> Result<()> {
        Err(unsupported("free pages").with_page(page))
    }

    /// Cuts off every page from `page_count` on. A store with no such page is left as it is.
    ///
    /// # Errors
    /// If the store is read-only or cannot shrink.
    fn truncate(&self, page_count: u64) -> Result<()> {
        Err(unsupported("be truncated").with_page(page_count))
    }

    /// Copies the store to the new file `path`, while other threads go on using it. The copy is what a
    /// crash at one instant of this call could have left. It appears whole and durable, or not at all.
    ///
    /// # Errors
    /// If `path` exists or can't be written, a page is damaged or unreadable, or a sync has failed.
    fn backup(&self, _path: &Path) -> Result<()> {
        Err(unsupported("be backed up"))
    }

    /// Lets a pool tell that the store is attached already. The default is the store's own address,
    /// or `None` for a type without a size. A wrapper around a shared store should return that one's.
    fn store_address(&self) -> Option<usize> {
        (size_of_val(self) > 0).then(|| std::ptr::from_ref(self).addr())
    }
}

fn unsupported(action: &str) -> Error {
    Error::new(ErrorKind::Unsupported, format!("this store cannot {action}"))
}

/// Lets the owner of a store keep a handle on it while a pool uses it.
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
            fn is_read_only(&self) -> bool {
                (**self).is_read_only()
            }
            fn path(&self) -> Option<&Path> {
                (**self).path()
            }
            fn read(&self, pages: &mut [PageRead<'_>]) -> Result<()> {
                (**self).read(pages)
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
