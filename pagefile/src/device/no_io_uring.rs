//! Replaces the module `io_uring` on platforms that do not have io_uring.

use std::fs::File;
use std::io::{IoSlice, IoSliceMut};
use std::sync::Arc;

use super::run::Run;
use super::syncer::Syncer;
use super::{AccessOptions, Device, StoredPage};
use crate::backend::Backend;
use crate::{Error, ErrorKind, PendingRead, Result};

pub(super) enum IoUringDriver {}

impl IoUringDriver {
    pub(super) fn choose(_: &File, access: &AccessOptions) -> Result<Option<Self>> {
        if access.device != Device::IoUring {
            return Ok(None);
        }
        let message = "io_uring is supported only on 64-bit Linux: choose another device";
        Err(Error::new(ErrorKind::Unsupported, message))
    }

    pub(super) fn read(&self, _: &mut [IoSliceMut<'_>], _: &mut [Run]) {
        match *self {}
    }

    pub(super) fn start_read(
        &self,
        _: &Arc<dyn Backend>,
        _: &Arc<Syncer>,
        _: StoredPage,
        _: Box<dyn PendingRead>,
    ) {
        match *self {}
    }

    pub(super) fn write(&self, _: &[IoSlice<'_>], _: &mut [Run]) {
        match *self {}
    }
}
