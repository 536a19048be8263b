"""One SQLite file: a log of events as they arrived, a snapshot of what they led to, and the sources' records.

Every method may raise one of `STORE_ERRORS`.
"""

from __future__ import annotations

import os
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import count, takewhile
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

from glucast.errors import GlucastError
from glucast.events import DAY
from glucast.formats.store_format import (
    FORMAT_VERSION,
    FROM_FORMAT_1,
    SCHEMA,
    STORE_ERRORS,
    Damaged,
    Entry,
    check_format,
    check_row,
    is_damage,
    readable_entries,
    record_key,
    record_of_row,
    record_row,
)
from glucast.therapy.reconciling.records import Record
from glucast_bridge import LIVE
from glucast_edge.sources import Curve
from glucast_edge.storage.layout import SIDE_FILES

_INSERT = f"INSERT INTO events VALUES (NULL{', ?' * 12})"
_KEEP_RECORD = f"REPLACE INTO records VALUES (?{', ?' * 17})"
_DROP_RECORD = """
    DELETE FROM records
    WHERE time = ? AND channel = ? AND identity = ? AND role = ? AND kind = ? AND value = ? AND duration_min = ?
"""
_RECORD_DAYS = 7  # more than any source is followed back
_CHECKED_AT_START_BYTES = 4 * 2**20  # a larger store would delay the first forecast, so it waits for `check`
_RECENT_EVENTS = 50_000  # days of all sources at their fastest


class Snapshot(NamedTuple):
    last_event: int
    session: bytes
    forecaster: bytes

    @property
    def crc(self) -> int:
        return crc32(self.forecaster, crc32(self.session, self.last_event))


