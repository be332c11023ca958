//! Decides which journals and WAL files a child of `fork` may open or delete (rule 12).
//!
//! SQLite opens and deletes these files by name alone, and an inherited connection may believe that
//! it holds the necessary lock. The child may also have its own connection to the same database, so
//! the text of a name does not identify the caller. The address of the name does, because each
//! connection keeps its own copy of the names until it is closed.

use std::collections::HashSet;
use std::ffi::{CStr, c_char};

use bufpool::os::{Mutex, PerProcess};

use super::host;

fn addresses() -> &'static Mutex<HashSet<usize>> {
    static ADDRESSES: PerProcess<Mutex<HashSet<usize>>> = PerProcess::new();
    ADDRESSES.get_or_init(Mutex::default)
}

/// The addresses of the names of one connection's journal and WAL. The names belong to this process
/// until this value is dropped.
pub(super) struct JournalNames([usize; 2]);

impl JournalNames {
    /// # Safety
    /// `database` must satisfy V4.
    pub(super) unsafe fn of(database: *const c_char) -> Self {
        // SAFETY: V4.
        let names =
            unsafe { [(host().filename_journal)(database), (host().filename_wal)(database)] };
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

/// Returns whether `name` is the name of a journal or a WAL that no connection of this process
/// owns.
pub(super) fn is_inherited(name: &CStr) -> bool {
    let text = name.to_bytes();
    (text.ends_with(b"-journal") || text.ends_with(b"-wal"))
        && !addresses().lock().contains(&name.as_ptr().addr())
}
