//! Counts the steps of searches through a file's groups, so that tests can bound the work of a call
//! without timing it.

#[cfg(test)]
thread_local! {
    static STEPS: std::cell::Cell<u64> = const { std::cell::Cell::new(0) };
}

/// This does nothing outside the crate's own tests.
#[inline(always)]
pub(super) fn count() {
    #[cfg(test)]
    STEPS.set(STEPS.get() + 1);
}

#[cfg(test)]
mod tests {
    use super::STEPS;
    use crate::paged::layout::GROUP_PAGES;
    use crate::sim::SimDisk;
    use crate::{PageFile, PageFileOptions, PageStore};

    const LAST: u64 = PageFile::MAX_PAGES - 1;

    fn steps_of<T>(call: impl FnOnce() -> T) -> u64 {
        let before = STEPS.get();
        call();
        STEPS.get() - before
    }

    fn options() -> PageFileOptions {
        PageFile::options().simulated(&SimDisk::new(0)).page_size(512)
    }

    /// A file in which only page 0 and `last` are allocated.
    fn sparse(options: &PageFileOptions, last: u64) -> PageFile {
        let file = options.create("file").unwrap();
        file.allocate_at(0).and_then(|()| file.allocate_at(last)).unwrap();
        file.sync().map(|()| file).unwrap()
    }

    #[test]
    fn an_allocation_skips_any_number_of_full_groups_in_one_step() {
        let [few, many] = [2, 20].map(|groups| {
            let (file, end) = (options().create("file").unwrap(), groups * GROUP_PAGES);
            (0..end).for_each(|page| file.allocate_at(page).unwrap());
            file.free(0).unwrap();
            steps_of(|| assert_eq!([(); 2].map(|()| file.allocate().unwrap()), [0, end]))
        });
        assert!(few > 0 && many == few, "{few} and {many} steps");
    }

    #[test]
    fn the_gap_in_a_sparse_file_adds_no_step_to_any_call() {
        // Both files end at the same place in a region, so they have equally many maps.
        let [small, large] = [160, 160_000].map(|groups| {
            let (options, last) = (options(), groups * GROUP_PAGES);
            drop(sparse(&options, last));
            let open = steps_of(|| options.open("file").unwrap());
            let verify = steps_of(|| options.verify("file").unwrap());
            let salvage = steps_of(|| options.salvage("file", "salvaged").unwrap());
            let file = options.open("file").unwrap();
            let backup = steps_of(|| file.backup("copy".as_ref()).unwrap());
            let sync = steps_of(|| file.allocate().and_then(|_| file.sync()).unwrap());
            [open, verify, salvage, backup, sync, steps_of(|| file.truncate(1).unwrap())]
        });
        assert!(!small.contains(&0));
        assert_eq!(large, small);
    }

    #[test]
    fn a_search_crosses_four_billion_free_pages_in_a_few_thousand_steps() {
        let file = sparse(&options(), LAST);
        let steps = steps_of(|| assert_eq!(file.first_allocated(1..u64::MAX), Some(LAST)));
        assert!((1..6000).contains(&steps), "{steps} steps");
    }
}
