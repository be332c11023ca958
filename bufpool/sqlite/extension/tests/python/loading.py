"""Loading the library, and what a database's own schema may do with it."""

import ctypes
import os
import shutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor

from support import LIBRARY, MIB, config, connect, fails, fill, lines, load, main, one, scan, stats


def test_it_outlives_its_connection_and_starts_no_thread() -> None:
    threads = set(os.listdir("/proc/self/task"))
    load().close()
    assert (config("memory"), stats()["hits"]) == (64 * MIB, 0)
    assert set(os.listdir("/proc/self/task")) == threads
    assert scan(fill(connect(), 100)) == 100
    assert stats()["hits"] >= 100


def test_loading_again_changes_nothing() -> None:
    db = load()
    config("memory", MIB)
    pooled = fill(connect(), 100)
    frames = db.execute("SELECT * FROM bufpool_frames")
    db.load_extension(LIBRARY)
    assert len(frames.fetchall()) > 100
    db.load_extension(LIBRARY)
    assert one(db, "SELECT count(*) FROM bufpool_frames") > 100
    assert (config("memory"), scan(pooled)) == (MIB, 100)


def test_threads_load_it_at_once() -> None:
    # Unlike `load_extension`, a statement runs without Python's global lock.
    barrier = threading.Barrier(8)

    def work(index: int) -> int:
        db = sqlite3.connect(":memory:")
        db.enable_load_extension(True)
        barrier.wait()
        db.execute("SELECT load_extension(?)", [LIBRARY]).fetchall()
        return scan(fill(connect(f"{index}.db"), 20))

    assert list(ThreadPoolExecutor(8).map(work, range(8))) == [20] * 8


def test_a_second_copy_is_refused() -> None:
    load()
    with fails("another copy of this library"):
        load(shutil.copy(LIBRARY, "./copy.so"))
    assert scan(fill(connect(), 10)) == 10


def test_a_second_sqlite_is_refused() -> None:
    load()
    path = next(line.split()[-1] for line in lines("/proc/self/maps") if "/libsqlite3." in line)
    other = ctypes.CDLL(shutil.copy(path, "./other.so"), os.RTLD_DEEPBIND)
    db, error = ctypes.c_void_p(), ctypes.c_char_p()
    other.sqlite3_open(b":memory:", ctypes.byref(db))
    other.sqlite3_enable_load_extension(db, 1)
    assert other.sqlite3_load_extension(db, LIBRARY.encode(), None, ctypes.byref(error)) == 1
    assert b"another SQLite in this process" in (error.value or b""), error.value
    assert scan(fill(connect(), 10)) == 10


def test_a_schema_can_use_nothing_of_it() -> None:
    start = "bufpool_start_trace('trace.csv')"
    trigger = "CREATE TABLE t(x); CREATE TRIGGER r AFTER INSERT ON t BEGIN SELECT {}; END"
    insert, select = "INSERT INTO t DEFAULT VALUES", "SELECT * FROM v"
    cases = [
        (f"CREATE VIEW v AS SELECT {start}", select),
        ("CREATE VIEW v AS SELECT bufpool_config('memory', 4096)", select),
        ("CREATE VIEW v AS SELECT bufpool_stop_trace()", select),
        ("CREATE VIEW v AS SELECT bufpool_reset_estimate()", select),
        ("CREATE VIEW v AS SELECT * FROM bufpool_stats", select),
        ("CREATE VIEW v AS SELECT * FROM bufpool_miss_ratio", select),
        (trigger.format("* FROM bufpool_frames"), insert),
        (trigger.format(start), insert),
        (f"CREATE TABLE t(x DEFAULT ({start}))", insert),
        (f"CREATE TABLE t(x CHECK ({start}))", insert),
        (f"CREATE TABLE t(x, y AS ({start}))", insert),
    ]
    for index, (schema, _) in enumerate(cases):
        author = sqlite3.connect(f"{index}.db")
        author.create_function("bufpool_start_trace", 1, str, deterministic=True)
        author.executescript(schema)
        author.close()
    load()
    for index, (_, statement) in enumerate(cases):
        with fails("unsafe use of"):
            sqlite3.connect(f"{index}.db").execute(statement)
    assert not os.path.exists("trace.csv")


if __name__ == "__main__":
    main(globals())
