//! Runs the Rust code of the READMEs and of `docs/` as doctests, and follows their links.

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
    read_ahead: "docs/read-ahead.md",
    sqlite: "docs/sqlite.md",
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

    fn root() -> &'static Path {
        env!("CARGO_MANIFEST_DIR").as_ref()
    }

    /// Each page of the manual, with its text.
    fn pages() -> impl Iterator<Item = (PathBuf, String)> {
        let folders = [
            "",
            "pagefile",
            "bufpool",
            "bufpool/lab",
            "bufpool/sqlite",
            "bufpool/sqlite/core",
            "bufpool/sqlite/extension",
        ];
        let readmes = folders.map(|folder| root().join(folder).join("README.md"));
        let paths = files_under(&root().join("docs")).into_iter().chain(readmes);
        let paths = paths.filter(|path| path.extension().is_some_and(|ending| ending == "md"));
        paths.map(|path| (path.clone(), fs::read_to_string(path).unwrap()))
    }

    fn outside_code_blocks(markdown: &str) -> impl Iterator<Item = &str> {
        markdown.split("```").step_by(2)
    }

    fn links(markdown: &str) -> impl Iterator<Item = &str> {
        let starts = outside_code_blocks(markdown).flat_map(|text| text.split("](").skip(1));
        starts.filter_map(|start| start.split(')').next()).filter(|link| !link.contains("://"))
    }

    /// The names that forges give to the headings.
    fn anchors(markdown: &str) -> impl Iterator<Item = String> {
        let lines = outside_code_blocks(markdown).flat_map(str::lines);
        lines.filter(|line| line.starts_with('#')).map(|heading| {
            let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
            words.chars().filter(|&c| c.is_alphanumeric() || "-_".contains(c)).collect()
        })
    }

    fn resolves(page: &Path, link: &str) -> bool {
        let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
        let target = if file.is_empty() { page.to_owned() } else { page.with_file_name(file) };
        let has_anchor = |text: String| anchors(&text).any(|name| name == anchor);
        target.exists() && (anchor.is_empty() || fs::read_to_string(target).is_ok_and(has_anchor))
    }

    #[test]
    fn every_page_with_rust_code_is_listed() {
        let is_listed = |path: &Path| super::LISTED.iter().any(|name| root().join(name) == path);
        let missing = pages().filter(|(path, text)| has_rust(text) && !is_listed(path));
        let missing = Vec::from_iter(missing.map(|(path, _)| path));
        assert!(missing.is_empty(), "add {missing:?} to `pages!` in {}", file!());
    }

    #[test]
    fn every_link_resolves() {
        for (path, text) in pages() {
            let broken = Vec::from_iter(links(&text).filter(|link| !resolves(&path, link)));
            assert!(broken.is_empty(), "{} links to {broken:?}", path.display());
        }
    }

    #[test]
    fn a_link_needs_its_file_and_its_heading() {
        let text = "[a](#mrc) [b](lab.md#sim) [c](lab.md#none) [d](none.md)\n```\nx[0](1)\n```";
        let verdicts = links(text).map(|link| resolves(&root().join("docs/lab.md"), link));
        assert!(verdicts.eq([true, true, false, false]));
    }

    #[test]
    fn rust_is_told_from_other_languages() {
        assert!(has_rust("```sh\nls\n```\n```rust,no_run\nloop {}\n```"));
        assert!(has_rust("```\nlet untagged = 1;\n```"));
        assert!(!has_rust("```sh\nls\n```\n```text\nrust\n```"));
    }
}
