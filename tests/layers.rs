//! Imports point down the layers of `docs/architecture.md`, so no two modules import each other.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

#[test]
fn the_pool() {
    let layers = [
        "models",
        "monitor",
        "api",
        "engine",
        "directory",
        "attachment",
        "stats",
        "frame policy mrc",
        "id error sys",
    ];
    check("bufpool/src", &[], &layers);
}

#[test]
fn the_policies() {
    let layers =
        ["conformance", "simulator", "config", "builtin", "parts", "replacer", "frames read_ahead"];
    check("bufpool/src", &["policy"], &layers);
}

#[test]
fn the_stores() {
    let layers = [
        "paged raw",
        "options",
        "device",
        "sim",
        "limits",
        "backend store",
        "buffer error extents os",
    ];
    check("pagefile/src", &[], &layers);
}

#[test]
fn the_lab() {
    let layers = [
        "cli",
        "bench check explain mrc policies salvage sim",
        "replay damage",
        "trace catalogue",
        "output study",
        "report",
        "progress units usage",
    ];
    check("bufpool/lab/src", &[], &layers);
}

#[test]
fn the_sqlite_vfs() {
    let layers = [
        "ffi",
        "handle log_handle",
        "registry",
        "database",
        "cache",
        "connection_locks file_lock journal wal wal_index",
        "log_file",
        "error id lock_bytes read_buffer",
        "sys",
    ];
    check("bufpool/sqlite/core/src", &[], &layers);
}

#[test]
fn the_sqlite_extension() {
    let layers = [
        "ffi",
        "functions tables",
        "config",
        "instance",
        "pool",
        "reservation",
        "host settings trace",
        "sys value",
    ];
    check("bufpool/sqlite/extension/src", &[], &layers);
}

#[test]
fn imports_are_found_however_they_are_written() {
    let source = "use crate::{a::{B, c}, D};\n// crate::comment\nfn f() { super::super::e::g() }";
    let found = imported(source, &["x", "y"], &[]);
    assert!(found.iter().eq(["D", "a", "e"]), "{found:?}");
    assert!(imported("use crate::{p::q, r::s};", &["p", "x"], &["p"]).iter().eq(["q"]));
}

/// The modules inside `parent` must be exactly those of `layers`, which are listed from the top.
/// Each may import only from lower layers, directly or through a re-export of `parent`.
fn check(crate_root: &str, parent: &[&str], layers: &[&str]) {
    let crate_root = Path::new(env!("CARGO_MANIFEST_DIR")).join(crate_root);
    let folder = crate_root.join(parent.join("/"));
    let depths: BTreeMap<&str, usize> = (layers.iter().enumerate())
        .flat_map(|(depth, layer)| layer.split(' ').map(move |module| (module, depth)))
        .collect();
    let parent_file = folder.join(if parent.is_empty() { "lib.rs" } else { "mod.rs" });
    let reexports = reexports(&fs::read_to_string(parent_file).unwrap());
    let (mut modules, mut upward) = (BTreeSet::new(), Vec::new());
    for file in rust_files(&folder) {
        let stem = file.strip_prefix(&crate_root).unwrap().with_extension("");
        let names = stem.iter().map(|name| name.to_str().unwrap());
        let path = Vec::from_iter(names.filter(|name| !["mod", "lib", "main"].contains(name)));
        let Some(&module) = path.get(parent.len()) else { continue };
        let depth = depths.get(module).unwrap_or_else(|| panic!("{module} is in no layer"));
        modules.insert(module.to_owned());
        for name in imported(&fs::read_to_string(&file).unwrap(), &path, parent) {
            let target = reexports.get(&name).unwrap_or(&name).as_str();
            if target != module && depths.get(target).is_some_and(|other| other <= depth) {
                upward.push(format!("{} imports {name} from {target}", stem.display()));
            }
        }
    }
    assert!(upward.is_empty(), "{upward:#?}");
    assert!(depths.keys().eq(&modules), "the layers name a module that does not exist");
}

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = paths.flat_map(|path| if path.is_dir() { rust_files(&path) } else { vec![path] });
    files.filter(|path| path.extension().is_some_and(|ending| ending == "rs")).collect()
}

/// Every path in `source`, as its segments, with the braces of `use` expanded.
fn paths(source: &str) -> Vec<Vec<String>> {
    let code = Vec::from_iter(source.lines().filter_map(|line| line.split("//").next())).join(" ");
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    let (mut paths, mut path, mut prefixes) = (Vec::new(), Vec::new(), vec![Vec::new()]);
    for piece in code.replace("::", "\0").split_inclusive(|c| !is_word(c)) {
        let word = piece.trim_end_matches(|c| !is_word(c));
        let prefix: &Vec<String> = prefixes.last().unwrap();
        path.extend((!word.is_empty()).then(|| word.to_owned()));
        match &piece[word.len()..] {
            "\0" => continue,
            "{" if word.is_empty() && !path.is_empty() => {
                prefixes.push([&prefix[..], &path].concat())
            }
            end => {
                paths.extend((!path.is_empty()).then(|| [&prefix[..], &path].concat()));
                prefixes.truncate(if end == "}" { prefixes.len().max(2) - 1 } else { usize::MAX });
            }
        }
        path.clear();
    }
    paths
}

/// The names inside `parent` that `source`, the text of `module`, refers to.
fn imported(source: &str, module: &[&str], parent: &[&str]) -> BTreeSet<String> {
    let name_inside_parent = |path: Vec<String>| {
        let path = Vec::from_iter(path.iter().map(String::as_str));
        let ups = path.iter().take_while(|&&name| name == "super").count();
        let absolute = match path[0] {
            "crate" => path[1..].to_vec(),
            "super" => [&module[..module.len().checked_sub(ups)?], &path[ups..]].concat(),
            _ => return None,
        };
        Some(absolute.strip_prefix(parent)?.first()?.to_string())
    };
    paths(source).into_iter().filter_map(name_inside_parent).collect()
}

/// For each type or function that a module's `source` names by a path, the path's first segment.
fn reexports(source: &str) -> BTreeMap<String, String> {
    let paths = paths(&source.replace("self::", "")).into_iter().filter(|path| path.len() > 1);
    paths.map(|path| (path[path.len() - 1].clone(), path[0].clone())).collect()
}
