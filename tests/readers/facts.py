"""Events as plain tuples, and times as text."""

from builders import START
from glucast.events import local_datetime


def facts(events, *kinds):
    """(minutes after START, kind, value), and the duration where there is one."""
    return [
        ((event.time - START) / 60, event.kind.value, event.value, *filter(None, [event.duration_min]))
        for event in getattr(events, "events", events)
        if not kinds or event.kind.value in kinds
    ]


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
