"""A folder that is rewritten as oref0 rewrites it."""

import json
import os

from glucast import Kind
from glucast.events import DAY, HOUR, local_datetime

GLUCOSE = "monitor/glucose.json"
PUMP = "monitor/pumphistory-24h-zoned.json"
CARBS = "monitor/carbhistory.json"


def stamp(event):
    return local_datetime(event.time, event.utc_offset_min).isoformat()


def entry(reading):
    return {"type": "sgv", "date": reading.time * 1000, "dateString": stamp(reading), "sgv": reading.value}


def pump_rows(event):
    when = {"timestamp": stamp(event)}
    if event.kind is Kind.BOLUS:
        return [{**when, "_type": "Bolus", "amount": event.value, "duration": event.duration_min}]
    if event.kind is Kind.TEMP_BASAL:
        return [
            {**when, "_type": "TempBasalDuration", "duration (min)": event.duration_min},
            {**when, "_type": "TempBasal", "temp": "absolute", "rate": event.value},
        ]
    return []


class Folder:
    def __init__(self, path, rate=0.8):
        self.path = path
        for part in ("monitor", "settings", "enact"):
            (path / part).mkdir(parents=True)
        self.set_profile([(0, rate)])

    def set_profile(self, slots, **settings):
        schedule = [{"minutes": minutes, "rate": rate} for minutes, rate in slots]
        self.write("settings/profile.json", {"dia": 6, "curve": "rapid-acting", "basalprofile": schedule, **settings})

    def write(self, name, content, dated=None):
        """In place, as `cp` and a shell's redirect do."""
        (self.path / name).write_text(content if isinstance(content, str) else json.dumps(content))
        if dated is not None:
            os.utime(self.path / name, (dated, dated))

    def show(self, events, now, files=(PUMP, CARBS, GLUCOSE), dated=True):
        """The files as they stand after a loop at `now`, newest first."""
        past = [event for event in reversed(events) if now - 27 * HOUR < event.time <= now]
        contents = {
            GLUCOSE: lambda: [entry(event) for event in past if event.is_reading][:288],
            PUMP: lambda: [row for event in past for row in pump_rows(event)],
            CARBS: lambda: [
                {"created_at": stamp(event), "carbs": event.value, "insulin": None}
                for event in past
                if event.kind is Kind.CARBS and event.time > now - DAY
            ],
        }
        for name in files:
            self.write(name, contents[name](), now if dated else None)

    def fingerprint(self):
        found = {path: path.stat() for path in (self.path, *self.path.rglob("*"))}
        return {path: (about.st_size, about.st_mtime_ns, about.st_ctime_ns) for path, about in found.items()}
