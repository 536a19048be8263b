"""What sources claim about treatments, and the doubts that remain once the claims are compared."""

from __future__ import annotations

from dataclasses import replace
from enum import IntEnum
from operator import attrgetter
from typing import Any, Callable, NamedTuple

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

# A key of all that the forecaster knows an event by: its time, kind, value and duration. It is a plain tuple because
# the daemon makes thousands of them at each look at its sources.
Fact = tuple[int, Kind, float, float]
RecordKey = tuple[Any, ...]  # what makes one claim the same as another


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
    """One source's claim about one event.

    Attributes:
        channel: The way by which it came.
        identity: The source's own name for the row, or an empty string if it has none.
        event: What is claimed. If it is withdrawn, the source has deleted or replaced the row.
        role: How the event is to be read.
        author: The program that uploaded it.
        from_pump: Whether it was read from a pump, and not typed.
        own_id: What tells a dose from its uploader's others, and stays the same if the site repeats it.
        note: The reason, if the event is a doubt.
        origin: Which site it came from.
        first_seen: When a live source first had it, in seconds since 1970.
        last_missed: When that source was last read without it.
        misdated_as: The time that the source gave, if that time cannot be right.
    """

    channel: Channel
    identity: str
    event: Event
    role: Role = Role.PLAIN
    author: str = ""
    from_pump: bool = False
    own_id: str = ""
    note: str = ""
    origin: str = ""
    first_seen: int | None = None
    last_missed: int | None = None
    misdated_as: int | None = None

    def changed(self, **fields: Any) -> Record:
        """Give a copy in which these fields of the event are replaced."""
        return self._replace(event=replace(self.event, **fields))


class Doubt(NamedTuple):
    """A span in which insulin or carbs on board may be wrong.

    Attributes:
        cause: The kind of doubt, which sets the forecast's status.
        start: Its start, in seconds since 1970.
        end: Its end, in seconds since 1970.
        reason: What is wrong, in words for the user.
        utc_offset_min: The offset of the person's local time from UTC, in minutes.
    """

    cause: Cause
    start: int
    end: int
    reason: str
    utc_offset_min: int = 0

    @classmethod
    def about(cls, record: Record, cause: Cause, reason: str) -> Doubt:
        """Make a doubt that lasts for as long as a record acts."""
        event = record.event
        start = event.time - (READING_LAG_S if record.role is Role.STATE else 0)
        spread_s = min(end_of(event) - event.time, DAY) if event.kind in DOSE_KINDS else 0
        return cls(cause, start, event.time + spread_s + ACTING_S, reason, event.utc_offset_min)

    @property
    def event(self) -> Event:
        """The event that tells the forecaster of this doubt."""
        duration_min = (self.end - self.start) / MINUTE
        return Event(self.start, Kind.DOUBT, self.cause, duration_min, utc_offset_min=self.utc_offset_min)


# Getters are several times quicker than functions, and the daemon calls these for every row at each loop.
fact_of: Callable[[Event], Fact] = attrgetter("time", "kind", "value", "duration_min")
time_of: Callable[[Record], int] = attrgetter("event.time")
key_of: Callable[[Record], RecordKey] = attrgetter(
    "event.time", "channel", "identity", "role", "event.kind", "event.value", "event.duration_min"
)


def is_same_but_for_time(one: Event, other: Event) -> bool:
    """Tell whether two events have the same kind, value and duration."""
    return one.kind is other.kind and one.value == other.value and one.duration_min == other.duration_min


def end_of(event: Event) -> int:
    """Give the time at which an event's duration is over, in seconds since 1970."""
    return event.time + round(event.duration_min * MINUTE)


def pump_clock_of(event: Event) -> int:
    """Give the local time of an event in seconds. It stays the same when a rig's change of zone re-dates a row."""
    return event.time + event.utc_offset_min * MINUTE
