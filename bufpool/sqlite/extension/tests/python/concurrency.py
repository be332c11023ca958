"""Threads, and children of `fork` and `spawn`."""

import ctypes
import itertools
import multiprocessing
import os
import signal
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor

from support import HANG_SECONDS, MIB, call, config, connect, fails, fill, lines, load, main, one
from support import requests, scan


def test_threads_write_while_the_pool_is_resized_and_watched() -> None:
    control = load()
    db = fill(connect(), 200)
    db.executescript("PRAGMA journal_mode = wal; CREATE TABLE log(x)")

    def write() -> None:
        own = connect()
        for _ in range(50):
            own.execute("INSERT INTO log VALUES (randomblob(2000))")
            assert scan(own) == 200

    executor = ThreadPoolExecutor(4)
    writers = [executor.submit(write) for _ in range(4)]
    for turn in itertools.count():
        config("estimate", turn % 2)
        config("memory", ["64k", "8M", "256k"][turn % 3])
        call("start_trace", f"{turn}.csv")
        control.execute("SELECT * FROM bufpool_frames").fetchall()
        assert call("stop_trace") == len(lines(f"{turn}.csv")) - 1
        if all(writer.done() for writer in writers):
            break
    assert [writer.result() for writer in writers] == [None] * 4
    assert (one(db, "SELECT count(*) FROM log"), one(db, "PRAGMA integrity_check")) == (200, "ok")


def test_opens_race_with_changes_of_the_pool() -> None:
    load()
    fill(connect(), 20).close()

    def work(turn: int) -> int:
        try:
            config("page_size", 4096 << turn % 3)
        except sqlite3.OperationalError as error:
            assert "is open" in str(error), error
        db = connect()
        rows = scan(db)
        db.close()
        return rows

    assert list(ThreadPoolExecutor(3).map(work, range(150))) == [20] * 150


def report(path: str) -> tuple[int, str, int, int]:
    """Runs in a worker, and returns its settings and what its pool has done."""
    load()
    before = (config("memory"), config("policy"), requests())
    config("memory", 2 * MIB)
    return (*before, scan(fill(connect(path), 50)))


def test_each_worker_has_its_own_pool() -> None:
    load()
    default_policy = config("policy")
    config("policy", "sieve")
    db = fill(connect(), 100)
    config("memory", MIB)
    before = requests()
    for method, settings in [("fork", (MIB, "sieve")), ("spawn", (64 * MIB, default_policy))]:
        with multiprocessing.get_context(method).Pool(2, maxtasksperchild=1) as workers:
            reports = workers.map(report, [f"{method}{index}.db" for index in range(3)], 1)
        assert reports == [(*settings, 0, 50)] * 3, (method, reports)
    assert (config("memory"), requests(), scan(db)) == (MIB, before, 100)


def fork() -> int:
    child = os.fork()
    if child == 0:
        signal.alarm(HANG_SECONDS)
    return child


def exit_normally() -> None:
    """Unlike `os._exit`, this runs the C library's exit handlers."""
    ctypes.CDLL(None).exit(0)


def test_a_child_leaves_the_recording_and_the_estimate_alone() -> None:
    control = load()
    config("estimate", 1)
    db = fill(connect(), 100)
    before = requests()
    call("start_trace", "parent.csv")
    scan(db)
    curve = control.execute("SELECT * FROM bufpool_miss_ratio").fetchall()
    frames = control.execute("SELECT * FROM bufpool_frames")
    if (child := fork()) == 0:
        frames.fetchall()
        assert one(control, "SELECT count(*) FROM bufpool_miss_ratio") == 0
        with fails("not recording"):
            call("stop_trace")
        call("start_trace", "child.csv")
        scan(fill(connect("child.db"), 30))
        assert one(control, "SELECT count(*) FROM bufpool_miss_ratio") > 0
        call("reset_estimate")
        exit_normally()
    assert os.waitpid(child, 0)[1] == 0
    assert control.execute("SELECT * FROM bufpool_miss_ratio").fetchall() == curve
    assert call("stop_trace") == len(lines("parent.csv")) - 1 == requests() - before
    assert len(lines("child.csv")) > 60


def test_a_fork_during_a_change_waits_for_no_lock() -> None:
    load()
    db = fill(connect(), 2000)
    # The other thread must not have the lock of SQLite's allocator, so this one holds it meanwhile.
    host = ctypes.PyDLL("libsqlite3.so.0")
    host.sqlite3_mutex_alloc.restype = ctypes.c_void_p
    allocator = ctypes.c_void_p(host.sqlite3_mutex_alloc(3))  # SQLITE_MUTEX_STATIC_MEM
    resizer = sqlite3.connect(":memory:", check_same_thread=False)
    has_started, is_done = threading.Event(), threading.Event()

    def resize() -> None:
        while not is_done.is_set():
            resizer.execute(
                """WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 99)
                   SELECT sum(bufpool_config('memory', (1 + i % 2 * 63) << 20)) FROM n"""
            ).fetchall()
            has_started.set()

    resizing = ThreadPoolExecutor(1).submit(resize)
    has_started.wait()
    try:
        for index in range(20):
            host.sqlite3_mutex_enter(allocator)
            child = fork()
            host.sqlite3_mutex_leave(allocator)
            if child == 0:
                assert config("memory") in (MIB, 64 * MIB)
                config("policy", "lru")
                assert scan(fill(connect(f"{index}.db"), 10)) == 10
                exit_normally()
            assert os.waitpid(child, 0)[1] == 0
    finally:
        is_done.set()
    assert (resizing.result(), scan(db)) == (None, 2000)


if __name__ == "__main__":
    main(globals())
