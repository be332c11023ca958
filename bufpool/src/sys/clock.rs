//! The time that policies see.

use std::sync::Arc;
use std::time::Duration;

use crate::os::contain;

#[derive(Clone, Default)]
pub(crate) enum Clock {
    #[default]
    System,
    Replaced(Arc<dyn Fn() -> Duration + Send + Sync>),
}

impl Clock {
    /// The time of a hit in nanoseconds, which wraps after 584 years. Returns `None` if the user's
    /// clock panics, because unwinding from a hit would leak its latch.
    #[inline(never)]
    pub(crate) fn nanos(&self) -> Option<u64> {
        contain(|| self.now().as_nanos() as u64).ok()
    }

    #[inline]
    pub(crate) fn now(&self) -> Duration {
        match self {
            Self::System => system_time(),
            Self::Replaced(now) => now(),
        }
    }
}

/// The coarse clock moves every few milliseconds, and is cheap enough to read at each hit.
#[cfg(target_os = "linux")]
#[inline]
fn system_time() -> Duration {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::MonotonicCoarse);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

#[cfg(not(target_os = "linux"))]
fn system_time() -> Duration {
    static START: std::sync::LazyLock<std::time::Instant> =
        std::sync::LazyLock::new(std::time::Instant::now);
    START.elapsed()
}

impl std::fmt::Debug for Clock {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if matches!(self, Self::System) { "System" } else { "Replaced" })
    }
}
