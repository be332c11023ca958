//! Memory that is reserved when the pool is built, and touched only when it is used (rule 10).

#![allow(unsafe_code)]

use std::io;
use std::ops::{Deref, Range};

use memmap2::UncheckedAdvice::DontNeed;
use memmap2::{MmapMut, MmapRaw};

use crate::os::{map_zeroed, reserve_zeroed};

/// Fails if the system says that it could never supply this much memory. A reservation of address
/// space is not checked in that way. If even that fails, the limit is one that the pool's own
/// reservation has to meet, or has met already.
pub(crate) fn require_available(pages: usize, page_size: usize) -> io::Result<()> {
    match map_zeroed(pages, page_size) {
        Err(refusal) if reserve_zeroed(pages, page_size).is_ok() => Err(refusal),
        _ => Ok(()),
    }
}

/// Maps memory for direct I/O. A child of `fork` must not share it, as a transfer may be in
/// progress.
pub(crate) fn map_for_io(pages: usize, page_size: usize) -> io::Result<MmapMut> {
    reserve_zeroed(pages, page_size).map(wiped_on_fork)
}

/// Makes a child of `fork` see zeros in place of `mapping`. If the mapping were left out of the
/// child instead, the child's heap could reuse addresses that guards and handles still point to
/// (rule 12).
#[cfg(target_os = "linux")]
fn wiped_on_fork(mut mapping: MmapMut) -> MmapMut {
    use rustix::mm::{Advice, madvise};
    // SAFETY: rule 2. The range is this mapping's, nothing changes in this process, and zeros are
    // valid for all that we map. A kernel before 4.14 refuses, and the child then gets a copy.
    _ = unsafe { madvise(mapping.as_mut_ptr().cast(), mapping.len(), Advice::LinuxWipeOnFork) };
    mapping
}

#[cfg(not(target_os = "linux"))]
fn wiped_on_fork(mapping: MmapMut) -> MmapMut {
    mapping
}

/// A type for which all zero bytes are a valid value. Structs get it from [`derive_zeroable`].
///
/// # Safety
/// Zero bytes must be a valid value of the type.
pub(crate) unsafe trait Zeroable: Send + Sync {}

// SAFETY: any bytes are a valid atomic integer (rule 2).
unsafe impl Zeroable for std::sync::atomic::AtomicU32 {}
// SAFETY: any bytes are a valid atomic integer (rule 2).
unsafe impl Zeroable for std::sync::atomic::AtomicU64 {}
// SAFETY: it is a transparent wrapper around an atomic integer (rule 2).
unsafe impl Zeroable for super::seq_cst::SeqCstU64 {}
// SAFETY: an array consists of its items alone (rule 2).
unsafe impl<T: Zeroable, const N: usize> Zeroable for [T; N] {}
// SAFETY: under loom, `Zeroed` constructs its items and never makes them from bytes (rule 2).
#[cfg(all(test, bufpool_loom))]
unsafe impl Zeroable for super::sync::AtomicU32 {}
// SAFETY: under loom, `Zeroed` constructs its items and never makes them from bytes (rule 2).
#[cfg(all(test, bufpool_loom))]
unsafe impl Zeroable for super::sync::AtomicU64 {}

/// Implements [`Zeroable`] for a struct. It compiles only if every field is listed and is
/// `Zeroable` itself, so the struct's own module needs no `unsafe`.
macro_rules! derive_zeroable {
    ($name:ident { $($field:tt),+ }) => {
        #[allow(unsafe_code)]
        // SAFETY: the function below proves that zero bytes are valid for every field (rule 2).
        unsafe impl $crate::sys::memory::Zeroable for $name {}

        const _: fn(&$name) = |value| {
            fn require(_: &impl $crate::sys::memory::Zeroable) {}
            let $name { $($field: _),+ } = value;
            $(require(&value.$field);)+
        };
    };
}
pub(crate) use derive_zeroable;

/// A fixed array of default values. It is mapped as zero pages, so it takes no time to build.
#[cfg(not(all(test, bufpool_loom)))]
pub(crate) struct Zeroed<T> {
    mapping: MmapRaw,
    len: usize,
    items: std::marker::PhantomData<T>,
}

#[cfg(not(all(test, bufpool_loom)))]
impl<T: Zeroable + Default> Zeroed<T> {
    pub(crate) fn new(len: usize) -> io::Result<Self> {
        Ok(Self::on(reserve_zeroed(len, size_of::<T>())?, len))
    }

    /// Like `new`, but a child of `fork` sees default values again.
    pub(crate) fn wiped_on_fork(len: usize) -> io::Result<Self> {
        Ok(Self::on(wiped_on_fork(reserve_zeroed(len, size_of::<T>())?), len))
    }

    fn on(mapping: MmapMut, len: usize) -> Self {
        const { assert!(align_of::<T>() <= 4096 && !std::mem::needs_drop::<T>()) };
        Self { mapping: mapping.into(), len, items: std::marker::PhantomData }
    }
}

