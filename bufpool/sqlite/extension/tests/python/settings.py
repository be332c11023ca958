"""`bufpool_config`."""

import ctypes
import os
import resource
import sqlite3

from support import MIB, config, connect, fails, fill, lines, load, main, one, requests, scan, stats

NAMES = ["memory", "max_memory", "page_size", "policy", "direct", "estimate", "default"]


def everything() -> list[object]:
    return [config(name) for name in NAMES]


def address_space() -> int:
    return int(lines("/proc/self/statm")[0].split()[0]) * resource.getpagesize()


def test_values_are_read_as_people_write_them() -> None:
    load()
    for size in [3 * MIB, 3.0 * MIB, "3145728", "3MiB", " 3 mb ", "3072k", "3M", 3 * MIB + 1]:
        assert config("memory", size) == config("MEMORY") == 3 * MIB, size
    assert config("memory", "1.5MiB") == 1.5 * MIB
    assert [config("estimate", on) for on in [1, 0, "ON", "off", "true", "0"]] == [1, 0] * 3
    assert config("policy", "lru-k:k=3") == "lru-k:k=3"


def test_a_bad_value_changes_nothing() -> None:
    load()
    cases: list[tuple[object, object, str]] = [
        ("memory", "lots", "not 'lots'"),
        ("memory", "1\0", "not '1\\0'"),
        ("memory", -1, "not -1"),
        ("memory", None, "not NULL"),
        ("memory", b"1", "not a blob"),
        ("memory", 4095, "holds no page"),
        ("memory", (1 << 63) - 1, "cannot set memory"),
        ("memory", 1e300, "cannot set memory"),
        ("max_memory", MIB, "is above a max_memory"),
        ("max_memory", "100TiB", "cannot set max_memory"),
        ("page_size", 0, "a power of two"),
        ("page_size", 5000, "a power of two"),
        ("policy", "best", "the policies are"),
        ("policy", "lru:k=1", "has no setting"),
        ("policy", 1, "expected text"),
        ("direct", 2, "'on' or 'off'"),
        ("default", "maybe", "'on' or 'off'"),
        ("size", 1, "the settings are memory"),
        (None, 1, "no setting NULL"),
    ]
    before = everything()
    for _ in ["without a pool", "with one"]:
        for name, value, phrase in cases:
            with fails(phrase):
                config(name, value)
            assert everything() == before, (name, value)
        connect().close()


def test_memory_resizes_a_running_pool() -> None:
    load()
    config("memory", "256KiB")
    db = fill(connect(), 500)
    cached = "SELECT count(*) FROM bufpool_frames"
    assert one(db, cached) == 64
    assert one(db, "SELECT bufpool_config('memory', '512MiB')") == 512 * MIB
    assert scan(db) == 500 and one(db, cached) > 490
    db.executescript("BEGIN; UPDATE t SET x = randomblob(3000)")
    sizes = """SELECT bufpool_config('memory'), bufpool_config('memory', 4096),
               bufpool_config('memory')"""
    assert db.execute(sizes).fetchall() == [(512 * MIB, 4096, 4096)]
    db.execute("COMMIT")
    assert (one(db, cached), one(db, "PRAGMA integrity_check")) == (1, "ok")


def test_a_new_pool_needs_every_database_closed() -> None:
    load()
    fill(connect(), 100).close()
    changes = [("policy", "lru"), ("page_size", 8192), ("max_memory", 128 * MIB), ("direct", 1)]
    for name, value in changes:
        db = connect()
        scan(db)
        before = (everything(), stats())
        with fails("needs a new pool", "app.db", "is open; close every database"):
            config(name, value)
        assert (everything(), stats()) == before
        db.close()
        assert (config(name, value), requests()) == (value, 0)


def test_setting_the_present_value_needs_nothing() -> None:
    load()
    config("policy", "lru")
    db = fill(connect(), 10)
    before = stats()
    assert [config("policy", "lru"), config("direct", 0), stats()] == ["lru", 0, before]
    db.close()


def test_the_page_size_and_direct_io_reach_the_file() -> None:
    load()
    config("page_size", "16k")
    db = fill(connect(), 98)
    assert one(db, "SELECT count(*) FROM bufpool_frames") == os.path.getsize("app.db") / 16384
    db.close()
    try:
        os.close(os.open("app.db", os.O_RDONLY | os.O_DIRECT))
    except OSError:
        return
    config("direct", 1)
    db = connect()
    assert scan(db) == 98
    assert stats()["read_ahead_used"] > 0


def test_memory_stays_within_max_memory() -> None:
    load()
    config("max_memory", "100MiB")
    with fails("is above a max_memory"):
        config("memory", "101MiB")
    assert config("max_memory", None) > 100 * MIB


def test_it_reserves_nothing_under_a_limit_on_address_space() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (address_space() + 2048 * MIB, resource.RLIM_INFINITY))
    load()
    with fails("cannot set memory: cannot build a pool"):
        config("memory", "3GiB")
    db = fill(connect(), 10)
    assert config("max_memory") == 64 * MIB
    with fails("more than the max_memory of 67108864 bytes needs a new pool"):
        config("memory", "128MiB")
    db.close()
    assert config("memory", "128MiB") == config("max_memory") == 128 * MIB
    assert scan(connect()) == 10


def test_default_switches_the_vfs_of_new_connections() -> None:
    host = ctypes.CDLL("libsqlite3.so.0")
    host.sqlite3_vfs_find.restype = ctypes.c_void_p
    load()
    previous = host.sqlite3_vfs_find(b"unix-dotfile")
    host.sqlite3_vfs_register(ctypes.c_void_p(previous), 1)
    for index, on in enumerate([0, 1, 1, 0]):
        assert config("default", on) == on
        before = requests()
        fill(sqlite3.connect(f"{index}.db", isolation_level=None), 10)
        assert (requests() > before) == on
    assert host.sqlite3_vfs_find(None) == previous


if __name__ == "__main__":
    main(globals())
