"""What the user has said about a trace, where its files do not say."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache

from glucast.errors import GlucastError
from glucast.readers.parsing.notes import Notes, quoted

DAY_FIRST = "day-first"
MONTH_FIRST = "month-first"
MG_DL = "mg/dL"
MMOL_L = "mmol/L"


@dataclass(frozen=True)
class ReadRequest:
    """What a reader is asked for. Each option is None where the user has left it to the file.

    Attributes:
        zone: The zone of times that carry none.
        date_order: `DAY_FIRST` or `MONTH_FIRST`.
        glucose_unit: `MG_DL` or `MMOL_L`.
        time_column: The name of a plain table's column of times.
        glucose_column: The name of a plain table's column of glucose.
        person: Whose events to read, by the name that the reader gave.
        notes: Where the reader records what it skipped, repaired or assumed.
    """

    zone: tzinfo | None = None
    date_order: str | None = None
    glucose_unit: str | None = None
    time_column: str | None = None
    glucose_column: str | None = None
    person: str = ""
    notes: Notes = field(default_factory=Notes)

    @classmethod
    def from_options(
        cls,
        *,
        tz: str | None = None,
        date_order: str | None = None,
        glucose_unit: str | None = None,
        time_column: str | None = None,
        glucose_column: str | None = None,
    ) -> ReadRequest:
        """Make a request from the options of `read_trace`, and raise a `GlucastError` for one that is not valid."""
        return cls(
            zone=None if tz is None else find_zone(tz),
            date_order=_match_choice(date_order, (DAY_FIRST, MONTH_FIRST)),
            glucose_unit=_match_choice(glucose_unit, (MG_DL, MMOL_L)),
            time_column=time_column,
            glucose_column=glucose_column,
        )


@lru_cache(maxsize=32)
def find_zone(name: str) -> tzinfo:
    """Look up a time zone.

    Args:
        name: An IANA name in any letter case, such as Europe/London, or a fixed offset such as +05:30.

    Raises:
        GlucastError: No zone has this name.
    """
    lower_name = name.strip().lower()
    fixed_zone = _parse_fixed_offset(lower_name)
    if fixed_zone is not None:
        return fixed_zone

    import zoneinfo  # a fixed offset does without it

    try:
        return zoneinfo.ZoneInfo(name.strip())
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        known = _zone_names_by_lower_case()
    if lower_name in known:
        return zoneinfo.ZoneInfo(known[lower_name])
    remedy = "give a name such as Europe/London, or an offset such as +05:30" if known else "run pip install tzdata"
    raise GlucastError(f"unknown time zone {quoted(name)}: {remedy}")


def _parse_fixed_offset(lower_name: str) -> tzinfo | None:
    # Loop writes names such as ETC/GMT-5.5, whose sign is the opposite of an offset's.
    hours_west = re.fullmatch(r"etc/gmt([+-](1[0-4]|\d)(\.\d+)?)", lower_name)
    if hours_west:
        return timezone(timedelta(minutes=-round(float(hours_west[1]) * 60)))
    match = re.fullmatch(r"z|utc|gmt|(?:utc|gmt)?([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?", lower_name)
    if not match:
        return None
    sign, hours, minutes = match.groups("0")
    offset = timedelta(hours=int(hours), minutes=int(minutes))
    return timezone(-offset if sign == "-" else offset)


@lru_cache(maxsize=1)
def _zone_names_by_lower_case() -> dict[str, str]:
    import zoneinfo

    return {name.lower(): name for name in zoneinfo.available_timezones()}


def _match_choice(given: str | None, choices: tuple[str, ...]) -> str | None:
    if given is None:
        return None
    for choice in choices:
        if choice.lower() == str(given).lower():
            return choice
    raise GlucastError(f"{quoted(given)} is neither {' nor '.join(choices)}")
