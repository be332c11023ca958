//! How many pages of each group are allocated, and which groups have changed since the last commit.
//!
//! The allocator's lock is held around every call, so none steps through groups that it does not
//! return.

use std::collections::BTreeMap;

use super::layout::GROUP_PAGES;
use super::steps;
use crate::extents::Extents;

#[derive(Clone, Copy, Default)]
struct GroupUsage {
    used: u16,
    is_changed: bool,
}

#[derive(Default)]
pub(super) struct Usage {
    /// A group that is not listed has no allocated page, and has not changed.
    groups: BTreeMap<usize, GroupUsage>,
    changed: Vec<usize>,
    /// The numbers of the groups that have no free page.
    full: Extents,
}

impl Usage {
    pub(super) fn used(&self, group: usize) -> u16 {
        steps::count();
        self.groups.get(&group).map_or(0, |usage| usage.used)
    }

    pub(super) fn total(&self) -> u64 {
        self.groups.values().map(|usage| u64::from(usage.used)).sum()
    }

    /// Replaces the number of allocated pages in `group` with what `change` makes of it.
    pub(super) fn update(&mut self, group: usize, change: impl FnOnce(u16) -> u16) {
        let used = &mut self.groups.entry(group).or_default().used;
        let was_full = u64::from(*used) == GROUP_PAGES;
        *used = change(*used);
        let only = group as u64..group as u64 + 1;
        if u64::from(*used) == GROUP_PAGES {
            self.full.insert(only);
        } else if was_full {
            self.full.take(only, 1);
        }
    }

    /// The first group from `group` on that has a free page.
    pub(super) fn first_not_full(&self, group: usize) -> usize {
        steps::count();
        let run = self.full.iter(group as u64..u64::MAX).next();
        run.filter(|run| run.start == group as u64).map_or(group, |run| run.end as usize)
    }

    /// The groups from `first` on that have an allocated page, in ascending order.
    pub(super) fn used_groups_from(&self, first: usize) -> Vec<usize> {
        let listed = self.groups.range(first..).inspect(|_| steps::count());
        listed.filter(|(_, usage)| usage.used > 0).map(|(&group, _)| group).collect()
    }

    pub(super) fn mark_changed(&mut self, group: usize) {
        if !std::mem::replace(&mut self.groups.entry(group).or_default().is_changed, true) {
            self.changed.push(group);
        }
    }

    /// Returns the changed groups in ascending order, and marks them as unchanged.
    pub(super) fn take_changed(&mut self) -> Vec<usize> {
        self.changed.sort_unstable();
        for &group in &self.changed {
            match self.groups.get_mut(&group) {
                Some(usage) if usage.used > 0 => usage.is_changed = false,
                _ => _ = self.groups.remove(&group),
            }
        }
        // The list keeps its capacity, so that the first write after a commit allocates nothing.
        self.changed.drain(..).collect()
    }
}
