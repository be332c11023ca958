//! Copying a file that is in use: the last commit's header and maps, and the pages as of one instant.

use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use super::header::Header;
use super::pair::Pair;
use super::seal::Flaw;
use super::states::{State, pages_in};
use super::transfer::damaged;
use super::{PageFile, map};
use crate::device::Disk;
use crate::extents::Extents;
use crate::{Error, ErrorKind, Result};

impl PageFile {
    pub(super) fn back_up(&self, path: &Path) -> Result<()> {
        self.core.disk.create_copy(path, Some(self.page_size()), |target| self.copy_to(target))
    }

    fn copy_to(&self, target: Disk) -> Result<Disk> {
        let (disk, layout, seal) = (&self.core.disk, self.core.layout, self.core.seal);
        let committer = self.committer.lock();
        let mut header = committer.committed().clone();
        let mut pending = self.copy_maps(&header, &target)?;

        let no_writes = self.writing.write();
        header.stamp_floor = self.next_stamp.load(Relaxed);
        // The places of these may be torn.
        let mut rescued = self.doublewrite.rescued();
        rescued.retain(|&page, _| pending.take(layout.page_bytes(page), u64::MAX).is_some());
        let check = move |offset, images: &[u8], _| {
            let mut pages = images.chunks(layout.page_size()).zip(layout.page_at(offset)..);
            pages.try_for_each(|(image, page)| {
                seal.check(image, page).map(drop).map_err(|flaw| damaged(page, flaw))
            })
        };
        let copying = disk.snapshot(target, pending, self.page_size(), Box::new(check));
        drop((no_writes, committer));

        let target = copying.finish(layout.file_len(header.page_count))?;
        for (&page, image) in &rescued {
            target.write_at(image, layout.page_offset(page))?;
        }
        (0..2).try_for_each(|copy| header.write(&target, copy))?;
        Ok(target)
    }

    /// Returns where the pages lie that the maps call written. No commit may run meanwhile.
    fn copy_maps(&self, header: &Header, target: &Disk) -> Result<Extents> {
        let (disk, layout) = (&self.core.disk, self.core.layout);
        let mut written = Extents::default();
        for group in header.groups_with_maps() {
            let pair = Pair::of_map(&|bytes, offset| disk.read_at(bytes, offset), layout, group);
            let Some(choice) = pair.choose_map(header, group) else {
                let message = "both copies of an allocation map are damaged: salvage the file";
                let error = pair.require_readable().err();
                let error = error.unwrap_or_else(|| Error::new(ErrorKind::Corrupt, message));
                return Err(error.with_path(disk.path()));
            };
            let (words, _) = choice.value;
            if let Some(page) =
                pages_in(&words, group, State::Lost).find(|&it| it < header.page_count)
            {
                return Err(damaged(page, Flaw::Lost).with_path(disk.path()));
            }
            map::write_pair(target, layout, header, group, &words)?;
            let pages = pages_in(&words, group, State::Written);
            pages.take_while(|&page| page < header.page_count).for_each(|page| {
                written.insert(layout.page_bytes(page));
            });
        }
        Ok(written)
    }
}
