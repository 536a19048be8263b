"""The format of the daemon's store, which the daemon writes and a reader reads. docs/reference/daemon.md describes it.

A store is an SQLite file. Its table `events` is the log from which the forecaster's state follows, and `records` is
what each source claims about treatments. SQLite has no checksums of its own, and one flipped bit could double a dose,
so every row of both has a CRC-32.
"""

from __future__ import annotations

import sqlite3
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

from glucast.errors import GlucastError
from glucast.events import Event, Kind
from glucast.therapy.reconciling.records import Channel, Record, Role, key_of

STORE_NAME = "store.db"
FORMAT_VERSION = 3
FIRST_FORMAT_WITH_RECORDS = 2
APPLICATION_ID = int.from_bytes(b"GLUC", "big")
_RECORDS_TABLE = """
    CREATE TABLE records (
        time INTEGER, channel INTEGER, identity TEXT, role INTEGER, kind TEXT, value REAL, duration_min REAL,
        utc_offset_min INTEGER, withdrawn INTEGER, author TEXT, from_pump INTEGER, own_id TEXT, note TEXT,
        origin TEXT, first_seen INTEGER, last_missed INTEGER, misdated_as INTEGER, crc INTEGER,
        PRIMARY KEY (time, channel, identity, role, kind, value, duration_min)
    ) WITHOUT ROWID;
"""
# The one SQL statement that brings a store of each older format to the next. Neither rewrites a row.
UPGRADES = {
    1: _RECORDS_TABLE,
    2: "ALTER TABLE events ADD COLUMN low_probability REAL",
}
# The SQL that makes a new store.
SCHEMA = f"""
    PRAGMA application_id = {APPLICATION_ID};
    PRAGMA user_version = {FORMAT_VERSION};
    {_RECORDS_TABLE}
    CREATE TABLE about (replay_id INTEGER);
    CREATE TABLE events (
        id INTEGER PRIMARY KEY, source TEXT, kind TEXT, time INTEGER, value REAL, duration_min REAL,
        utc_offset_min INTEGER, known_at INTEGER, withdrawn INTEGER, crc INTEGER,
        status TEXT, forecast_30 REAL, forecast_60 REAL, low_probability REAL
    );
    CREATE TABLE snapshot (id INTEGER PRIMARY KEY, last_event INTEGER, session BLOB, forecaster BLOB, crc INTEGER);
    CREATE TABLE oref0_curves (
        time INTEGER, curve TEXT, forecast_30 REAL, forecast_60 REAL, PRIMARY KEY (time, curve)
    ) WITHOUT ROWID;
"""

_CHECKED_NUMBERS = struct.Struct("<qddhq?")  # time, value, duration_min, utc_offset_min, known_at and withdrawn
_USER_VERSION_BYTES = slice(60, 64)  # of an SQLite file
_HIGHEST_FORMAT = 255  # a higher number is damage, and no later release's
_LARGEST_ID = 2**40  # more events than any store has
# SQLite's words for faults of the disk or of another program.
_NOT_DAMAGE = ("disk I/O error", "disk is full", "is locked", "readonly", "unable to open", "locking protocol")


class Damaged(Exception):
    """A store holds something that the daemon did not write."""


# All that the use of a store can raise. `is_damage` tells whose fault it is.
STORE_ERRORS = (Damaged, sqlite3.Error, UnicodeDecodeError, OSError)


class _EventRow(NamedTuple):
    """The columns of the table `events`."""

    id: int
    source: str
    kind: str
    time: int
    value: float
    duration_min: float
    utc_offset_min: int
    known_at: int | None
    withdrawn: int
    crc: int
    status: str | None
    forecast_30: float | None
    forecast_60: float | None
    low_probability: float | None = None  # formats 1 and 2 lack the column

    def checksum(self) -> int:
        """Give the CRC of the source and the event. The id and the answer to a reading are not covered."""
        known_at = -1 if self.known_at is None else self.known_at
        numbers = _CHECKED_NUMBERS.pack(
            self.time, self.value, self.duration_min, self.utc_offset_min, known_at, self.withdrawn
        )
        return crc32(numbers, crc32(f"{self.source} {self.kind}".encode()))


