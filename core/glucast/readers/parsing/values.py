"""Numbers, keywords and glucose, as people and programs write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

from glucast.errors import GlucastError
from glucast.events import MG_DL_PER_MMOL_L, Event, Kind
from glucast.forecast import FLOOR_MG_DL, Status
from glucast.readers.parsing.notes import BadRow, Notes, counted
from glucast.readers.parsing.request import MG_DL, MMOL_L, Request
from glucast.state.history import reading_fault

SENSOR_LIMITS_MG_DL = {"low": 40.0, "lo": 40.0, "high": 400.0, "hi": 400.0}
HIGHEST_MMOL_L = 35
_GROUPED = re.compile(r"-?[1-9]\d{0,2}([ ,.'’])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_UNIT = re.compile(r"(?i)(g|grams|i?u|units?|u/hr?|min|mg/dl|mmol/l)$")
_ONCE_ONLY = frozenset({Kind.BOLUS, Kind.CARBS, Kind.LONG_ACTING, Kind.FINGER_STICK})


@lru_cache(maxsize=1024)
def _keyword(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def keyword(text: object) -> str:
    """A name or label, less its letter case, spaces and punctuation."""
    return _keyword(text) if isinstance(text, str) else ""


def number(found: object) -> float:
    """With a decimal point or comma, with thousands grouped, or with its unit after it."""
    try:
        if isinstance(found, bool) or not isinstance(found, (str, int, float)) or (type(found) is str and "_" in found):
            raise ValueError
        try:
            value = float(found)
        except ValueError:
            value = float(_plain(str(found)))
    except (ValueError, OverflowError):
        value = math.nan
    if not math.isfinite(value):
        raise BadRow("no value") if found is None or found == "" else BadRow("not a number", found)
    return value


def optional_number(found: object) -> float:
    """Zero, where a field is absent, null or empty."""
    return 0.0 if found is None or found == "" else number(found)


def _plain(text: str) -> str:
    text = _UNIT.sub("", unicodedata.normalize("NFKC", text).strip()).strip()
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped[1] not in ",." or grouped[2] or grouped[3]):
        text = text.replace(grouped[1], "")
    return text.replace(",", ".")


def unit_in(label: object) -> str | None:
    """The glucose unit that a column's name or a `units` field gives."""
    return MMOL_L if "mmol" in keyword(label) else MG_DL if "mg" in keyword(label) else None


def glucose_unit(values: Sequence[float], stated: str | None, request: Request, place: str) -> str:
    """The user's word, else the file's, unless the values leave no doubt."""
    if request.glucose_unit or not values:
        return request.glucose_unit or stated or MG_DL
    small = [value for value in values if value <= HIGHEST_MMOL_L]
    if stated == MMOL_L:
        if len(small) >= len(values) / 2:
            return MMOL_L
        doubt = "glucose is labelled mmol/L, but is too high for that"
    elif len(small) > 0.98 * len(values) and any(value % 1 for value in small):  # no error code has decimals
        request.notes.say(f"took glucose for mmol/L, as it has decimals and lies under {HIGHEST_MMOL_L}")
        return MMOL_L
    elif len(small) < len(values) / 2:
        return MG_DL
    elif stated:
        request.notes.say(f"most glucose values are error codes; if they are {MMOL_L}, give --glucose-unit {MMOL_L}")
        return MG_DL
    else:
        doubt = "glucose has no unit, and could be mmol/L or a sensor's error codes"
    raise GlucastError(f"{place}: {doubt}: give --glucose-unit {MG_DL} or --glucose-unit {MMOL_L}")


def in_mg_dl(value: float, unit: str) -> float:
    """An error code that a program has converted to mmol/L comes back as the whole number that it was."""
    if unit == MG_DL:
        return value
    return round(value * MG_DL_PER_MMOL_L) if value < 1 else max(value * MG_DL_PER_MMOL_L, FLOOR_MG_DL)


def without_faults(events: Iterable[Event], notes: Notes) -> list[Event]:
    """Less error codes and rows that were saved twice. Of two readings at one instant, the first stands."""
    kept = []
    seen: set[tuple[object, ...]] = set()
    wrong_unit = 0
    for event in events:
        if event.kind is Kind.GLUCOSE:
            fault = reading_fault(event.value)
            if fault is Status.SENSOR_ERROR:
                notes.skip("a sensor's error code, not glucose")
                continue
            wrong_unit += fault is Status.WRONG_UNIT
            key: tuple[object, ...] = (event.time, fault)
        elif event.kind in _ONCE_ONLY:
            key = (event.time, event.kind, event.value, event.duration_min)
        else:
            kept.append(event)
            continue
        if key in seen:
            notes.skip("a repeat of a reading or dose")
        else:
            seen.add(key)
            kept.append(event)
    if wrong_unit:
        notes.say(f"found {counted(wrong_unit, 'reading')} in mmol/L among mg/dL; forecasts refuse them as wrong_unit")
    return kept
