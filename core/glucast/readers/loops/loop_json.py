"""The JSON files of a loop: an oref0 folder, a Nightscout export, or any one of their files."""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any

from glucast.errors import GlucastError
from glucast.events import HOUR, Event, Kind, local_datetime
from glucast.readers.loops import nightscout, nightscout_profile, oref0
from glucast.readers.loops.pump_settings import Therapy
from glucast.readers.loops.revisions import newest_posts, newest_pump_records, newest_treatments, own_id
from glucast.readers.loops.treatments import treatment_records
from glucast.readers.loops.unread import is_undated
from glucast.readers.parsing.documents import keys_in, parse_json, rows_in
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import NoEvents, Notes, counted
from glucast.readers.parsing.request import MG_DL, Request
from glucast.readers.parsing.values import SENSOR_LIMITS_MG_DL, glucose_unit, in_mg_dl, without_faults
from glucast.state.history import CLOCK_SLACK_S, FRESH_READING_S
from glucast.therapy.reconciling.reconcile import reconcile
from glucast.therapy.reconciling.records import PUMP_KINDS, Channel, Record
from glucast.trace import Trace

# The rest of an oref0 folder is working copies of these, and results.
_OREF0_FILES = (
    *("monitor/glucose.json", "monitor/pumphistory-24h-zoned.json", "monitor/carbhistory.json"),
    *("settings/profile.json", "settings/basal_profile.json"),
)
_RESULTS = {"openaps", "loop", "uploader", "predBGs", "eventualBG", "mealCOB", "basaliob"}
_STATES = ({"ratio"}, {"duration", "rate", "temp"}, {"status", "bolusing", "suspended"})
_SCHEDULE_REACH_S = 12 * HOUR
_OLD_PUMP_S = 2 * HOUR


def own_folder(source: InputFile) -> Path | None:
    path = Path(source.name).absolute()
    return path.parents[1] if f"{path.parent.name}/{path.name}" in _OREF0_FILES else None


def people(source: InputFile, request: Request) -> Sequence[str]:
    keys = keys_in(source.head)
    is_clock = re.fullmatch(r'"\d{4}-\d\d-\d\dT[^"]*"', source.head.strip())
    if is_clock or keys in _STATES or (keys & _RESULTS and "eventType" not in keys):
        raise NoEvents(f"{source.name}: holds a loop's state or results, and no events: give the folder that it is in")
    return [Path(joined_by(source)).name or source.stem] if _role(keys) else []


def joined_by(source: InputFile) -> str:
    return os.path.normpath(own_folder(source) or Path(source.name).absolute().parent)


def read(sources: Sequence[InputFile], request: Request) -> Trace:
    rows: list[Any] = []
    carb_history: list[Any] = []
    in_rig = len(sources) > 1 and all(map(own_folder, sources))
    for source in sources:
        try:
            is_carb_history = len(sources) > 1 and source.stem == "carbhistory"
            (carb_history if is_carb_history else rows).extend(rows_in(parse_json(source.text(), source.name)))
        except GlucastError as error:
            if not in_rig:
                raise
            request.notes.say(f"left out {error}; oref0 may have been writing it")
    if len(sources) > 1 and not in_rig:
        request.notes.say(f"joined {len(sources)} files as one person's")
    trace = from_rows(rows, request, sources[0].name if len(sources) == 1 else joined_by(sources[0]), carb_history)
    if any(source.stem.lower() in ("glucose", "carbhistory") for source in sources):
        trace = replace(trace, format="oref0")
    return replace(trace, person=sources[0].stem if len(sources) == 1 else "")


def from_rows(rows: Iterable[Any], request: Request, place: str, carb_history: Sequence[Any] = ()) -> Trace:
    """From the rows of any of these files, mixed."""
    notes, by_role = request.notes, defaultdict(list)
    for row in rows:
        by_role[_role(row) if isinstance(row, dict) else ""].append(row)
    notes.skip("not a reading, a treatment, a pump record or a profile", rows=len(by_role[""]))
    pump = newest_pump_records(by_role["pump"], notes)
    treatments = newest_treatments(by_role["treatment"], notes)
    treatments = newest_posts(treatments, list(map(own_id, treatments)), notes)
    zone = request.zone or oref0.pump_zone(pump)
    if by_role["settings"] or by_role["slot"]:
        slots = list({str(slot.get("start", slot.get("minutes"))): slot for slot in by_role["slot"]}.values())
        therapy = oref0.therapy(next(iter(by_role["settings"]), None), zone, notes, slots)
    else:
        therapy = nightscout_profile.therapy(by_role["profile"], treatments, request.zone, notes)
        zone = zone or therapy.zone
    records = treatment_records(treatments, zone, notes)
    records += treatment_records(list(carb_history), zone, notes, Channel.CARB_HISTORY)
    records += oref0.pump_records(pump, request.zone, notes)
    doses = _reconciled(records, therapy, notes)
    readings = _in_mg_dl(nightscout.entry_events(by_role["entry"], zone or _zone_of(doses), notes), request, place)
    events = [*doses, *without_faults(readings, notes)]
    if not events and therapy:
        raise GlucastError(
            f"{place}: holds a basal schedule, but nothing dated: give the folder that also has the doses"
        )
    if readings and not any(event.utc_offset_min for event in events) and zone is None:
        notes.say("the times are in UTC, with no local zone; --tz gives the true time of day")
    if pump:
        events += _pump_seen(pump, events, notes)
    is_oref0 = pump or by_role["settings"] or by_role["slot"]
    return Trace((*_schedule(therapy, events, notes), *events), format="oref0" if is_oref0 else "nightscout")


