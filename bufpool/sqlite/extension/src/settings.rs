//! The settings of the pool, which a child of `fork` inherits.

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use bufpool::Policy;

use crate::value::Result;

/// This has no lock, so a child can read it whatever its parent's threads were doing (rule 12).
static CURRENT: ArcSwapOption<Settings> = ArcSwapOption::const_empty();

#[derive(Clone)]
pub(crate) struct Settings {
    pub(crate) memory: usize,
    /// `None` leaves the limit to [`crate::reservation`].
    pub(crate) max_memory: Option<usize>,
    pub(crate) page_size: usize,
    pub(crate) policy: Policy,
    pub(crate) direct: bool,
    pub(crate) estimate: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            memory: 64 << 20,
            max_memory: None,
            page_size: 4096,
            policy: Policy::default(),
            direct: false,
            estimate: false,
        }
    }
}

impl Settings {
    pub(crate) fn current() -> Arc<Self> {
        CURRENT.load_full().unwrap_or_default()
    }

    pub(crate) fn publish(self) {
        CURRENT.store(Some(Arc::new(self)));
    }

    pub(crate) fn frames(&self) -> usize {
        self.memory / self.page_size
    }

    /// Checks the limits, in the terms of the SQL settings.
    pub(crate) fn validate(&self) -> Result<()> {
        let Self { memory, page_size, .. } = *self;
        if !page_size.is_power_of_two() || !(512..=65536).contains(&page_size) {
            return Err(format!("expected a power of two from 512 to 65536, not {page_size}"));
        }
        if memory < page_size {
            return Err(format!("a memory of {memory} bytes holds no page of {page_size} bytes"));
        }
        match self.max_memory {
            Some(max) if max / page_size < self.frames() => {
                Err(format!("a memory of {memory} bytes is above a max_memory of {max} bytes"))
            }
            _ => Ok(()),
        }
    }

    /// Whether the two agree in all that is fixed while a pool runs.
    pub(crate) fn has_same_pool(&self, other: &Self) -> bool {
        let fixed = |it: &Self| (it.max_memory, it.page_size, it.policy.to_string(), it.direct);
        fixed(self) == fixed(other)
    }
}
