"""What really happened in a looped life, and what a source says of it. Times are seconds since 1970."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from glucast.events import HOUR, local_datetime

Document = dict[str, Any]

BOLUS = "bolus"
TEMP = "temp"
SUSPEND = "suspend"
RESUME = "resume"
CARBS = "carbs"


class Record(NamedTuple):
    """One thing that the pump logged, or that the person typed on the site."""

    key: int
    kind: str
    time: int
    value: float = 0.0  # U programmed, U/h, or g
    duration_min: float = 0.0  # as programmed
    end: float = 0.0  # when a square bolus or a suspend really ended
    typed_at: int = 0  # 0 for a record of the pump's
    version: int = 0  # each edit on the site adds one

    def given_by(self, time: float) -> float:
        """Give the value, or for a square bolus the U that it has delivered by then."""
        if self.kind != BOLUS or not self.duration_min:
            return self.value
        return self.value * (min(time, self.end) - self.time) / (60 * self.duration_min)


class Claim(NamedTuple):
    """A record as a source gives it: with a date that may be wrong, and the amount so far."""

    record: Record
    time: int
    value: float
    deleted: bool = False  # the site's copy of a pump's record is gone


class Reading(NamedTuple):
    time: int
    mg_dl: int
    interval_s: int  # the shortest of the three gaps before it


class PumpState(NamedTuple):
    """What the pump says of itself at a read, apart from its log."""

    time: int
    temp: Record | None  # the one that runs
    suspend: Record | None  # the one that stands


class Telling(NamedTuple):
    """All that one source holds at a poll."""

    log: Sequence[Claim]  # from the pump's own history
    treatments: Sequence[Claim]  # from the site, or from the rig's copy of its carbs
    reading: Reading | None  # the newest true one
    misdated: Sequence[int]  # the dates of readings that are not true
    state: PumpState | None
    zones: Sequence[tuple[int, int]]  # from when the pump's clock ran at which offset, in hours


class Loop(NamedTuple):
    """One turn of oref0. Its results are JSON text, as they are only passed on."""

    time: int  # of the sensor's turn
    mg_dl: int | None
    read_at: int  # when the rig read the pump, after it had acted
    iob: str
    meal: str
    suggested: str
    enacted: bool


class Life(NamedTuple):
    offset_h: int  # of the person's home
    profile: Document  # as oref0's profile.json
    log: Sequence[Record]  # the pump's, oldest first
    typed: Sequence[Record]  # in the order of typing
    loops: Sequence[Loop]


def local_text(time: float, offset_h: int) -> str:
    """Spell a time as the rig does, with its offset."""
    return local_datetime(int(time), offset_h * HOUR // 60).isoformat()


def utc_text(time: float) -> str:
    """Spell a time as Nightscout stores it."""
    return f"{local_text(time, 0)[:19]}.000Z"


def zone_name(offset_h: int) -> str:
    """Name the zone of a fixed offset. These names have the opposite sign."""
    return f"Etc/GMT{-offset_h:+d}"
