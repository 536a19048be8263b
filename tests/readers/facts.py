"""Events as plain tuples, and the rows and files that hold them."""

import io
import zipfile

from builders import START
from glucast import Trace
from glucast.events import local_datetime
from glucast.therapy.reconciling.reconcile import reconcile

CLEAN = "time,glucose,bolus,note\n2030-01-13 08:00,120,1.5,tea\n2030-01-13 08:05,126,,\n2030-01-13 20:10,90,0.25,\n"


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def facts(events, *kinds):
    """Give a trace's or a list's events as (minutes after START, kind, value), with the duration if there is one."""
    if isinstance(events, Trace):
        events = events.events
    found = []
    for event in events:
        if not kinds or event.kind.value in kinds:
            fact = ((event.time - START) / 60, event.kind.value, event.value)
            found.append((*fact, event.duration_min) if event.duration_min else fact)
    return found


def reconciled(records, therapy):
    return sorted(reconcile(records, therapy.basal).events(), key=lambda event: (event.time, event.kind.value))


def rate_at(therapy, time):
    """The scheduled basal rate at an instant, or None if it is unknown."""
    return next((event.value for event in therapy.basal(time, time)), None)


def values(trace, kind):
    return [event.value for event in trace.events if event.kind.value == kind]


def said(trace):
    return "\n".join(trace.notes)


def iso(minute, offset_min=0):
    return local_datetime(START + round(minute * 60), offset_min).isoformat()


def entry(minute, sgv, **fields):
    return {"type": "sgv", "date": (START + round(minute * 60)) * 1000, "sgv": sgv, **fields}


def treatment(minute, event_type, **fields):
    return {"eventType": event_type, "created_at": iso(minute).replace("+00:00", ".000Z"), **fields}


def record(minute, record_type, **fields):
    return {"timestamp": iso(minute), "_type": record_type, **fields}


def temp_records(minute, rate, duration_min, mode="absolute"):
    duration = record(minute, "TempBasalDuration", **{"duration (min)": duration_min})
    return [duration, record(minute, "TempBasal", temp=mode, rate=rate)]
