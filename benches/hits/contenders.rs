//! The pool and its peers, each holding the same pages, and each set up to do its best.

use std::fs::File;
use std::hint::black_box;
use std::mem::MaybeUninit;
use std::path::Path;
use std::sync::Arc;

use bufpool::{BufferPool, PageFile, PoolFile};
use foldhash::fast::RandomState;
use parking_lot::RwLock;

use crate::common::{PAGE, Result, memory};

/// Where in a page its word lies.
#[derive(Clone, Copy)]
pub(crate) struct Placement(usize);

impl Placement {
    /// Somewhere else in each page, as a search within a page would have it.
    pub(crate) const SCATTERED: Self = Self(0xF78);
    /// In the header, where the words of aligned pages compete for a few sets of the CPU's caches.
    pub(crate) const FIRST: Self = Self(0);

    #[inline(always)]
    fn offset(self, page: u64) -> usize {
        ((page as usize).wrapping_mul(0x9E37_79B9) >> 12) & self.0
    }
}

pub(crate) trait Contender: Sync {
    /// Serves `requests`. Every word is 0 and is added to the next request, so reads can't overlap.
    fn run(&self, requests: &[u32], placement: Placement);
}

/// Turns one access, which gives the word at an offset of a page, into a loop with it inlined.
pub(crate) fn contender(access: impl Fn(u64, usize) -> u64 + Sync + 'static) -> Box<dyn Contender> {
    struct Loop<F>(F);

    impl<F: Fn(u64, usize) -> u64 + Sync> Contender for Loop<F> {
        fn run(&self, requests: &[u32], placement: Placement) {
            let mut word = 0;
            for page in requests.iter().map(|&page| u64::from(page)) {
                word = (self.0)(page + word, placement.offset(page));
            }
            assert_eq!(word, 0);
        }
    }

    Box::new(Loop(access))
}

#[inline(always)]
fn word(bytes: &[u8], offset: usize) -> u64 {
    u64::from_ne_bytes(bytes[offset..offset + 8].try_into().expect("eight bytes"))
}

/// Stores to the page, and leaves its word at 0.
#[inline(always)]
fn rewrite(bytes: &mut [u8], offset: usize) -> u64 {
    let word = word(bytes, offset);
    bytes[offset..offset + 8].copy_from_slice(&(2 * word).to_ne_bytes());
    word
}

/// A file whose pages fill its pool. Nothing needs them to reach the disk.
struct Resident(PoolFile);

impl Resident {
    fn new(directory: &Path, policy: &str, pages: usize) -> Result<Self> {
        let pool = BufferPool::builder().frames(pages).policy(policy.parse()?).build()?;
        let path = directory.join(format!("{policy}-{}", fastrand::u64(..)));
        let file = pool.attach(PageFile::create(path)?)?;
        (0..pages).try_for_each(|_| file.allocate().map(drop))?;
        Ok(Self(file))
    }

    #[inline(always)]
    fn file(&self) -> &PoolFile {
        &self.0
    }
}

impl Drop for Resident {
    fn drop(&mut self) {
        assert_eq!(self.0.stats().misses, 0);
        self.0.abandon().expect("no guard is left");
    }
}

fn quick_cache_of<T: Clone>(
    pages: usize,
    make: impl Fn() -> T,
) -> quick_cache::sync::Cache<u64, T> {
    // Its shards fill unevenly, and must not evict.
    let cache = quick_cache::sync::Cache::new(2 * pages);
    (0..pages as u64).for_each(|page| cache.insert(page, make()));
    cache
}

fn page_db(directory: &Path, pages: usize) -> Result<page_db::BufferPool> {
    let path = directory.join(format!("page-db-{}", fastrand::u64(..)));
    let store = page_db::PageFileOptions::new().direct_io(false).open(path)?;
    let pool = page_db::BufferPool::new(store, pages);
    for page in 0..pages as u64 {
        pool.new_page(page_db::PageId::new(page))?.write().payload_mut().fill(0);
    }
    Ok(pool)
}

fn cached_file(directory: &Path, pages: usize) -> Result<File> {
    let path = directory.join("cached");
    if !path.exists() {
        std::fs::write(&path, vec![0; pages * PAGE])?;
    }
    let file = File::open(path)?;
    file.sync_all()?;
    Ok(file)
}

/// The peer of that name, or else the pool under that policy.
pub(crate) fn reader(name: &str, directory: &Path, pages: usize) -> Result<Box<dyn Contender>> {
    Ok(match name {
        "array" => {
            let mut array = memory(pages * PAGE)?;
            array.fill(0);
            contender(move |page, offset| word(&array, page as usize * PAGE + offset))
        }
        "mmap" => {
            // SAFETY: the file is this benchmark's own, and nothing writes to it any more.
            #[allow(unsafe_code)]
            let map = unsafe {
                memmap2::MmapOptions::new().populate().map(&cached_file(directory, pages)?)?
            };
            contender(move |page, offset| word(&map, page as usize * PAGE + offset))
        }
        "pread" => {
            let file = cached_file(directory, pages)?;
            contender(move |page, offset| {
                let mut buffer = [const { MaybeUninit::<u8>::uninit() }; PAGE];
                let read = rustix::io::pread(&file, &mut buffer, page * PAGE as u64);
                word(read.expect("a cached page").0, offset)
            })
        }
        "quick_cache" => {
            let cache = quick_cache_of(pages, || Arc::new(black_box([0; PAGE])));
            contender(move |page, offset| word(&*cache.get(&page).expect("a hit"), offset))
        }
        "moka" => {
            // Without a capacity it does no bookkeeping for eviction.
            let cache = moka::sync::Cache::builder().build_with_hasher(RandomState::default());
            (0..pages as u64).for_each(|page| cache.insert(page, Arc::new(black_box([0; PAGE]))));
            contender(move |page, offset| word(&*cache.get(&page).expect("a hit"), offset))
        }
        "page-db" => {
            let pool = page_db(directory, pages)?;
            contender(move |page, offset| {
                let pin = pool.fetch(page_db::PageId::new(page)).expect("a hit");
                word(pin.read().payload(), offset)
            })
        }
        policy => {
            let resident = Resident::new(directory, policy, pages)?;
            contender(move |page, offset| word(&resident.file().read(page).expect("a hit"), offset))
        }
    })
}

/// As [`reader`], with an exclusive latch and a store.
pub(crate) fn writer(name: &str, directory: &Path, pages: usize) -> Result<Box<dyn Contender>> {
    Ok(match name {
        "quick_cache" => {
            let cache = quick_cache_of(pages, || Arc::new(RwLock::new(black_box([0; PAGE]))));
            contender(move |page, offset| {
                rewrite(&mut *cache.get(&page).expect("a hit").write(), offset)
            })
        }
        "page-db" => {
            let pool = page_db(directory, pages)?;
            contender(move |page, offset| {
                let pin = pool.fetch(page_db::PageId::new(page)).expect("a hit");
                rewrite(pin.write().payload_mut(), offset)
            })
        }
        policy => {
            let resident = Resident::new(directory, policy, pages)?;
            contender(move |page, offset| {
                rewrite(&mut resident.file().write(page).expect("a hit"), offset)
            })
        }
    })
}
