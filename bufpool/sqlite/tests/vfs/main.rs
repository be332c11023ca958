//! Real SQLite through the VFS, with SQLite's own VFS as the model.

#![cfg(unix)]

mod child;
mod compare;
mod connections;
mod default_vfs;
mod descriptors;
mod faults;
mod file_controls;
mod files;
mod forks;
mod full_disk;
mod overwrites;
mod peer;
mod processes;
mod raw;
mod reopening;
mod resources;
mod shell;
mod side_files;
mod spills;
mod support;
mod transactions;
mod unlocked;
mod uri;