#[cfg(not(all(test, bufpool_loom)))]
impl<T: Zeroable> Deref for Zeroed<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the mapping is ours alone, aligned, and `len` items long. It began as zeros,
        // which `Zeroable` makes valid, and is reached only through this shared slice (rule 2).
        unsafe { std::slice::from_raw_parts(self.mapping.as_mut_ptr().cast(), self.len) }
    }
}

/// Loom's atomics have to be constructed.
#[cfg(all(test, bufpool_loom))]
pub(crate) struct Zeroed<T>(Vec<T>);

#[cfg(all(test, bufpool_loom))]
impl<T: Zeroable + Default> Zeroed<T> {
    pub(crate) fn new(len: usize) -> io::Result<Self> {
        Ok(Self(std::iter::repeat_with(T::default).take(len).collect()))
    }

    pub(crate) fn wiped_on_fork(len: usize) -> io::Result<Self> {
        Self::new(len)
    }
}

#[cfg(all(test, bufpool_loom))]
impl<T: Zeroable> Deref for Zeroed<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

/// The bytes of every frame. The frames' latches decide who may touch which.
pub(crate) struct PageMemory {
    mapping: MmapRaw,
    page_size: usize,
    page_shift: u32,
    /// Lets loom see each access to a frame's bytes.
    #[cfg(all(test, bufpool_loom))]
    accesses: Vec<loom::cell::UnsafeCell<()>>,
}

// SAFETY: the cells hold nothing, and loom checks each access to them (rule 2).
#[cfg(all(test, bufpool_loom))]
unsafe impl Sync for PageMemory {}

impl PageMemory {
    pub(crate) fn new(count: usize, page_size: usize) -> io::Result<Self> {
        assert!(page_size.is_power_of_two());
        Ok(Self {
            mapping: map_for_io(count, page_size)?.into(),
            page_size,
            page_shift: page_size.trailing_zeros(),
            #[cfg(all(test, bufpool_loom))]
            accesses: (0..count).map(|_| loom::cell::UnsafeCell::new(())).collect(),
        })
    }

    #[inline]
    pub(crate) fn page_size(&self) -> usize {
        self.page_size
    }

    #[inline]
    fn start(&self, frame: usize) -> *mut u8 {
        self.mapping.as_mut_ptr().wrapping_add(frame << self.page_shift)
    }

    /// The frame in which `bytes` start, or `None` if they are empty or lie outside this memory.
    pub(crate) fn frame_of(&self, bytes: &[u8]) -> Option<usize> {
        let offset = bytes.as_ptr().addr().checked_sub(self.start(0).addr())?;
        (!bytes.is_empty() && offset < self.mapping.len()).then_some(offset >> self.page_shift)
    }

    /// Gives the memory of `frames` back to the system, which leaves any bytes in them.
    ///
    /// # Safety
    /// The frames must exist, and nobody may touch their bytes during the call.
    pub(crate) unsafe fn release(&self, frames: Range<usize>) {
        /// No system has larger base pages. A part of one can't be released.
        const ALIGNMENT: usize = 64 << 10;
        #[cfg(all(test, bufpool_loom))]
        self.accesses[frames.clone()].iter().for_each(|access| access.with_mut(|_| ()));
        let start = self.start(frames.start).addr().next_multiple_of(ALIGNMENT);
        let end = self.start(frames.end).addr() / ALIGNMENT * ALIGNMENT;
        if start < end {
            let offset = start - self.start(0).addr();
            // SAFETY: the range lies within the caller's frames, which nobody touches (rule 2). A
            // refusal, as for locked memory, only leaves the memory where it is.
            _ = unsafe { self.mapping.unchecked_advise_range(DontNeed, offset, end - start) };
        }
    }

    /// # Safety
    /// The frame must exist, and nobody may change its bytes while the slice lives.
    #[inline]
    pub(crate) unsafe fn page(&self, frame: usize) -> &[u8] {
        #[cfg(all(test, bufpool_loom))]
        self.accesses[frame].with(|_| ());
        // SAFETY: the caller names a page of the mapping, and excludes writers (rule 2).
        unsafe { std::slice::from_raw_parts(self.start(frame), self.page_size()) }
    }

    /// # Safety
    /// The frame must exist, and nobody else may touch its bytes while the slice lives.
    #[inline]
    #[expect(clippy::mut_from_ref, reason = "the frame's latch stands in for the borrow")]
    pub(crate) unsafe fn page_mut(&self, frame: usize) -> &mut [u8] {
        #[cfg(all(test, bufpool_loom))]
        self.accesses[frame].with_mut(|_| ());
        // SAFETY: the caller names a page of the mapping, and excludes all others (rule 2).
        unsafe { std::slice::from_raw_parts_mut(self.start(frame), self.page_size()) }
    }
}
