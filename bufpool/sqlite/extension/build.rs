//! Keeps the library in memory for good. SQLite unloads an extension whose entry point fails, and
//! by then this one may have registered its VFS.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // Apple's linker lacks the flag, but its loader never unloads a library with thread-locals.
    if std::env::var("CARGO_CFG_TARGET_VENDOR").is_ok_and(|vendor| vendor != "apple") {
        println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
    }
}
