//! A policy as users name it.

use std::fmt;
use std::sync::Arc;

use super::Replacer;
use super::gclock::Gclock;

/// A replacement policy with its settings, from which a pool or a simulator builds a [`Replacer`].
#[derive(Clone)]
pub struct Policy {
    name: String,
    build: Arc<dyn Fn(usize) -> Box<dyn Replacer> + Send + Sync>,
}

impl Policy {
    /// PostgreSQL's clock sweep.
    pub fn gclock() -> Self {
        Self::custom("gclock", |_| Gclock::new(5))
    }

    /// A policy of your own. `build` gets the number of frames.
    pub fn custom<R: Replacer>(
        name: impl Into<String>,
        build: impl Fn(usize) -> R + Send + Sync + 'static,
    ) -> Self {
        Self { name: name.into(), build: Arc::new(move |frames| Box::new(build(frames))) }
    }

    pub(crate) fn build(&self, frames: usize) -> Box<dyn Replacer> {
        (self.build)(frames)
    }
}

impl Default for Policy {
    fn default() -> Self {
        Self::gclock()
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.name)
    }
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Policy").field(&self.name).finish()
    }
}
