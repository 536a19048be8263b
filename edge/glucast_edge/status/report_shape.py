"""What a forecast.json must hold to be shown. All that reads the report relies on this one check."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime
from typing import Any, Callable

from glucast.forecast import Status

_Check = Callable[[Any], bool]

_YEARS = range(1899, 3001)  # an event's, in any zone
_STATUSES = [status.value for status in Status]


def _of_type(*types: type) -> _Check:
    return lambda value: type(value) in types


def _between(lowest: float, highest: float) -> _Check:
    return lambda value: type(value) in (int, float) and lowest <= value <= highest


def _or_null(check: _Check) -> _Check:
    return lambda value: value is None or check(value)


def _list_of(check: _Check) -> _Check:
    return lambda value: isinstance(value, list) and all(map(check, value))


def _map_of(check: _Check) -> _Check:
    return lambda value: isinstance(value, dict) and all(map(check, value.values()))


def _record(required: Mapping[str, _Check], **later: _Check) -> _Check:
    """Check an object's keys. The first release wrote none of the `later` ones, and a newer one may write more."""
    checks = {**required, **later}
    return lambda value: (
        isinstance(value, dict)
        and required.keys() <= value.keys()
        and all(check(value[key]) for key, check in checks.items() if key in value)
    )


def _is_time(value: Any) -> bool:
    try:
        time = datetime.fromisoformat(value)
    except (TypeError, ValueError):
        return False
    return time.tzinfo is not None and time.year in _YEARS


_is_text = _of_type(str)
_is_flag = _of_type(bool)
_is_number = _between(-1e18, 1e18)
_is_reading = _between(0, 1e6)
_is_curve = _list_of(_between(1, 1000))
_is_probability = _or_null(_between(0, 1))

_has_forecast_keys = _record(
    {
        "time": _is_time,
        "valid_until": _is_time,
        "glucose": _is_reading,
        "status": lambda value: value in _STATUSES,
        "iob": _or_null(_is_number),
        "cob": _or_null(_is_number),
        "values": _is_curve,
        "p10": _is_curve,
        "p90": _is_curve,
        "low_probability": _is_probability,
        "low_warning": _or_null(_is_flag),
    },
    trend=_or_null(_is_number),
    low_probability_120=_is_probability,
    very_low_probability=_is_probability,
)


def _is_forecast(value: Any) -> bool:
    return _has_forecast_keys(value) and len(value["p10"]) == len(value["p90"]) in (0, len(value["values"]))


_is_low = _record({"since": _is_time, "time": _is_time, "glucose": _is_reading, "urgent": _is_flag, "live": _is_flag})
_is_model = _record(
    {"name": _is_text, "identity": _is_text, "runtime": _is_text, "adapt": _is_flag, "low_threshold": _is_probability},
    threshold_in_use=_is_probability,
)

is_report = _record(
    {
        "forecast": _or_null(_is_forecast),
        "stale_forecast": _or_null(_is_forecast),
        "issued": _or_null(_record({"boot": _is_text, "seconds": _is_number})),
        "model": _is_model,
        "sources": _map_of(_map_of(_is_time)),
        "problems": _map_of(_is_text),
        "replay": _or_null(_is_text),
    },
    low=_or_null(_is_low),
    pump_suspended=_is_flag,
    suspended_since=_or_null(_is_time),
)
