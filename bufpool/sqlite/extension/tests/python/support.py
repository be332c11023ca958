"""What the test scripts share. The extension's state lasts as long as its process, so each test
runs in a process and a directory of its own."""

import contextlib
import faulthandler
import os
import sqlite3
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

LIBRARY = os.environ["BUFPOOL_VFS"]
MIB = 1 << 20
HANG_SECONDS = 120


def load(library: str = LIBRARY) -> sqlite3.Connection:
    db = sqlite3.connect(":memory:", isolation_level=None)
    db.enable_load_extension(True)
    db.load_extension(library)
    return db


def connect(path: str = "app.db") -> sqlite3.Connection:
    """Opens a database on the pool, with hardly any cache of its own."""
    db = sqlite3.connect(f"file:{path}?vfs=bufpool", HANG_SECONDS, uri=True, isolation_level=None)
    db.executescript("PRAGMA cache_size = 8; PRAGMA synchronous = OFF")
    return db


def fill(db: sqlite3.Connection, pages: int) -> sqlite3.Connection:
    """Creates a table with one row in each page."""
    db.execute("CREATE TABLE t(x)")
    db.execute("BEGIN")
    db.executemany("INSERT INTO t VALUES (zeroblob(3000))", [()] * pages)
    db.execute("COMMIT")
    return db


def scan(db: sqlite3.Connection) -> int:
    return int(one(db, "SELECT count(x) FROM t"))


def one(db: sqlite3.Connection, sql: str, *arguments: object) -> Any:
    [(value,)] = db.execute(sql, arguments).fetchall()
    return value


def call(function: str, *arguments: object) -> Any:
    """Calls one of the extension's functions, on a new connection that is not on the pool."""
    with contextlib.closing(sqlite3.connect(":memory:")) as db:
        return one(db, f"SELECT bufpool_{function}({', '.join('?' * len(arguments))})", *arguments)


def config(*arguments: object) -> Any:
    return call("config", *arguments)


def stats() -> dict[str, Any]:
    with contextlib.closing(sqlite3.connect(":memory:")) as db:
        return dict(db.execute("SELECT name, value FROM bufpool_stats"))


def requests() -> int:
    return int(stats()["hits"] + stats()["misses"])


def lines(path: str) -> list[str]:
    with open(path) as file:
        return file.read().splitlines()


@contextlib.contextmanager
def fails(*phrases: str) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        assert all(phrase in str(error) for phrase in phrases), error
    else:
        raise AssertionError(f"expected an error with {phrases}")


def run_alone(function: str, directory: str = ".") -> subprocess.CompletedProcess[str]:
    """Runs a function of the main script in a new process."""
    command = [sys.executable, os.path.abspath(sys.argv[0]), function]
    return subprocess.run(command, cwd=directory, capture_output=True, text=True)


def main(script: dict[str, Any]) -> None:
    """Runs the function that the command line names, or else every test."""
    if len(sys.argv) > 1:
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        script[sys.argv[1]]()
        faulthandler.cancel_dump_traceback_later()
        return
    failures = 0
    for name in [name for name in script if name.startswith("test_")]:
        with tempfile.TemporaryDirectory() as directory:
            result = run_alone(name, directory)
        failed = result.returncode != 0 or result.stderr != ""
        print(f"FAILED {name} ({result.returncode})\n{result.stderr}" if failed else f"ok {name}")
        failures += failed
    sys.exit(failures)
