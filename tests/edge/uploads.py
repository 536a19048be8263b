"""Events as the rows of a Nightscout site."""

from datetime import datetime, timedelta, timezone

from myopenaps import entry

from builders import START
from glucast import Kind
from glucast_edge.nightscout.client import iso_utc

BASAL = {"dia": "6", "timezone": "UTC", "basal": [{"time": "00:00", "value": "0.8"}]}
PROFILE = {"defaultProfile": "a", "startDate": "2020-01-01T00:00:00.000Z", "store": {"a": BASAL}}


def at(minute):
    return START + minute * 60


def treatment(item):
    fields = {
        Kind.BOLUS: {"eventType": "Correction Bolus", "insulin": item.value},
        Kind.CARBS: {"eventType": "Carb Correction", "carbs": item.value},
        Kind.TEMP_BASAL: {"eventType": "Temp Basal", "absolute": item.value, "duration": item.duration_min},
    }[item.kind]
    return {"created_at": iso_utc(item.time), **fields}


def documents(events):
    """The rows of each collection, without the profile."""
    return {
        "entries": [entry(item) for item in events if item.is_reading],
        "treatments": [treatment(item) for item in events if item.kind not in (Kind.GLUCOSE, Kind.BASAL)],
    }


def local_text(time, offset_h, timespec="seconds"):
    return datetime.fromtimestamp(time, timezone(timedelta(hours=offset_h))).isoformat(timespec=timespec)


def published_forecast(minute):
    times = {"time": local_text(at(minute), 0), "valid_until": local_text(at(minute + 15), 0)}
    return {**times, "glucose": 100, "values": [101]}