def _reconciled(records: Sequence[Record], therapy: Therapy, notes: Notes) -> list[Event]:
    """A row with no time cannot be placed in a trace, so only the notes tell of it."""
    account = reconcile((record for record in records if not is_undated(record)), therapy.basal)
    notes.skip("a repeat of a reading or dose", rows=account.repeats)
    for reason, count in Counter(doubt.reason for doubt in account.doubts).items():
        first = next(doubt for doubt in account.doubts if doubt.reason == reason)
        when = local_datetime(first.start, first.utc_offset_min).isoformat()
        notes.say(f"{reason} ({counted(count, 'time')}, from {when}), so forecasts say {first.cause.name.lower()}")
    return account.events()


def _role(keys: Any) -> str:
    """Of a row, or of a file by the keys in its start."""
    if "eventType" in keys or ("created_at" in keys and ("carbs" in keys or "insulin" in keys)):
        return "treatment"
    if "_type" in keys and "timestamp" in keys:
        return "pump"
    if any(key in keys for key in ("sgv", "mbg", "glucose", "slope")) and any(
        t in keys for t in nightscout.ENTRY_TIMES
    ):
        return "entry"
    if "basalprofile" in keys:
        return "settings"
    if "store" in keys or ("basal" in keys and "dia" in keys):
        return "profile"
    return "slot" if "rate" in keys and ("minutes" in keys or "start" in keys) else ""


def _zone_of(events: Sequence[Event]) -> tzinfo | None:
    """Uploaders that give treatments a local time often leave entries in UTC."""
    offsets_min = {event.utc_offset_min for event in events} - {0}
    return timezone(timedelta(minutes=min(offsets_min))) if len(offsets_min) == 1 else None


def _in_mg_dl(events: list[Event], request: Request, place: str) -> list[Event]:
    limits = SENSOR_LIMITS_MG_DL.values()
    unit = glucose_unit([e.value for e in events if e.is_reading and e.value not in limits], MG_DL, request, place)
    if unit == MG_DL:
        return events
    return [replace(e, value=in_mg_dl(e.value, unit)) if e.is_reading and e.value not in limits else e for e in events]


def _pump_seen(pump: list[Any], events: Sequence[Event], notes: Notes) -> list[Event]:
    """A history that stopped long before the readings did must not pass for a time with no insulin."""
    newest = oref0.pump_clock(pump)
    last_reading = max((event.time for event in events if event.is_reading), default=None)
    if newest is None or last_reading is None:
        return []
    if newest.time - last_reading > FRESH_READING_S + CLOCK_SLACK_S:
        notes.say(
            f"the pump's history runs {(newest.time - last_reading) / HOUR:.1f} hours past the last reading, "
            "and its doses count only from their times; check the pump's clock"
        )
    if last_reading - newest.time < _OLD_PUMP_S:
        return []
    notes.say(f"the pump's history ends {(last_reading - newest.time) / HOUR:.1f} hours before the last reading")
    return [newest.event(Kind.PUMP_SEEN)]


def _schedule(therapy: Therapy, events: Sequence[Event], notes: Notes) -> list[Event]:
    """Only near the pump's own records: elsewhere the schedule would claim that it was all the insulin there was."""
    times = sorted(event.time for event in events if event.kind in PUMP_KINDS)
    if not times or not therapy:
        if therapy:
            notes.say("there are no pump records or doses, so insulin is unknown and the basal schedule is left out")
        elif any(event.kind is Kind.TEMP_BASAL for event in events):
            notes.say("there is no profile, so basal is unknown between temps, and IOB counts only boluses")
        return []
    if times[0] < therapy.first_dated:
        notes.say(
            f"the oldest profile is from {local_datetime(therapy.first_dated).date()}, and is used before that too"
        )
    events = [event for event in events if event.kind is not Kind.DOUBT]
    first = min(event.time for event in events)
    last = max((event.time for event in events if event.kind is Kind.PUMP_SEEN), default=max(e.time for e in events))
    spans: list[list[int]] = []
    for time in times:
        if not spans or time - spans[-1][1] > 2 * _SCHEDULE_REACH_S:
            spans.append([time, time])
        spans[-1][1] = time
    reached = [(max(start - _SCHEDULE_REACH_S, first), min(end + _SCHEDULE_REACH_S, last)) for start, end in spans]
    return list(dict.fromkeys(event for start, end in reached for event in therapy.events(start, end)))
