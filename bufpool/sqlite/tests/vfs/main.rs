//! Real SQLite through the VFS, with SQLite's own VFS as the model.

#![cfg(unix)]

mod child;
mod connections;
mod faults;
mod files;
mod forks;
mod overwrites;
mod peer;
mod processes;
mod resources;
mod shell;
mod support;
mod transactions;