_CRC_COLUMN = _EventRow._fields.index("crc")


class _RecordRow(NamedTuple):
    """The columns of the table `records`, without the last, which is the CRC of these."""

    time: int
    channel: int
    identity: str
    role: int
    kind: str
    value: float
    duration_min: float
    utc_offset_min: int
    withdrawn: int
    author: str
    from_pump: int
    own_id: str
    note: str
    origin: str
    first_seen: int | None
    last_missed: int | None
    misdated_as: int | None


class LogEntry(NamedTuple):
    """An event in the log.

    Attributes:
        source: The name of the source that it came from.
        event: The event.
        status: For a reading, the status of the forecast that was issued for it.
        forecast_30: That forecast's glucose 30 minutes ahead in mg/dL, if it had one.
        forecast_60: The same for 60 minutes.
        low_probability: The probability of a low in the answer to a reading, also if that answer was never issued.
    """

    source: str
    event: Event
    status: str | None = None
    forecast_30: float | None = None
    forecast_60: float | None = None
    low_probability: float | None = None

    def row(self) -> tuple[Any, ...]:
        """Give the columns of the table `events` that follow `id`, which SQLite assigns."""
        event = self.event
        row = _EventRow(
            id=0,
            source=self.source,
            kind=event.kind.value,
            time=event.time,
            value=event.value,
            duration_min=event.duration_min,
            utc_offset_min=event.utc_offset_min,
            known_at=event.known_at,
            withdrawn=event.withdrawn,
            crc=0,
            status=self.status,
            forecast_30=self.forecast_30,
            forecast_60=self.forecast_60,
            low_probability=self.low_probability,
        )
        # `_replace` would leave a spare tuple behind at each call, and CPython keeps 2,000 of those.
        return (*row[1:_CRC_COLUMN], row.checksum(), *row[_CRC_COLUMN + 1 :])

    @classmethod
    def from_row(cls, row: tuple[Any, ...]) -> LogEntry:
        """Read a whole row of the table `events`, or raise `Damaged`."""
        stored = check_row(row)
        try:
            event = Event(
                stored.time,
                Kind(stored.kind),
                stored.value,
                duration_min=stored.duration_min,
                utc_offset_min=stored.utc_offset_min,
                known_at=stored.known_at,
                withdrawn=bool(stored.withdrawn),
            )
        except (ValueError, GlucastError) as error:
            raise Damaged(f"event {stored.id} is not one that glucast knows") from error
        return cls(stored.source, event, stored.status, stored.forecast_30, stored.forecast_60, stored.low_probability)


def check_row(row: tuple[Any, ...]) -> _EventRow:
    """Give a whole row of the table `events` with its columns named, or raise `Damaged` if its checksum is wrong."""
    try:
        stored = _EventRow(*row)
        if stored.checksum() == stored.crc:
            return stored
    except (struct.error, ValueError, TypeError):  # damage can change a column's type, or the number of columns
        pass
    raise Damaged(f"event {row[0]} does not match its checksum")


def record_key(record: Record) -> tuple[Any, ...]:
    """Give the primary key of a record's row in the table `records`."""
    time, channel, identity, role, kind, value, duration_min = key_of(record)
    return (time, int(channel), identity, int(role), kind.value, value, duration_min)


def record_row(record: Record) -> tuple[Any, ...]:
    """Give a record as a whole row of the table `records`."""
    event = record.event
    row = _RecordRow(
        time=event.time,
        channel=int(record.channel),
        identity=record.identity,
        role=int(record.role),
        kind=event.kind.value,
        value=event.value,
        duration_min=event.duration_min,
        utc_offset_min=event.utc_offset_min,
        withdrawn=int(event.withdrawn),
        author=record.author,
        from_pump=int(record.from_pump),
        own_id=record.own_id,
        note=record.note,
        origin=record.origin,
        first_seen=record.first_seen,
        last_missed=record.last_missed,
        misdated_as=record.misdated_as,
    )
    return (*row, _record_checksum(row))


