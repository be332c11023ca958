//! Real SQLite through the VFS, with SQLite's own VFS as the model.

#![cfg(unix)]

mod connections;
mod faults;
mod files;
mod overwrites;
mod peer;
mod processes;
mod shell;
mod support;
mod transactions;