class Store:
    """The file is made at the first write. Without `durable`, a commit survives a kill but not a power cut."""

    def __init__(self, path: Path, replay_id: int = LIVE, durable: bool = True) -> None:
        self.path, self.replay_id = path, replay_id
        self._durable = durable
        self._successor = Path(f"{path}.ready")  # a new store that is whole, and not yet in place
        self._connection: sqlite3.Connection | None = None
        self._alone = False
        self._format = FORMAT_VERSION
        self._damage: Damaged | None = None

    def open(self) -> bool:
        """Whether there is a file to read."""
        if self._successor.exists():
            self._create()
        if not self.path.exists():
            return False
        try:
            self._connect()
        except sqlite3.OperationalError as error:
            if is_damage(error):
                raise
            self._connect(alone=True)  # on a full disk, there is no room for the index that readers share
        if self.path.stat().st_size <= _CHECKED_AT_START_BYTES:
            _quick_check(self._database)
        return True

    def close(self) -> None:
        if self._connection:
            with suppress(sqlite3.Error):
                self._connection.close()
        self._connection = None

    def last_id(self) -> int:
        return self._database.execute("SELECT max(id) FROM events").fetchone()[0] or 0

    def entries(self, after: int = 0, through: int = 2**62) -> Iterator[Entry]:
        rows = self._database.execute("SELECT * FROM events WHERE id > ? AND id <= ? ORDER BY id", (after, through))
        return map(Entry.of_row, rows)

    def recent(self, since: int) -> list[Entry]:
        """Give the newest events that last until `since` or later, in the order of their arrival."""
        if not self.path.exists():
            return []
        query = "SELECT * FROM events WHERE id > ? AND time + 60 * duration_min >= ? ORDER BY id"
        return list(map(Entry.of_row, self._database.execute(query, (self.last_id() - _RECENT_EVENTS, since))))

    def records(self, since: int) -> list[Record]:
        """Give the records that last until `since` or later."""
        if not self.path.exists() or check_format(self._database, self.path) < FORMAT_VERSION:
            return []
        rows = self._database.execute("SELECT * FROM records WHERE time + 60 * duration_min >= ?", (since,))
        return list(map(record_of_row, rows))

    def snapshot(self) -> Snapshot | None:
        row = self._database.execute("SELECT last_event, session, forecaster, crc FROM snapshot").fetchone()
        if row is None:
            return None
        snapshot = Snapshot(*row[:3])
        if tuple(map(type, snapshot)) != (int, bytes, bytes) or snapshot.crc != row[3]:
            raise Damaged("its snapshot does not match its checksum")
        return snapshot

    def append(self, rows: Sequence[Entry], kept: Sequence[Record] = (), dropped: Sequence[Record] = ()) -> None:
        """Add events, and keep or drop records. It is all or none, and on the disk when this returns."""
        database = self._writable()
        if len(rows) == 1 and not kept and not dropped:
            database.execute(_INSERT, rows[0].row())
            return
        with _one_commit(database):
            database.executemany(_DROP_RECORD, map(record_key, dropped))
            database.executemany(_KEEP_RECORD, map(record_row, kept))
            database.executemany(_INSERT, map(Entry.row, rows))

    def save_snapshot(self, session: bytes, forecaster: bytes) -> None:
        database = self._writable()
        snapshot = Snapshot(self.last_id(), session, forecaster)
        database.execute("REPLACE INTO snapshot VALUES (1, ?, ?, ?, ?)", (*snapshot, snapshot.crc))

    def save_curves(self, rows: Iterable[Curve]) -> None:
        """oref0's first word on a reading stands, as glucast's does."""
        with _one_commit(self._writable()) as database:
            database.executemany("INSERT OR IGNORE INTO oref0_curves VALUES (?, ?, ?, ?)", rows)

    def check(self) -> None:
        """Look at the file itself, and not at what the open connection remembers of it."""
        if self._connection is None:
            return
        if not self.path.exists():
            raise Damaged("it has been deleted")
        with closing(sqlite3.connect(self.path)) as database:
            database.execute("PRAGMA cache_size = 64")
            _quick_check(database)
            for row in database.execute("SELECT * FROM events"):
                check_row(row)
            if check_format(database, self.path) == FORMAT_VERSION:
                for row in database.execute("SELECT * FROM records"):
                    record_of_row(row)

    def prune(self, keep_days: int) -> None:
        """Keep the days with data that were written last. No clock is asked, so no wrong date can empty the store."""
        if self._connection is None:
            return
        database = self._writable()
        samples: Counter[int] = Counter()
        days = 0
        with closing(database.execute("SELECT id, time FROM events WHERE id % 8 = 0 ORDER BY id DESC")) as rows:
            for number, time in rows:
                samples[time // DAY] += 1
                days += samples[time // DAY] == 3  # a stray date is not a day with data
                if days == _RECORD_DAYS and samples[time // DAY] == 3:
                    database.execute("DELETE FROM records WHERE time + 60 * duration_min < ?", (time - DAY,))
                if days > keep_days:
                    cut = (number, time)
                    break
            else:
                return
        database.execute("DELETE FROM events WHERE id <= min(?, (SELECT last_event - 1 FROM snapshot))", cut[:1])
        database.execute("DELETE FROM oref0_curves WHERE time <= ?", cut[1:])

    def set_aside(self, damage: Exception) -> tuple[Path, int]:
        """Rename a damaged store, and start a new one with the events that can be read. Gives its name and their count.

        A replay keeps only those before the first damage, so that its device can go on from the ledger.
        """
        self.close()
        self._damage = Damaged(str(damage))  # nothing more is written to it, even if there is no room for a new one
        aside = self._create(self.salvage())
        self._damage = None
        return aside, self.last_id()

    def salvage(self) -> Iterator[Entry]:
        """The events of a damaged store that can be read. On a full disk, it can only be opened alone."""
        entry = None
        for access, locking in (("ro", "NORMAL"), ("rw", "EXCLUSIVE")):
            address = f"{self.path.resolve().as_uri()}?mode={access}"
            with suppress(*STORE_ERRORS), closing(sqlite3.connect(address, uri=True)) as old:
                old.execute(f"PRAGMA locking_mode = {locking}")
                entries = readable_entries(old)
                for entry in filter(None, entries if self.replay_id == LIVE else takewhile(bool, entries)):
                    yield entry
                return
            if entry:
                return

    def _create(self, entries: Iterable[Entry] = ()) -> Path:
        """Put a new store in place, and give the name that any old one has got. A start finishes it after a kill.

        A store appears whole, so any file under its name that is not a store has been damaged.
        """
        if not self._successor.exists():
            self.path.parent.mkdir(0o700, exist_ok=True)
            new = Path(f"{self.path}.new")
            try:
                _write_store(new, self.replay_id, entries)
                new.replace(self._successor)
            finally:
                new.unlink(missing_ok=True)  # half of one would hold the last room on the disk, which the loop needs
        names = (Path(f"{self.path}.damaged-{number}") for number in count(1))
        aside = next(name for name in names if not name.exists()) if self.path.exists() else Path(f"{self.path}.orphan")
        for ending in (*SIDE_FILES, ""):
            with suppress(FileNotFoundError):
                Path(f"{self.path}{ending}").replace(f"{aside}{ending}")
        self._successor.replace(self.path)
        folder = os.open(self.path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
        return aside

    @property
    def _database(self) -> sqlite3.Connection:
        return self._connection or self._connect()

    def _writable(self) -> sqlite3.Connection:
        """An older format is brought up to date at the first write, so that a full disk does not stop its reading."""
        if self._alone:
            self.close()
        database = self._database
        if self._format < FORMAT_VERSION:
            with _one_commit(database):
                for statement in FROM_FORMAT_1.split(";"):
                    database.execute(statement)
            self._format = FORMAT_VERSION
        return database

    def _connect(self, alone: bool = False) -> sqlite3.Connection:
        if self._damage:
            raise self._damage
        if not self.path.exists():
            self._create()
        if self.path.stat().st_mode & 0o077:
            with suppress(OSError):  # some file systems have no permissions
                self.path.chmod(0o600)
        database = sqlite3.connect(self.path, timeout=1, isolation_level=None)
        try:
            database.execute(f"PRAGMA locking_mode = {'EXCLUSIVE' if alone else 'NORMAL'}")
            self._format = check_format(database, self.path)
            database.execute(f"PRAGMA synchronous = {'FULL' if self._durable else 'OFF'}")
            database.execute("PRAGMA cache_size = 32")
            self._check_owner(database.execute("SELECT replay_id FROM about").fetchall())
        except BaseException:
            database.close()
            raise
        self._connection, self._alone = database, alone
        return database

    def _check_owner(self, about: list[Any]) -> None:
        if len(about) != 1 or not isinstance(about[0][0], int):
            raise Damaged("it does not say whose it is")
        if about[0][0] != self.replay_id:
            whose = "a real person's" if about[0][0] == LIVE else "a replay's"
            raise GlucastError(f"{self.path}: this store is {whose}, and must not be mixed with other events: move it")


def _write_store(path: Path, replay_id: int, entries: Iterable[Entry]) -> None:
    path.unlink(missing_ok=True)
    path.touch(0o600)
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        # A commit rewrites a page, so small pages spare the SD card.
        database.executescript(f"PRAGMA page_size = 1024; PRAGMA journal_mode = OFF; BEGIN; {SCHEMA} COMMIT;")
        database.execute("INSERT INTO about VALUES (?)", (replay_id,))
        with _one_commit(database):
            database.executemany(_INSERT, map(Entry.row, entries))
        database.execute("PRAGMA journal_mode = WAL")


@contextmanager
def _one_commit(database: sqlite3.Connection) -> Iterator[sqlite3.Connection]:
    database.execute("BEGIN")
    try:
        yield database
        database.commit()
    finally:
        database.rollback()


def _quick_check(database: sqlite3.Connection) -> None:
    (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise Damaged(verdict.splitlines()[-1])
