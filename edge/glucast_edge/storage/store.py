"""One SQLite file: a log of events as they arrived, a snapshot of what they led to, and the sources' records.

`glucast.formats.store_format` defines its tables. Times are in seconds since 1970.
"""

from __future__ import annotations

import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

from glucast.errors import GlucastError
from glucast.events import DAY
from glucast.formats.store_format import (
    FIRST_FORMAT_WITH_RECORDS,
    FORMAT_VERSION,
    SCHEMA,
    STORE_ERRORS,
    UPGRADES,
    Damaged,
    LogEntry,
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
from glucast_edge.storage.folders import sync_folder
from glucast_edge.storage.layout import STORE_FILE_ENDINGS
from glucast_edge.storage.oref0_curve import Oref0Curve

_INSERT_EVENT = f"INSERT INTO events VALUES (NULL{', ?' * 13})"
_KEEP_RECORD = f"REPLACE INTO records VALUES (?{', ?' * 17})"
_ADD_CURVE = "INSERT OR IGNORE INTO oref0_curves VALUES (?, ?, ?, ?)"
_DROP_RECORD = """
    DELETE FROM records
    WHERE time = ? AND channel = ? AND identity = ? AND role = ? AND kind = ? AND value = ? AND duration_min = ?
"""
_RECORD_DAYS = 7  # how long records are kept: more than any source is followed back
_CHECKED_AT_START_BYTES = 4 * 2**20  # a larger store would delay the first forecast, so it waits for `check`
_RECENT_EVENTS = 50_000  # days of all sources at their fastest
_LARGEST_ID = 2**62
_SAMPLED_ONE_IN = 8  # pruning finds the days with data from a sample of the events
_SAMPLES_OF_A_DAY = 3  # with fewer, it is only a stray date
_OTHERS_PERMISSIONS = 0o077


class StoredSnapshot(NamedTuple):
    """The state that the log's events had led to.

    Attributes:
        last_event: The id of the last event that it includes.
        session: The session's own state, as JSON.
        forecaster: The forecaster's snapshot.
    """

    last_event: int
    session: bytes
    forecaster: bytes

    @property
    def crc(self) -> int:
        """The checksum of all three fields."""
        return crc32(self.forecaster, crc32(self.session, self.last_event))


class _SampledEvent(NamedTuple):
    id: int
    time: int


class Store:
    """The store of the live person or of one replay. Its file is made at the first write.

    Every method may raise one of `STORE_ERRORS`, and `is_damage` tells whether that is the file's fault. A store that
    is someone else's, or of a newer format, raises `GlucastError`.

    Args:
        path: The file.
        replay_id: Whose store it is: `LIVE`, or a replay's id.
        durable: Whether a commit must survive a power cut, and not only a kill.
    """

    def __init__(self, path: Path, replay_id: int = LIVE, durable: bool = True) -> None:
        self.path = path
        self.replay_id = replay_id
        self._durable = durable
        self._successor = Path(f"{path}.ready")  # a new store that is whole, and not yet in place
        self._connection: sqlite3.Connection | None = None
        self._is_exclusive = False  # whether the connection shuts out other readers
        self._format = FORMAT_VERSION
        self._damage: Damaged | None = None

    def open(self) -> bool:
        """Open and check the file, and tell whether there is one."""
        if self._successor.exists():
            self._create()
        if not self.path.exists():
            return False
        try:
            self._connect()
        except sqlite3.OperationalError as error:
            if is_damage(error):
                raise
            self._connect(exclusive=True)  # on a full disk, there is no room for the index that readers share
        if self.path.stat().st_size <= _CHECKED_AT_START_BYTES:
            _quick_check(self._database)
        return True

    def close(self) -> None:
        """Close the file. The next use opens it again."""
        if self._connection:
            with suppress(sqlite3.Error):
                self._connection.close()
        self._connection = None

    def last_id(self) -> int:
        """Give the id of the last event in the log, or 0 if it is empty."""
        (last_id,) = self._database.execute("SELECT max(id) FROM events").fetchone()
        return last_id or 0

    def entries(self, after: int = 0, through: int = _LARGEST_ID) -> Iterator[LogEntry]:
        """Give the events whose ids are in a range, in the order of their arrival."""
        rows = self._database.execute("SELECT * FROM events WHERE id > ? AND id <= ? ORDER BY id", (after, through))
        return map(LogEntry.from_row, rows)

    def recent(self, since: int) -> list[LogEntry]:
        """Give the newest events that last until `since` or later, in the order of their arrival."""
        if not self.path.exists():
            return []
        query = "SELECT * FROM events WHERE id > ? AND time + 60 * duration_min >= ? ORDER BY id"
        return list(map(LogEntry.from_row, self._database.execute(query, (self.last_id() - _RECENT_EVENTS, since))))

    def records(self, since: int) -> list[Record]:
        """Give the records that last until `since` or later."""
        if not self.path.exists() or check_format(self._database, self.path) < FIRST_FORMAT_WITH_RECORDS:
            return []
        rows = self._database.execute("SELECT * FROM records WHERE time + 60 * duration_min >= ?", (since,))
        return list(map(record_of_row, rows))

    def snapshot(self) -> StoredSnapshot | None:
        """Give the snapshot, if one has been saved."""
        row = self._database.execute("SELECT last_event, session, forecaster, crc FROM snapshot").fetchone()
        if row is None:
            return None
        last_event, session, forecaster, crc = row
        snapshot = StoredSnapshot(last_event, session, forecaster)
        has_right_types = isinstance(last_event, int) and isinstance(session, bytes) and isinstance(forecaster, bytes)
        if not has_right_types or snapshot.crc != crc:
            raise Damaged("its snapshot does not match its checksum")
        return snapshot

    def append(
        self,
        rows: Sequence[LogEntry],
        kept: Sequence[Record] = (),
        dropped: Sequence[Record] = (),
        curves: Sequence[Oref0Curve] = (),
    ) -> None:
        """Add events, keep or drop records, and add oref0's forecasts. It is all or none, and on the disk at return.

        Of oref0's forecasts for one reading the first is kept, as glucast's is.
        """
        database = self._writable()
        if len(rows) == 1 and not (kept or dropped or curves):  # one statement is a commit by itself
            database.execute(_INSERT_EVENT, rows[0].row())
            return
        with _transaction(database):
            database.executemany(_DROP_RECORD, map(record_key, dropped))
            database.executemany(_KEEP_RECORD, map(record_row, kept))
            database.executemany(_INSERT_EVENT, map(LogEntry.row, rows))
            database.executemany(_ADD_CURVE, curves)

    def save_snapshot(self, session: bytes, forecaster: bytes) -> None:
        """Replace the snapshot with one that includes every event in the log."""
        database = self._writable()
        snapshot = StoredSnapshot(self.last_id(), session, forecaster)
        database.execute("REPLACE INTO snapshot VALUES (1, ?, ?, ?, ?)", (*snapshot, snapshot.crc))

    def check(self) -> None:
        """Raise if any of the file is damaged. It is read afresh, as the open connection may remember it whole."""
        if self._connection is None:
            return
        if not self.path.exists():
            raise Damaged("it has been deleted")
        with closing(sqlite3.connect(self.path)) as database:
            database.execute("PRAGMA cache_size = 64")
            _quick_check(database)
            for row in database.execute("SELECT * FROM events"):
                check_row(row)
            if check_format(database, self.path) >= FIRST_FORMAT_WITH_RECORDS:
                for row in database.execute("SELECT * FROM records"):
                    record_of_row(row)

    def prune(self, keep_days: int) -> None:
        """Keep the days with data that were written last. No clock is asked, so no wrong date can empty the store."""
        if self._connection is None:
            return
        database = self._writable()
        days = _find_days_with_data(database, keep_days + 1)
        if len(days) >= _RECORD_DAYS:
            records_since = days[_RECORD_DAYS - 1].time - DAY
            database.execute("DELETE FROM records WHERE time + 60 * duration_min < ?", (records_since,))
        if len(days) > keep_days:
            cut = days[keep_days]
            # A restart needs the events after the snapshot, however old they are.
            database.execute("DELETE FROM events WHERE id <= min(?, (SELECT last_event - 1 FROM snapshot))", (cut.id,))
            database.execute("DELETE FROM oref0_curves WHERE time <= ?", (cut.time,))

    def set_aside(self, damage: Exception) -> tuple[Path, int]:
        """Rename a damaged store, and start a new one with the events that `salvage` gives.

        Returns:
            The damaged store's new name, and the count of the rescued events.
        """
        self.close()
        self._damage = Damaged(str(damage))  # nothing more is written to it, even if there is no room for a new one
        aside = self._create(self.salvage())
        self._damage = None
        return aside, self.last_id()

    def salvage(self) -> Iterator[LogEntry]:
        """Yield the events of a damaged store that can be read.

        A replay gives only those before the first damage, so that its device can go on from the ledger.
        """
        has_yielded = False
        # On a full disk, the file can only be opened in the second way.
        for access, locking in (("ro", "NORMAL"), ("rw", "EXCLUSIVE")):
            address = f"{self.path.resolve().as_uri()}?mode={access}"
            with suppress(*STORE_ERRORS), closing(sqlite3.connect(address, uri=True)) as damaged:
                damaged.execute(f"PRAGMA locking_mode = {locking}")
                for entry in readable_entries(damaged):
                    if entry is not None:
                        has_yielded = True
                        yield entry
                    elif self.replay_id != LIVE:
                        break
                return
            if has_yielded:  # a second try would give those events twice
                return

    def _create(self, entries: Iterable[LogEntry] = ()) -> Path:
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
        aside = self._choose_aside_name()
        for ending in STORE_FILE_ENDINGS:
            with suppress(FileNotFoundError):
                Path(f"{self.path}{ending}").replace(f"{aside}{ending}")
        self._successor.replace(self.path)
        sync_folder(self.path.parent)
        return aside

    def _choose_aside_name(self) -> Path:
        if not self.path.exists():
            return Path(f"{self.path}.orphan")  # for a write-ahead log whose store has been deleted
        names = (Path(f"{self.path}.damaged-{number}") for number in count(1))
        return next(name for name in names if not name.exists())

    @property
    def _database(self) -> sqlite3.Connection:
        return self._connection or self._connect()

    def _writable(self) -> sqlite3.Connection:
        """Give the connection for a write. An older format is upgraded only here, so a full disk can still be read."""
        if self._is_exclusive:  # it was opened on a full disk, which may have room by now
            self.close()
        database = self._database
        if self._format < FORMAT_VERSION:
            with _transaction(database):
                for version in range(self._format, FORMAT_VERSION):
                    database.execute(UPGRADES[version])
                database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            self._format = FORMAT_VERSION
        return database

    def _connect(self, exclusive: bool = False) -> sqlite3.Connection:
        if self._damage:
            raise self._damage
        if not self.path.exists():
            self._create()
        if self.path.stat().st_mode & _OTHERS_PERMISSIONS:
            with suppress(OSError):  # some file systems have no permissions
                self.path.chmod(0o600)
        database = sqlite3.connect(self.path, timeout=1, isolation_level=None)
        try:
            database.execute(f"PRAGMA locking_mode = {'EXCLUSIVE' if exclusive else 'NORMAL'}")
            self._format = check_format(database, self.path)
            database.execute(f"PRAGMA synchronous = {'FULL' if self._durable else 'OFF'}")
            database.execute("PRAGMA cache_size = 32")
            self._check_owner(database)
        except BaseException:
            database.close()
            raise
        self._connection = database
        self._is_exclusive = exclusive
        return database

    def _check_owner(self, database: sqlite3.Connection) -> None:
        owners = [replay_id for (replay_id,) in database.execute("SELECT replay_id FROM about")]
        if len(owners) != 1 or not isinstance(owners[0], int):
            raise Damaged("it does not say whose it is")
        if owners[0] != self.replay_id:
            whose = "a real person's" if owners[0] == LIVE else "a replay's"
            raise GlucastError(f"{self.path}: this store is {whose}, and must not be mixed with other events: move it")


def _find_days_with_data(database: sqlite3.Connection, most_days: int) -> list[_SampledEvent]:
    """Go back through the log, and give one event near the end of each day with data, the last written first."""
    query = f"SELECT id, time FROM events WHERE id % {_SAMPLED_ONE_IN} = 0 ORDER BY id DESC"
    samples: Counter[int] = Counter()
    days = []
    with closing(database.execute(query)) as rows:
        for event_id, time in rows:
            samples[time // DAY] += 1
            if samples[time // DAY] == _SAMPLES_OF_A_DAY:
                days.append(_SampledEvent(event_id, time))
                if len(days) == most_days:
                    break
    return days


def _write_store(path: Path, replay_id: int, entries: Iterable[LogEntry]) -> None:
    path.unlink(missing_ok=True)
    path.touch(0o600)
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        # A commit rewrites a page, so small pages spare the SD card.
        database.executescript(f"PRAGMA page_size = 1024; PRAGMA journal_mode = OFF; BEGIN; {SCHEMA} COMMIT;")
        database.execute("INSERT INTO about VALUES (?)", (replay_id,))
        with _transaction(database):
            database.executemany(_INSERT_EVENT, map(LogEntry.row, entries))
        database.execute("PRAGMA journal_mode = WAL")


@contextmanager
def _transaction(database: sqlite3.Connection) -> Iterator[sqlite3.Connection]:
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
