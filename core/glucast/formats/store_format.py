"""The format of the daemon's store, which the daemon writes and a reader reads. docs/daemon.md describes it."""

from __future__ import annotations

import sqlite3
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

from glucast.errors import GlucastError
from glucast.events import Event, Kind
from glucast.therapy.reconciling.records import Channel, Record, Role

STORE_NAME = "store.db"
FORMAT_VERSION = 2
APPLICATION_ID = int.from_bytes(b"GLUC", "big")
FROM_FORMAT_1 = f"""
    PRAGMA user_version = {FORMAT_VERSION};
    CREATE TABLE records (
        time INTEGER, channel INTEGER, identity TEXT, role INTEGER, kind TEXT, value REAL, duration_min REAL,
        utc_offset_min INTEGER, withdrawn INTEGER, author TEXT, from_pump INTEGER, own_id TEXT, note TEXT,
        origin TEXT, first_seen INTEGER, last_missed INTEGER, misdated_as INTEGER, crc INTEGER,
        PRIMARY KEY (time, channel, identity, role, kind, value, duration_min)
    ) WITHOUT ROWID;
"""
SCHEMA = f"""
    PRAGMA application_id = {APPLICATION_ID};
    {FROM_FORMAT_1}
    CREATE TABLE about (replay_id INTEGER);
    CREATE TABLE events (
        id INTEGER PRIMARY KEY, source TEXT, kind TEXT, time INTEGER, value REAL, duration_min REAL,
        utc_offset_min INTEGER, known_at INTEGER, withdrawn INTEGER, crc INTEGER,
        status TEXT, forecast_30 REAL, forecast_60 REAL
    );
    CREATE TABLE snapshot (id INTEGER PRIMARY KEY, last_event INTEGER, session BLOB, forecaster BLOB, crc INTEGER);
    CREATE TABLE oref0_curves (
        time INTEGER, curve TEXT, forecast_30 REAL, forecast_60 REAL, PRIMARY KEY (time, curve)
    ) WITHOUT ROWID;
"""
_NUMBERS = struct.Struct("<qddhq?")
_LARGEST_STEP = 2**40  # more ids than any store has
_NOT_DAMAGE = ("disk I/O error", "disk is full", "is locked", "readonly", "unable to open", "locking protocol")


class Damaged(Exception):
    """A store holds something that the daemon did not write."""


STORE_ERRORS = (Damaged, sqlite3.Error, UnicodeDecodeError, OSError)


class Entry(NamedTuple):
    """An event in the log. A reading has its status, and the forecasts that were issued for it."""

    source: str
    event: Event
    status: str | None = None
    forecast_30: float | None = None
    forecast_60: float | None = None

    def row(self) -> tuple[Any, ...]:
        """The columns after `id`."""
        source, event, status, forecast_30, forecast_60 = self
        numbers = (event.time, event.value, event.duration_min, event.utc_offset_min, event.known_at, event.withdrawn)
        kind = event.kind.value
        return (source, kind, *numbers, _checksum(source, kind, numbers), status, forecast_30, forecast_60)

    @classmethod
    def of_row(cls, row: tuple[Any, ...]) -> Entry:
        check_row(row)
        number, source, kind, time, value, duration_min, utc_offset_min, known_at, withdrawn = row[:9]
        try:
            event = Event(time, Kind(kind), value, duration_min, utc_offset_min, known_at, bool(withdrawn))
        except (ValueError, GlucastError) as error:
            raise Damaged(f"event {number} is not one that glucast knows") from error
        return cls(source, event, *row[10:])


def check_row(row: tuple[Any, ...]) -> None:
    """SQLite has no checksums of its own, and one flipped bit could double a dose."""
    try:
        if _checksum(row[1], row[2], row[3:9]) == row[9]:
            return
    except (struct.error, ValueError, IndexError):
        pass
    raise Damaged(f"event {row[0]} does not match its checksum")


def _checksum(source: str, kind: str, numbers: tuple[Any, ...]) -> int:
    time, value, duration_min, utc_offset_min, known_at, withdrawn = numbers
    packed = _NUMBERS.pack(time, value, duration_min, utc_offset_min, -1 if known_at is None else known_at, withdrawn)
    return crc32(packed, crc32(f"{source} {kind}".encode()))


def record_key(record: Record) -> tuple[Any, ...]:
    """Give the columns that name a row of `records`."""
    time, channel, identity, role, kind, value, duration_min = record.key
    return (time, int(channel), identity, int(role), kind.value, value, duration_min)


def record_row(record: Record) -> tuple[Any, ...]:
    event = record.event
    about = (event.utc_offset_min, int(event.withdrawn), record.author, int(record.from_pump), record.own_id)
    sight = (record.origin, record.first_seen, record.last_missed, record.misdated_as)
    row = (*record_key(record), *about, record.note, *sight)
    return (*row, crc32(ascii(row).encode()))


def record_of_row(row: tuple[Any, ...]) -> Record:
    if crc32(ascii(row[:-1]).encode()) != row[-1]:
        raise Damaged("a record does not match its checksum")
    time, channel, identity, role, kind, value, duration_min, utc_offset_min, withdrawn, author, from_pump = row[:11]
    event = Event(time, Kind(kind), value, duration_min, utc_offset_min, withdrawn=bool(withdrawn))
    return Record(Channel(channel), identity, event, Role(role), author, bool(from_pump), *row[11:-1])


def is_damage(error: Exception) -> bool:
    """Whether one of `STORE_ERRORS` is the file's fault, and not the disk's or another program's."""
    return not isinstance(error, OSError) and not any(sign in str(error) for sign in _NOT_DAMAGE)


def check_format(database: sqlite3.Connection, path: Path) -> int:
    """Give the store's format, if it is one that this release reads."""
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise Damaged("it is not a glucast store")
    version = database.execute("PRAGMA user_version").fetchone()[0]
    if FORMAT_VERSION < version < 256:
        raise GlucastError(f"{path}: the store has format {version}, and this glucast reads {FORMAT_VERSION}: upgrade")
    if not 1 <= version <= FORMAT_VERSION:
        raise Damaged(f"no store has the format {version}")
    return version


def open_to_read(path: Path) -> sqlite3.Connection:
    """Where no write-ahead log is in use, a folder that cannot be written is no obstacle."""

    def opened(how: str) -> sqlite3.Connection:
        database = sqlite3.connect(f"{path.resolve().as_uri()}?{how}", uri=True)
        try:
            check_format(database, path)
        except BaseException:
            database.close()
            raise
        return database

    try:
        return opened("mode=ro")
    except sqlite3.OperationalError:
        log = Path(f"{path}-wal")
        if log.exists() and log.stat().st_size:
            raise
        return opened("immutable=1")


def readable_entries(database: sqlite3.Connection) -> Iterator[Entry | None]:
    """The log in order, with None in the place of each stretch that damage has taken."""
    after, step = 0, 1
    while step < _LARGEST_STEP:
        try:
            for row in database.execute("SELECT * FROM events WHERE id > ? ORDER BY id", (after,)):
                entry = Entry.of_row(row)
                if not after < row[0] < _LARGEST_STEP:
                    raise Damaged("the events are out of order")
                after, step = row[0], 1
                yield entry
            return
        except STORE_ERRORS as error:
            if not is_damage(error):
                raise
            yield None
            after, step = after + step, step + 1 + step // 4
