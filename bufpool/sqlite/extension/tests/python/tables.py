"""The virtual tables."""

import os

from support import MIB, call, config, connect, fails, fill, load, main, one, scan, stats


def test_they_are_read_only_and_empty_without_a_pool() -> None:
    db = load()
    config("estimate", 1)
    assert set(stats().values()) == {0}
    for table in ["bufpool_frames", "bufpool_miss_ratio"]:
        assert one(db, f"SELECT count(*) FROM {table}") == 0
    for table in ["bufpool_stats", "bufpool_frames", "bufpool_miss_ratio"]:
        with fails("may not be modified"):
            db.execute(f"DELETE FROM {table}")
        with fails("no such module"):
            db.execute(f"CREATE VIRTUAL TABLE copy USING {table}")


def test_the_statistics_count_a_scan() -> None:
    load()
    fill(connect(), 200).close()
    config("policy", "lru")
    db = connect()
    assert scan(db) == scan(db) == 200
    counts = stats()
    assert 0 < counts["misses"] < counts["pages_read"] == one(db, "PRAGMA page_count")
    assert counts["hits"] >= 200 and counts["pages_written"] == 0
    assert counts["hit_ratio"] == counts["hits"] / (counts["hits"] + counts["misses"])


def test_the_frames_name_their_files_and_pages() -> None:
    load()
    first, second = fill(connect("a.db"), 30), fill(connect("é.db"), 50)
    summary = """SELECT path, count(DISTINCT file), count(DISTINCT frame), min(page), max(page),
                 sum(dirty), sum(pinned) FROM bufpool_frames GROUP BY path ORDER BY path"""
    assert first.execute(summary).fetchall() == [
        (os.path.realpath("a.db"), 1, 32, 0, 31, 0, 0),
        (os.path.realpath("é.db"), 1, 52, 0, 51, 0, 0),
    ]
    assert one(second, "SELECT count(*) FROM bufpool_frames a, bufpool_frames b") == 84 * 84


def test_the_frames_are_read_as_they_are_asked_for() -> None:
    control = load()
    db = fill(connect(), 500)
    frames = control.execute("SELECT frame FROM bufpool_frames")
    config("memory", 100 * 4096)
    assert 50 < len(frames.fetchall()) <= 100

    frames = control.execute("SELECT frame FROM bufpool_frames")
    db.close()
    config("policy", "lru")
    assert len(frames.fetchall()) <= 100


def test_the_estimate_finds_the_size_of_a_loop() -> None:
    control = load()
    config("memory", MIB)
    db = fill(connect(), 1500)
    curve = "SELECT frames, miss_ratio FROM bufpool_miss_ratio WHERE memory = frames * 4096"
    with fails("bufpool_config('estimate', 1)"):
        control.execute(curve)
    config("estimate", 1)
    assert control.execute(curve).fetchall() == []
    scan(db)
    scan(db)
    assert 0.45 < dict(control.execute(curve))[2048] < 0.55
    call("reset_estimate")
    scan(db)
    ratios = dict(control.execute(curve))
    assert list(ratios) == [4 << doublings for doublings in range(10)]
    assert ratios[1024] > 0.95 and ratios[2048] < 0.01
    config("estimate", 0)
    with fails("the estimate is off"):
        control.execute(curve)


if __name__ == "__main__":
    main(globals())
