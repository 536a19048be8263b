"""The document in forecast.json: the newest live forecast and the daemon's health. docs/daemon.md describes it."""

from __future__ import annotations

import json
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from glucast import Forecast, GlucastError, Status
from glucast.events import local_datetime
from glucast.forecast import STEP_MIN
from glucast_edge import clock
from glucast_edge.storage.layout import FORECAST_NAME, is_running

FORMAT_VERSION = 1
FAULTY_READING = (Status.SENSOR_ERROR, Status.WRONG_UNIT, Status.FUTURE_READING, Status.MODEL_ERROR)
_NO_READING = "no live reading has arrived since the daemon started"

Document = dict[str, Any]


def document(
    forecast: Forecast | None,
    issued: clock.Uptime,
    *,
    low_warning: bool,
    current_s: int,
    suspended_since: int | None,
    model: Mapping[str, object],
    sources: Mapping[str, Mapping[str, int]],
    problems: Mapping[str, str],
    replay_id: int | None,
) -> Document:
    offset_min = forecast.utc_offset_min if forecast else 0
    return {
        "format_version": FORMAT_VERSION,
        **_by_age(_described(forecast, current_s) if forecast else None, issued),
        "low_warning": low_warning,
        "pump_suspended": suspended_since is not None,
        "suspended_since": None if suspended_since is None else _iso(suspended_since, offset_min),
        "model": dict(model),
        "sources": {name: {what: _iso(time) for what, time in times.items()} for name, times in sources.items()},
        "problems": dict(problems),
        "replay": None if replay_id is None else f"{replay_id:08x}",
    }


def read(state: Path) -> Document:
    """The daemon may have died since it wrote the file, so the forecast's age is judged anew."""
    path = state / FORECAST_NAME
    try:
        saved = json.loads(path.read_bytes())
        if saved["format_version"] != FORMAT_VERSION:
            raise GlucastError(f"{path} has format {saved['format_version']}: restart the daemon, or upgrade glucast")
        forecast = saved["forecast"] or saved["stale_forecast"]
        return {**saved, **_by_age(forecast, clock.Uptime(**saved["issued"]) if forecast else clock.uptime())}
    except FileNotFoundError:
        if is_running(state):
            raise GlucastError(f"{path} is not written yet: the daemon is starting, or the disk is full") from None
        raise GlucastError(f"{state}: no daemon has run here; give the --state or --config of `glucast run`") from None
    except OSError as error:
        raise GlucastError(f"{path}: cannot read it: {error.strerror}") from error
    except (ValueError, TypeError, KeyError) as error:
        raise GlucastError(f"{path} is damaged; the daemon writes it again when it starts") from error


def last_issued(state: Path) -> clock.Uptime | None:
    """When the last run issued its forecast. A restart must not make that one young again."""
    try:
        issued = read(state)["issued"]
    except GlucastError:
        return None
    return issued and clock.Uptime(**issued)


def model_in_words(model: Mapping[str, object]) -> str:
    words = [f"{model['name']} {model['identity']} ({model['runtime']})"]
    if not model["adapt"]:
        words.append("adaptation off")
    if model["low_threshold"]:
        words.append(f"low threshold {model['low_threshold']}")
    return ", ".join(words)


def seconds(iso_time: str) -> int:
    return int(datetime.fromisoformat(iso_time).timestamp())


def _by_age(forecast: Document | None, issued: clock.Uptime) -> Document:
    """A stale forecast goes under another key, where a careless reader does not find it."""
    why: str | None = _NO_READING
    if forecast:
        time = seconds(forecast["time"])
        why = clock.why_stale(time, issued, seconds(forecast["valid_until"]) - time)
    return {
        "stale": why is not None,
        "why_stale": why,
        "forecast": None if why else forecast,
        "stale_forecast": forecast if why else None,
        "issued": issued._asdict() if forecast else None,
    }


def _described(forecast: Forecast, current_s: int) -> Document:
    return {
        "time": _iso(forecast.time, forecast.utc_offset_min),
        "valid_until": _iso(forecast.time + current_s, forecast.utc_offset_min),
        "glucose": forecast.glucose,
        "status": forecast.status.value,
        "iob": forecast.iob,
        "cob": forecast.cob,
        "step_min": STEP_MIN,
        "values": forecast.values,
        "p10": forecast.p10,
        "p90": forecast.p90,
        "low_probability": forecast.low_probability,
        "low_warning": forecast.low_warning,
    }


def _iso(time: int, utc_offset_min: int = 0) -> str:
    return local_datetime(time, utc_offset_min).isoformat()
