//! Backs up a file that is in use. The copy gets the header and the allocation maps of the last
//! commit, and the pages as they were at one instant.

use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use super::block_pair::BlockPair;
use super::header::Header;
use super::states::{State, pages_in};
use super::trailer::Corruption;
use super::transfer::damaged;
use super::{PageFile, allocation_map};
use crate::device::DiskFile;
use crate::extents::Extents;
use crate::{Error, ErrorKind, Result};

impl PageFile {
    pub(super) fn back_up(&self, path: &Path) -> Result<()> {
        self.context.disk.create_copy(path, Some(self.page_size()), |target| self.copy_to(target))
    }

    fn copy_to(&self, target: DiskFile) -> Result<DiskFile> {
        let (disk, layout, checksummer) =
            (&self.context.disk, self.context.layout, self.context.checksummer);
        let committer = self.committer.lock();
        let mut header = committer.committed().clone();
        let mut pending = self.copy_maps(&header, &target)?;

        let no_writes = self.writing.write();
        header.low_water_mark = self.next_batch_number.load(Relaxed);
        // These pages may be torn in the file, so they are copied from their images in memory.
        let mut repair_images = self.doublewrite.repair_images();
        repair_images.retain(|&page, _| pending.take(layout.page_bytes(page), u64::MAX).is_some());
        let check = move |offset, images: &[u8], _| {
            let mut pages = images.chunks(layout.page_size()).zip(layout.page_at(offset)..);
            pages.try_for_each(|(image, page)| {
                checksummer
                    .check(image, page)
                    .map(drop)
                    .map_err(|corruption| damaged(page, corruption))
            })
        };
        let snapshot = disk.snapshot(target, pending, self.page_size(), Box::new(check));
        drop((no_writes, committer));

        let target = snapshot.finish(layout.file_len(header.page_count))?;
        for (&page, image) in &repair_images {
            target.write_at(image, layout.page_offset(page))?;
        }
        (0..2).try_for_each(|copy| header.write(&target, copy))?;
        Ok(target)
    }

    /// Copies the allocation maps, and returns the byte ranges of the pages that they mark as
    /// written. No commit may run meanwhile.
    fn copy_maps(&self, header: &Header, target: &DiskFile) -> Result<Extents> {
        let (disk, layout) = (&self.context.disk, self.context.layout);
        let mut written = Extents::default();
        for group in header.groups_with_maps() {
            let pair =
                BlockPair::of_map(&|bytes, offset| disk.read_at(bytes, offset), layout, group);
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
                return Err(damaged(page, Corruption::Lost).with_path(disk.path()));
            }
            allocation_map::write_pair(target, layout, header, group, &words)?;
            let pages = pages_in(&words, group, State::Written);
            pages.take_while(|&page| page < header.page_count).for_each(|page| {
                written.insert(layout.page_bytes(page));
            });
        }
        Ok(written)
    }
}
