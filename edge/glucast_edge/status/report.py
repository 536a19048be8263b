"""The document in forecast.json: the newest live forecast and the daemon's health. See docs/reference/daemon.md."""

from __future__ import annotations

import json
from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from glucast import Forecast, GlucastError
from glucast.events import local_datetime
from glucast.forecast import STEP_MIN
from glucast_edge import clock
from glucast_edge.low.episode import Low
from glucast_edge.status.report_shape import is_report
from glucast_edge.storage.layout import FORECAST_NAME

FORMAT_VERSION = 1
_NO_READING = "no live reading has arrived since the daemon started"

Document = dict[str, Any]


def build_document(
    forecast: Forecast | None,
    issued: clock.Uptime,
    *,
    trend: float | None,
    low: Low | None,
    lifetime_s: int,
    suspended_since: int | None,
    model: Mapping[str, object],
    sources: Mapping[str, Mapping[str, int]],
    problems: Mapping[str, str],
    replay_id: int | None,
) -> Document:
    """Build the document of forecast.json. All times are given in seconds since 1970.

    Args:
        forecast: The answer to the newest live reading, however old.
        issued: When it was issued.
        trend: How fast glucose moved at its reading, in mg/dL a minute, if that is known.
        low: The low warning that is on, which it may be without a current forecast.
        lifetime_s: How long after its reading a forecast is current.
        suspended_since: When the pump was suspended, if it still is.
        model: What `ActiveModel.describe` gives.
        sources: The time of the newest event, by source and then by subject.
        problems: What is wrong, by topic.
        replay_id: The replay that is open, if any.
    """
    offset_min = forecast.utc_offset_min if forecast else 0
    described = _describe_forecast(forecast, trend, lifetime_s) if forecast else None
    return {
        "format_version": FORMAT_VERSION,
        **_forecast_fields(described, issued),
        "low_warning": low is not None,
        "low": None if low is None else _describe_low(low),
        "pump_suspended": suspended_since is not None,
        "suspended_since": None if suspended_since is None else _format_time(suspended_since, offset_min),
        "model": dict(model),
        "sources": {name: _format_times(times) for name, times in sources.items()},
        "problems": dict(problems),
        "replay": None if replay_id is None else f"{replay_id:08x}",
    }


def read(state: Path) -> Document:
    """Read a state folder's forecast.json. The daemon may have died since, so the forecast's age is judged anew.

    Raises:
        GlucastError: If the file is missing, damaged or of another format.
    """
    path = state / FORECAST_NAME
    try:
        saved = json.loads(path.read_bytes())
        if saved["format_version"] != FORMAT_VERSION:
            raise GlucastError(f"{path} has format {saved['format_version']}: restart the daemon, or upgrade glucast")
        if not is_report(saved):
            raise ValueError("it has the wrong shape")
        forecast = last_forecast(saved)
        issued = clock.Uptime(**saved["issued"]) if forecast else clock.uptime()
        return {**saved, **_forecast_fields(forecast, issued)}
    except OSError as error:
        raise GlucastError(f"{path}: cannot read it: {error.strerror}") from error
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise GlucastError(f"{path} is damaged; the daemon writes it again when it starts") from error


def last_forecast(document: Document) -> Document | None:
    """Give a document's forecast, current or stale, or None if there has been none."""
    return document["forecast"] or document["stale_forecast"]


def last_issued(state: Path) -> clock.Uptime | None:
    """Give when the last run issued its forecast, as a restart must not make that one young again."""
    try:
        issued = read(state)["issued"]
    except GlucastError:
        return None
    return clock.Uptime(**issued) if issued else None


def model_in_words(model: Mapping[str, object]) -> str:
    """Put the document's `model` object on one line."""
    words = [f"{model['name']} {model['identity']} ({model['runtime']})"]
    if not model["adapt"]:
        words.append("adaptation off")
    if model["low_threshold"]:
        words.append(f"low threshold {model['low_threshold']}")
    return ", ".join(words)


def parse_time(iso_time: str) -> int:
    """Turn one of the document's times into seconds since 1970."""
    return int(datetime.fromisoformat(iso_time).timestamp())


def time_of_day(iso_time: str) -> str:
    """Give one of the document's times as hours and minutes, in its own zone."""
    return f"{datetime.fromisoformat(iso_time):%H:%M}"


def _forecast_fields(forecast: Document | None, issued: clock.Uptime) -> Document:
    """Give the fields that depend on age. A stale forecast goes under a key where no careless reader finds it."""
    why: str | None = _NO_READING
    if forecast:
        time = parse_time(forecast["time"])
        why = clock.why_stale(time, issued, parse_time(forecast["valid_until"]) - time)
    return {
        "stale": why is not None,
        "why_stale": why,
        "forecast": None if why else forecast,
        "stale_forecast": forecast if why else None,
        "issued": issued._asdict() if forecast else None,
    }


def _describe_forecast(forecast: Forecast, trend: float | None, lifetime_s: int) -> Document:
    return {
        "time": _format_time(forecast.time, forecast.utc_offset_min),
        "valid_until": _format_time(forecast.time + lifetime_s, forecast.utc_offset_min),
        "glucose": forecast.glucose,
        "trend": None if trend is None else round(trend, 2) + 0.0,  # adding zero turns -0.0 into 0.0
        "status": forecast.status.value,
        "iob": forecast.iob,
        "cob": forecast.cob,
        "step_min": STEP_MIN,
        "values": forecast.values,
        "p10": forecast.p10,
        "p90": forecast.p90,
        "low_probability": forecast.low_probability,
        "low_warning": forecast.low_warning,
        "low_probability_120": forecast.low_probability_120,
        "very_low_probability": forecast.very_low_probability,
    }


def _describe_low(low: Low) -> Document:
    return {
        "since": _format_time(low.since),
        "time": _format_time(low.time, low.utc_offset_min),
        "glucose": low.glucose,
        "urgent": low.is_urgent,
        "live": low.is_live,
    }


def _format_times(times: Mapping[str, int]) -> dict[str, str]:
    return {subject: _format_time(time) for subject, time in times.items()}


@lru_cache(maxsize=16)  # each heartbeat spells the same few times
def _format_time(time: int, utc_offset_min: int = 0) -> str:
    return local_datetime(time, utc_offset_min).isoformat()
