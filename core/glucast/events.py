"""Everything that glucast can know about a person is an event."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from enum import Enum, IntEnum

from glucast.errors import GlucastError

MINUTE = 60
HOUR = 3600
DAY = 86400
MG_DL_PER_MMOL_L = 18.01559
LOW_MG_DL = 70
VERY_LOW_MG_DL = 54  # under this, a low is clinically serious

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_EARLIEST_TIME = -2208988800  # the year 1900
_LATEST_TIME = 32503680000  # the year 3000, so that a time in milliseconds is refused
_LARGEST_NUMBER = 1e6  # of a value or a duration
_SMALLEST_NUMBER = 1e-30  # anything nearer to zero becomes zero, well before a float32 would lose digits
_LARGEST_UTC_OFFSET_MIN = 18 * 60


class Kind(str, Enum):
    """The kind of an event says what its value and its duration mean."""

    GLUCOSE = "glucose"  # mg/dL
    FINGER_STICK = "finger_stick"  # mg/dL
    BOLUS = "bolus"  # U, spread evenly over the duration
    BASAL = "basal"  # U/h, standing until the next basal
    TEMP_BASAL = "temp_basal"  # U/h, for the duration or until the next temp; duration 0 cancels
    SUSPEND = "suspend"
    RESUME = "resume"
    LONG_ACTING = "long_acting"  # U
    CARBS = "carbs"  # g, spread evenly over the duration
    PUMP_SEEN = "pump_seen"  # the pump's history is complete up to this time
    INSULIN_CURVE = "insulin_curve"  # peak in minutes, 0 for bilinear; the duration is that of insulin action
    WIZARD_CARBS = "wizard_carbs"  # g typed into the pump for a meal that is also logged as carbs
    MEAL_TYPE = "meal_type"  # 1 breakfast, 2 lunch, 3 dinner, 4 snack, 5 treatment of a low
    EXERCISE = "exercise"  # self-reported intensity, 1 to 10
    WORK = "work"  # self-reported intensity, 1 to 10
    SLEEP = "sleep"  # self-reported quality, 1 to 3
    STRESS = "stress"
    ILLNESS = "illness"
    HYPO_EVENT = "hypo_event"
    HEART_RATE = "heart_rate"  # beats a minute
    STEPS = "steps"  # a count over the duration
    GSR = "gsr"  # microsiemens
    SKIN_TEMPERATURE = "skin_temperature"  # degrees Celsius
    AIR_TEMPERATURE = "air_temperature"  # degrees Celsius
    ACCELERATION = "acceleration"  # g
    BAND_SLEEP = "band_sleep"  # asleep for the duration, by the wristband; its quality score if it gives one
    DOUBT = "doubt"  # insulin or carbs on board may be wrong for the duration; the value is a `Cause`

    def __str__(self) -> str:
        return self.value


class Cause(IntEnum):
    """The reason why insulin or carbs on board are in doubt.

    A lower number is the graver cause. The numbers are stored, and so never change.
    """

    CONFLICTING_DOSES = 1
    MISDATED_DOSE = 2
    UNREAD_TREATMENT = 3
    STALE_PUMP = 4
    STALE_SOURCE = 5


_MAY_BE_NEGATIVE = (Kind.SKIN_TEMPERATURE, Kind.AIR_TEMPERATURE)


@dataclass(frozen=True)
class Event:
    """One fact about one instant, such as a reading, a bolus or a meal.

    Values and durations are rounded to six significant digits. A float32 keeps that many, so an event is the same in
    a file, on the wire and in the store.

    Attributes:
        time: When it happened, in seconds since 1970, UTC.
        kind: What happened.
        value: The amount, in the unit that `Kind` gives.
        duration_min: How long it lasts, in minutes.
        utc_offset_min: The offset of the person's local time from UTC, in minutes.
        known_at: When the rig learned of it, in seconds since 1970, or None if that was not recorded.
        withdrawn: Whether this takes back an earlier event of the same time, kind, value and duration.

    Raises:
        GlucastError: The kind is unknown, or a number is out of range.
    """

    time: int
    kind: Kind
    value: float = 0.0
    duration_min: float = 0.0
    utc_offset_min: int = 0
    known_at: int | None = None
    withdrawn: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.kind, Kind):
            try:
                object.__setattr__(self, "kind", Kind(self.kind))
            except ValueError:
                raise GlucastError(f"unknown kind {self.kind!r}; the kinds are {', '.join(Kind)}") from None
        smallest = -_LARGEST_NUMBER if self.kind in _MAY_BE_NEGATIVE else 0
        if not smallest <= self.value <= _LARGEST_NUMBER:
            raise GlucastError(f"{self.kind} cannot have the value {self.value}")
        if not 0 <= self.duration_min <= _LARGEST_NUMBER:
            raise GlucastError(f"{self.kind} cannot last {self.duration_min} minutes")
        if not abs(self.utc_offset_min) <= _LARGEST_UTC_OFFSET_MIN:
            raise GlucastError(f"no time zone is {self.utc_offset_min} minutes from UTC")
        object.__setattr__(self, "time", _whole_seconds(self.time))
        if self.known_at is not None:
            object.__setattr__(self, "known_at", _whole_seconds(self.known_at))
        object.__setattr__(self, "value", _six_digits(self.value))
        object.__setattr__(self, "duration_min", _six_digits(self.duration_min))

    @classmethod
    def at(
        cls,
        when: datetime,
        kind: Kind | str,
        value: float = 0.0,
        duration_min: float = 0.0,
        *,
        known_at: datetime | None = None,
    ) -> Event:
        """Make an event from datetimes, and take its UTC offset from `when`.

        Raises:
            GlucastError: A datetime has no time zone, or a field is out of range.
        """
        known_time = None if known_at is None else _instant_and_offset(known_at)[0]
        time, utc_offset_min = _instant_and_offset(when)
        # `__post_init__` turns a string into a `Kind`.
        return cls(time, kind, value, duration_min, utc_offset_min, known_at=known_time)  # type: ignore[arg-type]

    @property
    def arrival(self) -> int:
        """The time from which a forecast may use this event, in seconds since 1970."""
        return self.time if self.known_at is None else self.known_at

    @property
    def is_reading(self) -> bool:
        """Whether this is a CGM reading, which the forecaster answers with a forecast or a refusal."""
        return self.kind is Kind.GLUCOSE and not self.withdrawn


def _instant_and_offset(when: datetime) -> tuple[int, int]:
    """Split a datetime into seconds since 1970 and its UTC offset in minutes.

    Raises:
        GlucastError: The datetime has no time zone.
    """
    offset = when.utcoffset()
    if offset is None:
        raise GlucastError(f"the time {when} has no zone")
    return (when - _EPOCH) // timedelta(seconds=1), round(offset.total_seconds() / MINUTE)


def local_datetime(time: int, utc_offset_min: int = 0) -> datetime:
    """Turn seconds since 1970 into a datetime that shows the local time at a UTC offset in minutes."""
    return (_EPOCH + timedelta(seconds=time)).astimezone(timezone(timedelta(minutes=utc_offset_min)))


def _whole_seconds(time: float) -> int:
    if not _EARLIEST_TIME <= time < _LATEST_TIME:
        raise GlucastError(f"the time {time} is not in seconds since 1970, between the years 1900 and 3000")
    return int(time)


def _six_digits(number: float) -> float:
    return float(f"{number:.6g}") if abs(number) >= _SMALLEST_NUMBER else 0.0
