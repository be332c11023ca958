"""Power cuts and failed calls, in transactions that outgrow both SQLite's cache and the pool."""

import itertools
import os
import random
import tempfile
from collections.abc import Iterator

from support import connect, fill, load, main, one, scan
from syscalls import COMMITS, Call, Setup, commits_found, create, record, run

BLOCK = 4096
SYNCS = ("fsync", "fdatasync")
FILES = ("app.db", "app.db-journal", "app.db-wal")


def apply(contents: bytearray, call: Call, loss: float, rng: random.Random) -> None:
    """Applies a call to a file. Each block of a write is lost with the probability `loss`."""
    if call.name.startswith("pwrite"):
        offset, data = call.numbers[-1], call.data
        while data:
            piece, data = data[: BLOCK - offset % BLOCK], data[BLOCK - offset % BLOCK :]
            if rng.random() >= loss:
                contents.extend(bytes(max(0, offset - len(contents))))
                contents[offset : offset + len(piece)] = piece
            offset += len(piece)
    elif call.name in ("ftruncate", "fallocate") and rng.random() >= loss:
        length = call.numbers[-1] + (call.numbers[-2] if call.name == "fallocate" else 0)
        contents.extend(bytes(max(0, length - len(contents))))
        if call.name == "ftruncate":
            del contents[length:]


def image(first: bytes, calls: list[Call], now: int, rng: random.Random) -> dict[str, bytearray]:
    """The files after a power cut at line `now`. A deletion counts as durable at once."""
    files = {}
    for name in FILES:
        own = [call for call in calls if call.file == name and call.start < now]
        synced = max((it.start for it in own if it.name in SYNCS and it.end < now), default=-1)
        contents, loss = bytearray(first if name == "app.db" else b""), rng.choice([0, 0.2, 0.8, 1])
        for call in own:
            if call.name == "unlink":
                contents.clear()
            apply(contents, call, 0 if call.end < synced else loss, rng)
        files[name] = contents
    return files


def recoveries(setup: Setup) -> Iterator[tuple[int, int]]:
    """Cuts the power before each sync. Yields the commits that were reported and those found."""
    create(setup)
    with open("app.db", "rb") as file:
        first = file.read()
    calls, rng = record(setup), random.Random(1)
    for now in [call.start for call in calls if call.name in SYNCS] * 6 + [calls[-1].end + 1]:
        reported = sum(it.name == "write" and it.numbers[0] == 1 and it.end < now for it in calls)
        with tempfile.TemporaryDirectory(dir=".") as directory:
            for name, contents in image(first, calls, now, rng).items():
                with open(f"{directory}/{name}", "wb") as file:
                    file.write(contents)
            yield reported, commits_found(f"{directory}/app.db")


def test_a_power_cut_loses_no_commit() -> None:
    setups = [Setup(journal) for journal in ("delete", "truncate", "persist", "wal")]
    for setup in [*setups, Setup("delete", locking="exclusive"), Setup("delete", frames=1000)]:
        outcomes = set(recoveries(setup))
        assert all(found in (reported, reported + 1) for reported, found in outcomes), setup
        assert {found for _, found in outcomes} == set(range(COMMITS + 1)), setup


def test_a_transaction_that_fits_in_the_pool_syncs_as_one_that_fits_in_the_cache() -> None:
    def syncs(setup: Setup) -> list[str]:
        create(setup)
        return [call.file for call in record(setup) if call.name in SYNCS]

    for journal, synchronous in [("delete", "full"), ("persist", "normal"), ("truncate", "full")]:
        unspilled = syncs(Setup(journal, synchronous, vfs="unix", cache_size=1000))
        assert syncs(Setup(journal, synchronous, frames=1000)) == unspilled
        assert len(syncs(Setup(journal, synchronous, vfs="unix"))) > 2 * len(unspilled)


def fail_in_turn(setup: Setup, calls: str, error: str, lasts: bool) -> Iterator[list[str]]:
    """Fails ever later calls on the journal or the WAL, and yields what each failed run printed."""
    log = os.path.abspath("app.db-wal" if setup.journal == "wal" else "app.db-journal")
    for first in (step + step**2 // 4 for step in itertools.count(1)):
        create(setup)
        fault = f"inject={calls}:error={error}:when={first}{'+' * lasts}"
        lines = run(setup, "-P", log, "-e", f"trace={calls}", "-e", fault)
        reported = sum(line.isdigit() for line in lines)
        assert commits_found("app.db") in (reported, reported + ("failed" in lines)), (setup, first)
        with open("log") as file:
            if "INJECTED" not in file.read():
                return
        if "failed" in lines:
            yield lines


def test_a_failed_sync_of_the_journal_or_the_wal_loses_no_commit() -> None:
    for setup in [Setup("delete"), Setup("persist", frames=1000), Setup("wal")]:
        failures = list(fail_in_turn(setup, "fdatasync", "EIO", lasts=False))
        assert len(failures) >= 2 and all("read" in lines for lines in failures), (setup, failures)


def test_a_failed_sync_of_the_wal_is_reported_to_every_connection() -> None:
    """The kernel reports a lost write once to each descriptor, and the connections share one."""
    create(Setup("wal"))
    fault = ["-P", os.path.abspath("app.db-wal"), "-e", "inject=fdatasync:error=EIO:when=1"]
    outcomes = run(Setup("wal"), *fault, workload="commit_beside_a_checkpoint")
    assert outcomes == ["SQLITE_IOERR_FSYNC", "SQLITE_IOERR_FSYNC", "ok"], outcomes


def test_a_connection_can_read_while_the_journal_or_the_wal_cannot_grow() -> None:
    wal_setups = [Setup("wal", "off", locking) for locking in ("normal", "exclusive")]
    for setup in [Setup("delete", "off"), Setup("delete"), *wal_setups]:
        failures = list(fail_in_turn(setup, "pwrite64,pwritev", "ENOSPC", lasts=True))
        assert len(failures) >= 2 and all("read" in lines for lines in failures), (setup, failures)


def test_a_commit_after_a_rollback_to_a_savepoint_is_in_the_wal() -> None:
    """SQLite 3.40 leaves such a commit without checksums."""
    load()
    for index, before in enumerate(["", "PRAGMA user_version = 1;"]):
        db = connect(f"{index}.db")
        db.execute("PRAGMA journal_mode = wal")
        fill(db, 200).executescript(f"""
            CREATE TABLE small(x); PRAGMA wal_checkpoint(TRUNCATE); {before}
            BEGIN; INSERT INTO small VALUES (7); SAVEPOINT s; INSERT INTO t SELECT * FROM t;
            UPDATE t SET x = randomblob(3000) WHERE rowid > 300; ROLLBACK TO s; COMMIT""")
        assert one(db, "SELECT sum(dirty) FROM bufpool_frames") == 0
        reader = connect(f"{index}.db")
        reader.executescript("BEGIN; SELECT * FROM t LIMIT 1")
        db.execute("PRAGMA wal_checkpoint")
        assert (one(reader, "SELECT x FROM small"), scan(reader)) == (7, 200)


if __name__ == "__main__":
    main(globals())
