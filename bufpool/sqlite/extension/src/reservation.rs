//! Chooses how far a pool can grow, and so how much address space it reserves.

use rustix::process::{Resource, getrlimit};

use crate::settings::Settings;

/// The page table has up to 16 bytes for each reserved frame, and a process that opens many files
/// touches all of it. These two keep it within 8 MiB, or a quarter of a pool with 4 KiB pages.
const MIN_RESERVED_FRAMES: usize = 1 << 20;
const GROWTH: usize = 64;

pub(crate) fn max_frames(settings: &Settings) -> usize {
    let frames = settings.frames();
    match settings.max_memory {
        Some(bytes) => bytes / settings.page_size,
        None if is_address_space_limited() => frames,
        None => {
            let wanted = frames.saturating_mul(GROWTH).max(MIN_RESERVED_FRAMES);
            wanted.min(physical_memory() / settings.page_size).max(frames)
        }
    }
}

/// Whether a reservation could make the host's own allocations or forks fail.
fn is_address_space_limited() -> bool {
    let is_strict = |mode: String| mode.trim() == "2";
    [Resource::As, Resource::Data].into_iter().any(|limit| getrlimit(limit).current.is_some())
        || std::fs::read_to_string("/proc/sys/vm/overcommit_memory").is_ok_and(is_strict)
}

#[cfg(target_os = "linux")]
fn physical_memory() -> usize {
    let info = rustix::system::sysinfo();
    (info.totalram as usize).saturating_mul(info.mem_unit as usize)
}

#[cfg(not(target_os = "linux"))]
fn physical_memory() -> usize {
    usize::MAX
}
