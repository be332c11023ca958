"""Recording a trace."""

import os
import resource

from support import call, config, connect, fails, fill, lines, load, main, one, requests
from support import run_alone, scan


def test_a_trace_has_every_request() -> None:
    load()
    db = fill(connect(), 100)
    for path in ["first.csv", "second.csv"]:
        before = requests()
        call("start_trace", path)
        scan(db)
        config("memory", "128k")
        scan(db)
        count = call("stop_trace")
        header, *rows = lines(path)
        assert header == "file,page,op,strategy"
        assert count == len(rows) == requests() - before >= 200


def test_one_recording_runs_at_a_time_and_keeps_its_pool() -> None:
    load()
    with fails("not recording"):
        call("stop_trace")
    call("start_trace", "trace.csv")
    with fails("trace.csv", "is being recorded"):
        call("start_trace", "other.csv")
    with fails("needs a new pool; call bufpool_stop_trace() first"):
        config("policy", "lru")
    assert (call("stop_trace"), os.listdir()) == (0, ["trace.csv"])


def test_a_bad_path_is_refused_and_harms_no_database() -> None:
    load()
    db, empty = fill(connect(), 10), connect("empty.db")
    os.symlink("app.db", "link")
    os.symlink("app.db-journal", "dangling")
    before = sorted(os.listdir())
    cases: list[tuple[object, str]] = [
        *[(path, "it exists") for path in ["app.db", "empty.db", "link", "dangling", "."]],
        *[(f"app.db-{suffix}", "are SQLite's") for suffix in ["journal", "wal", "shm"]],
        ("missing/trace.csv", "No such file"),
        ("", "No such file"),
        ("a\0b", "NUL"),
        (None, "not NULL"),
    ]
    for path, phrase in cases:
        with fails(phrase):
            call("start_trace", path)
    assert sorted(os.listdir()) == before
    assert (one(db, "PRAGMA integrity_check"), scan(db), scan(fill(empty, 1))) == ("ok", 10, 1)


def record_and_exit() -> None:
    load()
    db = fill(connect(), 100)
    before = requests()
    call("start_trace", "trace.csv")
    for _ in range(50):
        scan(db)
    print(requests() - before)


def record_on_a_full_disk() -> None:
    # Python ignores SIGXFSZ, so a write beyond the limit fails as it would on a full disk.
    load()
    db = fill(connect(), 100)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, resource.RLIM_INFINITY))
    call("start_trace", "trace.csv")
    scan(db)


def test_a_trace_is_completed_at_exit() -> None:
    result = run_alone("record_and_exit")
    assert (result.returncode, result.stderr) == (0, "")
    assert len(lines("trace.csv")) - 1 == int(result.stdout) >= 5000


def test_a_full_disk_is_reported_when_the_recording_stops() -> None:
    record_on_a_full_disk()
    with fails("trace.csv", "is incomplete: File too large"):
        call("stop_trace")
    call("start_trace", "next.csv")
    assert call("stop_trace") == 0


def test_a_full_disk_is_reported_at_exit() -> None:
    result = run_alone("record_on_a_full_disk")
    assert result.returncode == 0 and "is incomplete: File too large" in result.stderr


if __name__ == "__main__":
    main(globals())