def record_of_row(row: tuple[Any, ...]) -> Record:
    """Read a whole row of the table `records`, or raise `Damaged`."""
    *columns, crc = row
    if _record_checksum(columns) != crc:
        raise Damaged("a record does not match its checksum")
    stored = _RecordRow._make(columns)
    event = Event(
        stored.time,
        Kind(stored.kind),
        stored.value,
        duration_min=stored.duration_min,
        utc_offset_min=stored.utc_offset_min,
        withdrawn=bool(stored.withdrawn),
    )
    return Record(
        channel=Channel(stored.channel),
        identity=stored.identity,
        event=event,
        role=Role(stored.role),
        author=stored.author,
        from_pump=bool(stored.from_pump),
        own_id=stored.own_id,
        note=stored.note,
        origin=stored.origin,
        first_seen=stored.first_seen,
        last_missed=stored.last_missed,
        misdated_as=stored.misdated_as,
    )


def _record_checksum(columns: Iterable[object]) -> int:
    """The checksum covers the columns as Python prints a plain tuple of them."""
    return crc32(ascii(tuple(columns)).encode())


def is_damage(error: Exception) -> bool:
    """Tell whether one of `STORE_ERRORS` is the file's fault, and not the disk's or another program's."""
    return not isinstance(error, OSError) and not any(words in str(error) for words in _NOT_DAMAGE)


def check_format(database: sqlite3.Connection, path: Path) -> int:
    """Check that this release can read a store.

    Args:
        database: The open store.
        path: Its file, for a message.

    Returns:
        The number of its format.

    Raises:
        Damaged: It is not a store, or its format is one that cannot exist.
        GlucastError: A later release wrote it.
    """
    (application_id,) = database.execute("PRAGMA application_id").fetchone()
    if application_id != APPLICATION_ID:
        raise Damaged("it is not a glucast store")
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if FORMAT_VERSION < version <= _HIGHEST_FORMAT:
        raise GlucastError(f"{path}: the store has format {version}, and this glucast reads {FORMAT_VERSION}: upgrade")
    if not 1 <= version <= FORMAT_VERSION:
        raise Damaged(f"no store has the format {version}")
    return version


def has_older_format(path: Path) -> bool:
    """Tell from its header whether a file may be a store of an older format. SQLite would leave files beside it."""
    try:
        with path.open("rb") as file:
            header = file.read(_USER_VERSION_BYTES.stop)
    except OSError:
        return False
    return 1 <= int.from_bytes(header[_USER_VERSION_BYTES], "big") < FORMAT_VERSION


def open_to_read(path: Path) -> sqlite3.Connection:
    """Open a store without changing it, and check its format. The daemon may be writing to it.

    Raises:
        GlucastError: A later release wrote it. Any other failure is one of `STORE_ERRORS`.
    """
    try:
        return _connect(path, "mode=ro")
    except sqlite3.OperationalError:
        # SQLite needs to write beside the file even to read it, unless it is told that the file cannot change.
        # That is safe only while no write-ahead log is in use.
        write_ahead_log = Path(f"{path}-wal")
        if write_ahead_log.exists() and write_ahead_log.stat().st_size:
            raise
        return _connect(path, "immutable=1")


def _connect(path: Path, uri_query: str) -> sqlite3.Connection:
    database = sqlite3.connect(f"{path.resolve().as_uri()}?{uri_query}", uri=True)
    try:
        check_format(database, path)
    except BaseException:
        database.close()
        raise
    return database


def readable_entries(database: sqlite3.Connection) -> Iterator[LogEntry | None]:
    """Read the log in order, and carry on past any damage.

    Yields:
        Each entry that can be read, and None at each failure. After a failure it skips ahead, by more ids each time
        until it reads an entry again. One of `STORE_ERRORS` that is not damage is raised.
    """
    last_id = 0
    skip = 1
    while skip < _LARGEST_ID:
        try:
            for row in database.execute("SELECT * FROM events WHERE id > ? ORDER BY id", (last_id,)):
                entry = LogEntry.from_row(row)
                row_id = row[0]
                if not last_id < row_id < _LARGEST_ID:
                    raise Damaged("the events are out of order")
                last_id = row_id
                skip = 1
                yield entry
            return
        except STORE_ERRORS as error:
            if not is_damage(error):
                raise
            yield None
            last_id += skip
            skip += 1 + skip // 4
