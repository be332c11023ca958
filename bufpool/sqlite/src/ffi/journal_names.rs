//! Which journals and logs a child of `fork` may open or delete (rule 12).
//!
//! SQLite does both by name alone, and an inherited connection may believe that it has the lock for
//! it. A connection of the child's own may have the same database open, so the text of a name does
//! not tell who asks. Its address does: each connection keeps its own names until it is closed.

use std::collections::HashSet;
use std::ffi::{CStr, c_char};

use bufpool::os::{Mutex, PerProcess};
use libsqlite3_sys::{sqlite3_filename_journal, sqlite3_filename_wal};

fn addresses() -> &'static Mutex<HashSet<usize>> {
    static ADDRESSES: PerProcess<Mutex<HashSet<usize>>> = PerProcess::new();
    ADDRESSES.get_or_init(Mutex::default)
}

/// The names of one connection's journal and log, which count as this process's until it is dropped.
pub(super) struct JournalNames([usize; 2]);

impl JournalNames {
    /// # Safety
    /// `database` is as in V4.
    pub(super) unsafe fn of(database: *const c_char) -> Self {
        // SAFETY: V4.
        let names = unsafe { [sqlite3_filename_journal(database), sqlite3_filename_wal(database)] };
        let names = names.map(<*const c_char>::addr);
        addresses().lock().extend(names);
        Self(names)
    }
}

impl Drop for JournalNames {
    fn drop(&mut self) {
        let mut addresses = addresses().lock();
        self.0.iter().for_each(|name| _ = addresses.remove(name));
    }
}

/// Whether `name` is that of a journal or log, and no connection of this process has it.
pub(super) fn is_inherited(name: &CStr) -> bool {
    let text = name.to_bytes();
    (text.ends_with(b"-journal") || text.ends_with(b"-wal"))
        && !addresses().lock().contains(&name.as_ptr().addr())
}
