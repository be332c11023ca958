//! Runs a script against a page in headless Chromium.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

const NAMES: [&str; 4] = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable"];

const FLAGS: [&str; 9] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--timeout=120000",
    "--dump-dom",
];

/// Loads `page` at a phone's width and at a desktop's, and runs the checks of `harness.js` and then
/// `script` on each. The page is kept for inspection as `target/tmp/NAME.html`.
pub(crate) fn check(name: &str, page: &str, script: &str) {
    let kept = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name).with_extension("html");
    fs::write(&kept, page).unwrap();
    let Some(browser) = find_browser() else {
        let required = env::var_os("BUFPOOL_REQUIRE_BROWSER").is_some_and(|value| value == "1");
        let advice = "install Chromium, or name a browser in BUFPOOL_BROWSER";
        assert!(!required, "BUFPOOL_REQUIRE_BROWSER=1 but there is no browser: {advice}");
        // Unlike `eprintln!`, this gets past the test runner's capture.
        _ = writeln!(io::stderr(), "SKIPPED the browser checks of `{name}`: {advice}");
        return;
    };

    let folder = tempfile::tempdir().unwrap();
    let given = serde_json::json!({ "page": page, "script": script }).to_string();
    let harness = format!(
        "<!doctype html><meta charset=utf-8><body><script>const given = {};\n{}</script>",
        given.replace('<', "\\u003c"),
        include_str!("harness.js"),
    );
    let path = folder.path().join("harness.html");
    fs::write(&path, harness).unwrap();

    let mut command = Command::new(&browser);
    command.args(FLAGS).arg(format!("--user-data-dir={}", folder.path().join("profile").display()));
    if is_root(&path) {
        // Chromium does not start as root with its sandbox on.
        command.arg("--no-sandbox");
    }
    let run = command.arg(&path).output();
    let run = run.unwrap_or_else(|error| panic!("cannot start {}: {error}", browser.display()));
    let dump = String::from_utf8_lossy(&run.stdout);
    let verdict = dump.rsplit_once("<output>").and_then(|(_, rest)| rest.split_once("</output>"));
    let log = String::from_utf8_lossy(&run.stderr);
    let (verdict, _) = verdict.unwrap_or_else(|| panic!("the browser gave no verdict:\n{log}"));
    assert_eq!(verdict, "360 px: passed; 1280 px: passed; ", "in {}", kept.display());
}

fn find_browser() -> Option<PathBuf> {
    if let Some(browser) = env::var_os("BUFPOOL_BROWSER").filter(|name| !name.is_empty()) {
        return Some(browser.into());
    }
    let folders = env::var_os("PATH")?;
    let mut paths = env::split_paths(&folders).flat_map(|dir| NAMES.map(|name| dir.join(name)));
    paths.find(|path| path.is_file())
}

#[cfg(unix)]
fn is_root(own_file: &Path) -> bool {
    std::os::unix::fs::MetadataExt::uid(&own_file.metadata().unwrap()) == 0
}

#[cfg(not(unix))]
fn is_root(_own_file: &Path) -> bool {
    false
}
