//! Running a test again in a process of its own, since it measures or changes the process.

use std::process::Command;
use std::{env, thread};

pub(crate) const CHILD: &str = "BUFPOOL_TEST_CHILD";

/// True in the child. The parent runs that, through the command `wrapper`, and checks that it passes.
pub(crate) fn is_alone(wrapper: &[&str]) -> bool {
    if env::var_os(CHILD).is_some() {
        return true;
    }
    let mut child = Command::new("env");
    child.args(wrapper).arg(env::current_exe().unwrap()).env(CHILD, "");
    let output = child.args(["--exact", thread::current().name().unwrap()]).output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && printed.contains("1 passed"), "{printed}\n{output:?}");
    false
}
