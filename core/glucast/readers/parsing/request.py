"""What the user has said about a trace, where its files do not say."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache

from glucast.errors import GlucastError
from glucast.readers.parsing.notes import Notes, quoted

DAY_FIRST, MONTH_FIRST = DATE_ORDERS = ("day-first", "month-first")
MG_DL, MMOL_L = GLUCOSE_UNITS = ("mg/dL", "mmol/L")


@dataclass(frozen=True)
class Request:
    zone: tzinfo | None = None
    date_order: str | None = None
    glucose_unit: str | None = None
    time_column: str | None = None
    glucose_column: str | None = None
    person: str = ""
    notes: Notes = field(default_factory=Notes)

    @classmethod
    def checked(
        cls,
        tz: str | None = None,
        date_order: str | None = None,
        glucose_unit: str | None = None,
        time_column: str | None = None,
        glucose_column: str | None = None,
    ) -> Request:
        zone = None if tz is None else find_zone(tz)
        order, unit = _choice(date_order, DATE_ORDERS), _choice(glucose_unit, GLUCOSE_UNITS)
        return cls(zone, order, unit, time_column, glucose_column)


@lru_cache(maxsize=32)
def find_zone(name: str) -> tzinfo:
    """A zone by its IANA name in any letter case, or a fixed offset such as +05:30."""
    westward = re.fullmatch(r"etc/gmt([+-](1[0-4]|\d)(\.\d+)?)", name.strip().lower())
    if westward:  # Loop writes these, fractions included; their sign is the opposite of an offset's
        return timezone(timedelta(minutes=-round(float(westward[1]) * 60)))
    fixed = re.fullmatch(r"z|utc|gmt|(?:utc|gmt)?([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?", name.strip().lower())
    if fixed:
        sign, hours, minutes = fixed.groups("0")
        return timezone(timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if sign == "-" else 1))
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(name.strip())
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        known = _zone_names()
    if name.strip().lower() in known:
        return zoneinfo.ZoneInfo(known[name.strip().lower()])
    remedy = "give a name such as Europe/London, or an offset such as +05:30" if known else "run pip install tzdata"
    raise GlucastError(f"unknown time zone {quoted(name)}: {remedy}")


@lru_cache(maxsize=1)
def _zone_names() -> dict[str, str]:
    import zoneinfo

    return {name.lower(): name for name in zoneinfo.available_timezones()}


def _choice(given: str | None, choices: tuple[str, ...]) -> str | None:
    chosen = next((choice for choice in choices if choice.lower() == str(given).lower()), None)
    if given is not None and chosen is None:
        raise GlucastError(f"{quoted(given)} is neither {' nor '.join(choices)}")
    return chosen
