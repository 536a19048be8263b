"""What every kind of filing is told of the look at a source."""

from __future__ import annotations

from typing import NamedTuple

from glucast.events import Cause, Event, Kind
from glucast.therapy.reconciling.records import (
    Channel,
    Record,
)


class Look(NamedTuple):
    """The circumstances of one look at a source. All times are in seconds since 1970."""

    since: int  # older rows are ignored
    present: int  # the time of the newest reading that can be believed
    now: int  # nothing can have happened later than this
    has_clock: bool  # `now` is the board's time, and not an estimate from the readings
    origin: str = ""  # see `SourceSnapshot`
    previous: int | None = None  # when the source was last known to be complete


def doubt_record(channel: Channel, identity: str, time: int, cause: Cause, reason: str) -> Record:
    """Make a record of a doubt that must outlast a restart."""
    return Record(channel, identity, Event(time, Kind.DOUBT, cause), note=reason)
