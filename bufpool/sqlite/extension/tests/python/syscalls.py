"""Runs a workload under strace, to record its writes and syncs or to make some of them fail."""

import os
import re
import sqlite3
import subprocess
import sys
from dataclasses import dataclass

from support import config, load, one

COMMITS = 3
FIRST_ROWS, NEW_ROWS = 60, 10
CALLS = "pwrite64,pwritev,fallocate,ftruncate,fsync,fdatasync,unlink,write"
ADD = """WITH RECURSIVE i(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM i WHERE i < {rows})
         INSERT INTO t SELECT {n}, printf('%.3000c', '{n}') FROM i"""


@dataclass(frozen=True)
class Setup:
    journal: str
    synchronous: str = "full"
    locking: str = "normal"
    vfs: str = "bufpool"
    frames: int = 32
    cache_size: int = 10


@dataclass(frozen=True)
class Call:
    name: str
    file: str
    data: bytes
    numbers: list[int]
    # The lines of the log at which the call began and returned.
    start: int
    end: int


def create(setup: Setup) -> None:
    """Makes `app.db` anew. After n commits, every row of its table says n."""
    for name in os.listdir():
        os.remove(name)
    db = sqlite3.connect("app.db")
    db.executescript(f"""PRAGMA synchronous = off; PRAGMA journal_mode = {setup.journal};
                         CREATE TABLE t(n, body); {ADD.format(rows=FIRST_ROWS, n=0)}""")
    db.close()


def commits_in(db: sqlite3.Connection) -> int:
    """Checks all of the database, and returns its number of commits."""
    assert one(db, "PRAGMA integrity_check") == "ok"
    [(n, count, right)] = db.execute(
        "SELECT n, count(*), sum(body = printf('%.3000c', n)) FROM t GROUP BY n"
    )
    assert count == right == FIRST_ROWS + NEW_ROWS * n, (n, count, right)
    return int(n)


def commits_found(path: str) -> int:
    """What stock SQLite recovers."""
    db = sqlite3.connect(path, isolation_level=None)
    db.execute("PRAGMA synchronous = off")
    n = commits_in(db)
    db.close()
    return n


def work(setup: Setup) -> None:
    """Prints the number of each commit. After an error it prints `failed`, and then `read` if the
    connection can still read."""
    load()
    config("memory", setup.frames * 4096)
    db = sqlite3.connect(f"file:app.db?vfs={setup.vfs}", uri=True, isolation_level=None)
    n = 0
    try:
        db.executescript(f"""
            PRAGMA locking_mode = {setup.locking}; PRAGMA journal_mode = {setup.journal};
            PRAGMA synchronous = {setup.synchronous}; PRAGMA cache_size = {setup.cache_size};
            PRAGMA wal_autocheckpoint = 100""")
        for n in range(1, COMMITS + 1):
            # Going back to the outermost savepoint reads the journal as a rollback does.
            db.executescript(f"""
                SAVEPOINT s; UPDATE t SET n = -1 WHERE rowid % 3 = 0; ROLLBACK TO s;
                UPDATE t SET n = {n}; {ADD.format(rows=NEW_ROWS, n=n)};
                UPDATE t SET body = printf('%.3000c', n); RELEASE s""")
            os.write(1, b"%d\n" % n)
    except sqlite3.OperationalError:
        print("failed")
        try:
            db.rollback()
            assert commits_in(db) in (n - 1, n)
            print("read")
        except sqlite3.OperationalError:
            pass
    db.close()


def commit_beside_a_checkpoint(setup: Setup) -> None:
    """Prints the outcomes of one connection's checkpoint, and of another's next two commits. The
    checkpoint makes the first sync of the WAL."""
    load()
    writer, other = [
        sqlite3.connect(f"file:app.db?vfs={setup.vfs}", uri=True, isolation_level=None)
        for _ in range(2)
    ]
    writer.executescript("PRAGMA synchronous = off; CREATE TABLE u(x); PRAGMA synchronous = full")
    insert = "INSERT INTO u VALUES (1)"
    for db, sql in [(other, "PRAGMA wal_checkpoint"), (writer, insert), (writer, insert)]:
        try:
            db.execute(sql).fetchall()
            print("ok")
        except sqlite3.OperationalError as error:
            print(error.sqlite_errorname)


def run(setup: Setup, *options: str, workload: str = "work") -> list[str]:
    """Returns the lines that the workload prints."""
    script = f"from syscalls import *; {workload}({setup!r})"
    command = ["strace", "-fqq", "--seccomp-bpf", "-o", "log", *options, sys.executable, "-c", script]
    environment = {**os.environ, "PYTHONPATH": os.path.dirname(__file__)}
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, (setup, options, result.stderr)
    return result.stdout.split()


def record(setup: Setup) -> list[Call]:
    run(setup, "-xxy", "-s", "1000000", "-e", f"trace={CALLS}")
    calls: list[Call] = []
    begun: dict[str, tuple[int, str]] = {}
    with open("log") as log:
        for index, line in enumerate(log):
            thread, text = line.split(maxsplit=1)
            start, text = begun.pop(thread, (index, text))
            if line.endswith("<unfinished ...>\n"):
                begun[thread] = (index, text)
            elif " = -1 " not in line:
                calls.append(parse(text, start, index))
    return calls


def parse(text: str, start: int, end: int) -> Call:
    quoted = re.compile(r'[<"]((?:\\x..)+)[>"]')
    path, *data = [bytes.fromhex(it.replace("\\x", "")) for it in quoted.findall(text)]
    name, arguments = quoted.sub("", text).split("(", 1)
    numbers = [int(it) for it in re.findall(r"\d+", arguments.split(")")[0])]
    return Call(name, os.path.basename(path).decode(), b"".join(data), numbers, start, end)
