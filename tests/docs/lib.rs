//! Runs the Rust code of the READMEs and of `docs/` as doctests.

macro_rules! pages {
    ($($name:ident: $path:literal,)*) => {
        $(
            #[cfg(doctest)]
            #[doc = include_str!(concat!("../../", $path))]
            mod $name {}
        )*

        #[cfg(test)]
        const LISTED: &[&str] = &[$($path),*];
    };
}

pages! {
    engines: "docs/engines.md",
    format: "docs/format.md",
    monitoring: "docs/monitoring.md",
    durability: "docs/durability.md",
    guide: "docs/guide.md",
    policies: "docs/policies.md",
    tutorial: "docs/tutorial.md",
    readme: "README.md",
    pool_readme: "bufpool/README.md",
    sqlite_readme: "bufpool/sqlite/README.md",
    pagefile_readme: "pagefile/README.md",
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::{Path, PathBuf};

    /// Like rustdoc, this takes a block that names no language for Rust.
    fn has_rust(markdown: &str) -> bool {
        let fences = markdown.lines().filter_map(|line| line.trim().strip_prefix("```"));
        fences.step_by(2).any(|tags| {
            let first = tags.split([',', ' ']).next().unwrap_or_default();
            ["", "rust", "no_run", "should_panic", "compile_fail", "ignore"].contains(&first)
        })
    }

    fn files_under(directory: &Path) -> Vec<PathBuf> {
        let paths = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
        paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
    }

    #[test]
    fn every_page_with_rust_code_is_listed() {
        let root = Path::new(env!("CARGO_MANIFEST_DIR"));
        let mut missing = files_under(&root.join("docs"));
        missing.push(root.join("README.md"));
        missing.retain(|path| {
            path.extension().is_some_and(|extension| extension == "md")
                && fs::read_to_string(path).is_ok_and(|page| has_rust(&page))
                && !super::LISTED.iter().any(|listed| root.join(listed) == *path)
        });
        assert!(missing.is_empty(), "add {missing:?} to `pages!` in {}", file!());
    }

    #[test]
    fn rust_is_told_from_other_languages() {
        assert!(has_rust("```sh\nls\n```\n```rust,no_run\nloop {}\n```"));
        assert!(has_rust("```\nlet untagged = 1;\n```"));
        assert!(!has_rust("```sh\nls\n```\n```text\nrust\n```"));
    }
}
