//! Runs the scripts in `tests/python`.

use std::path::Path;
use std::process::Command;

use crate::support::{PYTHON, has, library, run, runs};

fn script(name: &str) {
    if has(PYTHON) {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/python/{name}.py"));
        let mut python = Command::new(PYTHON);
        python.arg(path).env("BUFPOOL_VFS", library()).env("PYTHONDONTWRITEBYTECODE", "1");
        let output = run(&mut python).unwrap_or_else(|output| panic!("{output}"));
        assert!(output.starts_with("ok test_"), "{output}");
    }
}

macro_rules! scripts {
    ($($name:ident)*) => {$(
        #[test]
        fn $name() {
            script(stringify!($name));
        }
    )*};
}

scripts!(loading settings tables tracing concurrency);

#[test]
fn durability() {
    // A container may forbid tracing.
    if runs(Command::new("strace").args(["-f", "--seccomp-bpf", "-e", "trace=none", "true"])) {
        script("durability");
    }
}
