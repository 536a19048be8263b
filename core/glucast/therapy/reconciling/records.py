"""What sources claim about treatments, and the doubts that remain once the claims are compared."""

from __future__ import annotations

from dataclasses import replace
from enum import IntEnum
from typing import Any, NamedTuple

from glucast.events import DAY, HOUR, MINUTE, Cause, Event, Kind

RIG = "oref0"  # the uploader whose rows are copies of the pump's log
ANYONE = "Careportal"  # the uploader of a row that a person typed, or that no known program wrote
ACTING_S = 6 * HOUR  # a doubt lasts for as long as a dose or a meal acts
READING_LAG_S = 20 * MINUTE  # a forecast can start from a reading this old, so a doubt about the present starts then
CLOCKS_DIFFER_S = 2 * MINUTE  # oref0 lets the pump's clock be 90 seconds off, so the order within this is unknown
ZONE_STEP_S = 30 * MINUTE  # a change of zone is taken to be a multiple of this
PUMP_KINDS = (Kind.BOLUS, Kind.TEMP_BASAL, Kind.SUSPEND, Kind.RESUME)
DOSE_KINDS = (Kind.BOLUS, Kind.LONG_ACTING, Kind.CARBS)
PUMP_STATES = (Kind.SUSPEND, Kind.RESUME)

Fact = tuple[int, Kind, float, float]  # all that the forecaster knows an event by: time, kind, value and duration


class Channel(IntEnum):
    """The way by which a record came. The lower number outranks the higher, and the numbers are stored."""

    SERIAL = 0  # a device's events, which only the device withdraws
    PUMP_LOG = 1  # it never repeats itself, and cannot take back what it has reported
    SITE = 2  # Nightscout's treatments, which can be edited, and can hold a row twice
    CARB_HISTORY = 3  # oref0's download of the site's carbs, which can be out of date


class Role(IntEnum):
    """How a record's event is to be read. The numbers are stored."""

    PLAIN = 0
    PLANNED = 1  # it may be dated ahead on purpose
    PERCENT = 2  # a temp basal whose value is a percent of the schedule
    CORRECTION = 3  # carbs to take off the meals before them
    STOP = 4  # it ends an extended bolus or a suspend, if one is running
    STATE = 5  # what the pump was seen doing at this time, which it may have begun earlier


class Record(NamedTuple):
    """One source's claim. A record whose event is withdrawn says that the source has deleted or replaced it."""

    channel: Channel
    identity: str  # the source's own name for the row, or empty if it has none
    event: Event
    role: Role = Role.PLAIN
    author: str = ""  # the uploader
    from_pump: bool = False  # it was read from a pump, and not typed
    own_id: str = ""  # what tells a dose from its uploader's others, and stays the same if the site repeats it
    note: str = ""  # the reason, if the event is a doubt
    origin: str = ""  # which site it came from
    first_seen: int | None = None  # by a live source
    last_missed: int | None = None  # when the source was last read without it
    misdated_as: int | None = None  # the time that the source gave, if that time cannot be right

    @property
    def key(self) -> tuple[Any, ...]:
        """Two records with one key are the same claim."""
        event = self.event
        return (event.time, self.channel, self.identity, self.role, event.kind, event.value, event.duration_min)

    def changed(self, **fields: Any) -> Record:
        """Give a copy in which these fields of the event are replaced."""
        return self._replace(event=replace(self.event, **fields))


class Doubt(NamedTuple):
    """A span in which insulin or carbs on board may be wrong."""

    cause: Cause
    start: int
    end: int
    reason: str
    utc_offset_min: int = 0

    @classmethod
    def about(cls, record: Record, cause: Cause, reason: str) -> Doubt:
        """Doubt a record for as long as it acts."""
        event = record.event
        start = event.time - (READING_LAG_S if record.role is Role.STATE else 0)
        spread_s = min(end_of(event) - event.time, DAY) if event.kind in DOSE_KINDS else 0
        return cls(cause, start, event.time + spread_s + ACTING_S, reason, event.utc_offset_min)

    @property
    def event(self) -> Event:
        return Event(self.start, Kind.DOUBT, self.cause, (self.end - self.start) / MINUTE, self.utc_offset_min)


def fact_of(event: Event) -> Fact:
    return event.time, event.kind, event.value, event.duration_min


def end_of(event: Event) -> int:
    """Give the time at which an event's duration is over, in seconds since 1970."""
    return event.time + round(event.duration_min * MINUTE)


def pump_clock_of(event: Event) -> int:
    """Give the local time of an event in seconds. It stays the same when a rig's change of zone re-dates a row."""
    return event.time + event.utc_offset_min * MINUTE


def time_of(record: Record) -> int:
    return record.event.time
