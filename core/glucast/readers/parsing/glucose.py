"""Glucose as files give it: its unit, a sensor's words and error codes, and rows that were saved twice."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

from glucast.errors import GlucastError
from glucast.events import MG_DL_PER_MMOL_L, Event, Kind
from glucast.forecast import FLOOR_MG_DL, Status
from glucast.readers.parsing.notes import BadRow, Notes, counted
from glucast.readers.parsing.request import MG_DL, MMOL_L, ReadRequest
from glucast.readers.parsing.times import When
from glucast.readers.parsing.values import keyword, parse_number
from glucast.state.history import reading_fault

# What a sensor shows in place of a number beyond its range, and the value that is taken for it.
SENSOR_LIMITS_MG_DL = {"low": 40.0, "lo": 40.0, "high": 400.0, "hi": 400.0}
_HIGHEST_MMOL_L = 35
_LOWEST_METER_MG_DL = 20  # below this a meter shows "LO"
_NEARLY_ALL = 0.98
_COUNTED_ONCE = frozenset({Kind.BOLUS, Kind.CARBS, Kind.LONG_ACTING, Kind.FINGER_STICK})


def unit_in(label: object) -> str | None:
    """Give the glucose unit that a column's name or a `units` field states, or None if it states none."""
    word = keyword(label)
    if "mmol" in word:
        return MMOL_L
    if "mg" in word:
        return MG_DL
    return None


def decide_glucose_unit(values: Sequence[float], stated: str | None, request: ReadRequest, place: str) -> str:
    """Decide the unit of a file's readings: the user's word, or else the file's, unless the values plainly differ.

    Args:
        values: The readings as they were written.
        stated: The unit that the file or its format states, if any.
        request: Holds the user's unit, and takes a note of any assumption.
        place: The file's name, for a message.

    Returns:
        `MG_DL` or `MMOL_L`.

    Raises:
        GlucastError: The values leave the unit in doubt.
    """
    if request.glucose_unit or not values:
        return request.glucose_unit or stated or MG_DL
    small = [value for value in values if value <= _HIGHEST_MMOL_L]  # mmol/L, or error codes among mg/dL
    are_most_small = len(small) >= len(values) / 2
    remedy = f"give --glucose-unit {MG_DL} or --glucose-unit {MMOL_L}"

    if stated == MMOL_L:
        if not are_most_small:
            raise GlucastError(f"{place}: glucose is labelled mmol/L, but is too high for that: {remedy}")
        return MMOL_L
    if len(small) > _NEARLY_ALL * len(values) and any(value % 1 for value in small):  # no error code has decimals
        request.notes.say(f"took glucose for mmol/L, as it has decimals and lies under {_HIGHEST_MMOL_L}")
        return MMOL_L
    if are_most_small:
        if not stated:
            raise GlucastError(f"{place}: glucose has no unit, and could be mmol/L or a sensor's error codes: {remedy}")
        request.notes.say(f"most glucose values are error codes; if they are {MMOL_L}, give --glucose-unit {MMOL_L}")
    return MG_DL


def to_mg_dl(value: float, unit: str) -> float:
    """Convert a value in `unit` to mg/dL. A very low reading in mmol/L is raised to the floor of a sensor's range."""
    if unit == MG_DL:
        return value
    if value < 1:  # an error code that a program has converted comes back as the whole number that it was
        return round(value * MG_DL_PER_MMOL_L)
    return max(value * MG_DL_PER_MMOL_L, FLOOR_MG_DL)


def read_finger_stick(when: When, found: object, label: object) -> Event:
    """Read a meter's value.

    Args:
        when: The time of the measurement.
        found: The value as it was written.
        label: The unit that the row gives. Uploaders often get it wrong, so it counts only where both are possible.

    Raises:
        BadRow: The value is no glucose, or its unit is in doubt.
    """
    value = parse_number(found)
    if value < 1:
        raise BadRow("a finger stick of no glucose", found)
    unit: str | None
    if value > _HIGHEST_MMOL_L:
        unit = MG_DL
    elif value < _LOWEST_METER_MG_DL or value % 1:
        unit = MMOL_L
    else:
        unit = unit_in(label)
    if unit is None:
        raise BadRow("a finger stick with no unit, which could be mg/dL or mmol/L", found)
    return when.event(Kind.FINGER_STICK, to_mg_dl(value, unit))


def drop_codes_and_repeats(events: Iterable[Event], notes: Notes) -> list[Event]:
    """Leave out a sensor's error codes, and readings or doses that were saved twice, and count them in `notes`.

    Of two readings at one instant, the first is kept.
    """
    kept = []
    seen: set[Hashable] = set()
    wrong_unit_count = 0
    key: Hashable
    for event in events:
        if event.kind is Kind.GLUCOSE:
            fault = reading_fault(event.value)
            if fault is Status.SENSOR_ERROR:
                notes.skip("a sensor's error code, not glucose")
                continue
            if fault is Status.WRONG_UNIT:
                wrong_unit_count += 1
            key = (event.time, fault)
        elif event.kind in _COUNTED_ONCE:
            key = (event.time, event.kind, event.value, event.duration_min)
        else:
            kept.append(event)
            continue
        if key in seen:
            notes.skip("a repeat of a reading or dose")
        else:
            seen.add(key)
            kept.append(event)
    if wrong_unit_count:
        readings = counted(wrong_unit_count, "reading")
        notes.say(f"found {readings} in mmol/L among mg/dL; forecasts refuse them as wrong_unit")
    return kept
