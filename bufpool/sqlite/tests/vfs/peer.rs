//! A second process. A test plays its own child, by running itself again.

use std::io::{BufRead, BufReader, Lines, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::{env, io, thread};

const DATABASE: &str = "BUFPOOL_TEST_DATABASE";
const ROLE: &str = "BUFPOOL_TEST_ROLE";
pub(crate) const MARK: &str = "child says ";

pub(crate) struct Peer {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Peer {
    pub(crate) fn spawn(test: &str, path: &Path, role: &str) -> Self {
        let mut child = Command::new(env::current_exe().unwrap())
            .args(["--exact", test, "--nocapture"])
            .env(DATABASE, path)
            .env(ROLE, role)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        Self { child, lines }
    }

    pub(crate) fn hear(&mut self) -> Option<String> {
        self.lines.find_map(|line| Some(line.unwrap().split_once(MARK)?.1.to_owned()))
    }

    /// Ends the child's [`wait_for_parent`].
    pub(crate) fn dismiss(&mut self) {
        self.child.stdin = None;
    }

    pub(crate) fn kill(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        self.kill();
    }
}

/// The database and the role, if this process is a child.
pub(crate) fn assignment() -> Option<(PathBuf, String)> {
    Some((env::var_os(DATABASE)?.into(), env::var(ROLE).ok()?))
}

/// Runs the calling test's body in a process where no other test holds a lock or opens a file.
pub(crate) fn alone(body: impl FnOnce()) {
    if assignment().is_some() {
        body();
        return println!("{MARK}passed");
    }
    let test = thread::current().name().expect("the harness names it after the test").to_owned();
    assert_eq!(Peer::spawn(&test, "unused".as_ref(), "").hear().as_deref(), Some("passed"));
}

pub(crate) fn wait_for_parent() {
    _ = io::stdin().read(&mut [0]);
}
