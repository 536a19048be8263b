"""From the rows of a loop's files or of a Nightscout site, in any mix, to one trace.

The rows are sorted by type, and outdated versions are dropped. Treatments and pump records are then reconciled, as the
daemon reconciles them, into one account of the doses. The readings and the basal schedule are added to that.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo
from enum import Enum, auto
from typing import Any

from glucast.errors import GlucastError
from glucast.events import HOUR, Event, Kind, local_datetime
from glucast.readers.loops import nightscout, nightscout_profile, oref0
from glucast.readers.loops.pump_settings import Therapy
from glucast.readers.loops.revisions import newest_posts, newest_pump_records, newest_treatments, own_id
from glucast.readers.loops.treatments import treatment_records
from glucast.readers.loops.unread import is_undated
from glucast.readers.parsing.documents import Row
from glucast.readers.parsing.glucose import SENSOR_LIMITS_MG_DL, decide_glucose_unit, drop_codes_and_repeats, to_mg_dl
from glucast.readers.parsing.notes import Notes, counted
from glucast.readers.parsing.request import MG_DL, ReadRequest
from glucast.state.history import CLOCK_SLACK_S, FRESH_READING_S
from glucast.therapy.reconciling.reconcile import reconcile
from glucast.therapy.reconciling.records import PUMP_KINDS, Channel, Record
from glucast.trace import Trace

_ENTRY_VALUE_KEYS = ("sgv", "mbg", "glucose", "slope")  # the last is a calibration's
_SCHEDULE_REACH_S = 12 * HOUR  # how far from one of the pump's records its schedule is believed
_STALE_HISTORY_S = 2 * HOUR  # a pump's history that ends this long before the readings has stopped


class RowType(Enum):
    """What a row of a loop's JSON is."""

    TREATMENT = auto()
    PUMP_RECORD = auto()
    ENTRY = auto()  # a reading, a finger stick or a calibration
    OREF0_PROFILE = auto()
    OREF0_BASAL_SLOT = auto()  # a row of `basal_profile.json`
    NIGHTSCOUT_PROFILE = auto()
    UNKNOWN = auto()


def classify_row(keys: Container[str]) -> RowType:
    """Tell the type of a row by its keys, or that of a file by the keys in its start."""
    if "eventType" in keys or ("created_at" in keys and ("carbs" in keys or "insulin" in keys)):
        return RowType.TREATMENT
    if "_type" in keys and "timestamp" in keys:
        return RowType.PUMP_RECORD
    if any(key in keys for key in _ENTRY_VALUE_KEYS) and any(key in keys for key in nightscout.ENTRY_TIME_FIELDS):
        return RowType.ENTRY
    if "basalprofile" in keys:
        return RowType.OREF0_PROFILE
    if "store" in keys or ("basal" in keys and "dia" in keys):
        return RowType.NIGHTSCOUT_PROFILE
    if "rate" in keys and ("minutes" in keys or "start" in keys):
        return RowType.OREF0_BASAL_SLOT
    return RowType.UNKNOWN


def trace_from_rows(rows: Iterable[Any], request: ReadRequest, place: str, carb_history: Sequence[Any] = ()) -> Trace:
    """Make one person's trace.

    Args:
        rows: Entries, treatments, pump records and profiles, as parsed JSON in any order.
        request: The user's zone and glucose unit. Its `notes` take what was skipped or assumed.
        place: The file, folder or site, for messages.
        carb_history: The rows of oref0's `carbhistory.json`, which the other sources outrank.

    Returns:
        The trace, without its person's name or its notes.

    Raises:
        GlucastError: The unit of glucose is in doubt, or the rows hold nothing but a basal schedule.
    """
    notes = request.notes
    rows_by_type = _group_by_type(rows, notes)
    pump_rows = newest_pump_records(rows_by_type[RowType.PUMP_RECORD], notes)
    treatments = newest_treatments(rows_by_type[RowType.TREATMENT], notes)
    treatments = newest_posts(treatments, [own_id(row) for row in treatments], notes)

    zone = request.zone or oref0.pump_zone(pump_rows)
    oref0_profiles = rows_by_type[RowType.OREF0_PROFILE]
    oref0_slots = rows_by_type[RowType.OREF0_BASAL_SLOT]
    if oref0_profiles or oref0_slots:
        therapy = _oref0_therapy(oref0_profiles, oref0_slots, zone, notes)
    else:
        therapy = nightscout_profile.read_therapy(
            rows_by_type[RowType.NIGHTSCOUT_PROFILE], treatments, request.zone, notes
        )
        zone = zone or therapy.zone

    records = treatment_records(treatments, zone, notes)
    records += treatment_records(list(carb_history), zone, notes, Channel.CARB_HISTORY)
    records += oref0.pump_records(pump_rows, request.zone, notes)
    doses = _reconcile_doses(records, therapy, notes)

    readings = nightscout.entry_events(rows_by_type[RowType.ENTRY], zone or _only_local_zone(doses), notes)
    readings = _convert_to_mg_dl(readings, request, place)
    events = doses + drop_codes_and_repeats(readings, notes)
    if therapy and not events:
        raise GlucastError(
            f"{place}: holds a basal schedule, but nothing dated: give the folder that also has the doses"
        )
    if readings and zone is None and not any(event.utc_offset_min for event in events):
        notes.say("the times are in UTC, with no local zone; --tz gives the true time of day")
    if pump_rows:
        events += _mark_end_of_history(pump_rows, events, notes)

    is_oref0 = pump_rows or oref0_profiles or oref0_slots
    schedule = _schedule_events(therapy, events, notes)
    return Trace(tuple(schedule + events), format="oref0" if is_oref0 else "nightscout")


def _group_by_type(rows: Iterable[Any], notes: Notes) -> defaultdict[RowType, list[Row]]:
    rows_by_type = defaultdict(list)
    for row in rows:
        row_type = classify_row(row) if isinstance(row, dict) else RowType.UNKNOWN
        rows_by_type[row_type].append(row)
    notes.skip("not a reading, a treatment, a pump record or a profile", rows=len(rows_by_type[RowType.UNKNOWN]))
    return rows_by_type


def _oref0_therapy(profiles: list[Row], slots: list[Row], zone: tzinfo | None, notes: Notes) -> Therapy:
    """A folder may hold several copies. The first profile is used, and the last slot for each time of day."""
    slots_by_start = {str(slot.get("start", slot.get("minutes"))): slot for slot in slots}
    profile = profiles[0] if profiles else None
    return oref0.read_therapy(profile, zone, notes, list(slots_by_start.values()))


def _reconcile_doses(records: Sequence[Record], therapy: Therapy, notes: Notes) -> list[Event]:
    """A row with no time cannot be placed in a trace, so only the notes tell of it."""
    account = reconcile((record for record in records if not is_undated(record)), therapy.basal)
    notes.skip("a repeat of a reading or dose", rows=account.repeats)
    doubts_by_reason = defaultdict(list)
    for doubt in account.doubts:
        doubts_by_reason[doubt.reason].append(doubt)
    for reason, doubts in doubts_by_reason.items():
        first = doubts[0]
        start = local_datetime(first.start, first.utc_offset_min).isoformat()
        status = first.cause.name.lower()
        notes.say(f"{reason} ({counted(len(doubts), 'time')}, from {start}), so forecasts say {status}")
    return account.events()


def _only_local_zone(doses: Sequence[Event]) -> tzinfo | None:
    """Give the one local offset that the doses have, if so. Their uploaders often leave the entries in UTC."""
    offsets_min = {event.utc_offset_min for event in doses} - {0}
    if len(offsets_min) != 1:
        return None
    return timezone(timedelta(minutes=offsets_min.pop()))


def _convert_to_mg_dl(events: list[Event], request: ReadRequest, place: str) -> list[Event]:
    """Entries should be in mg/dL, but some are not. `Low` and `High` have already been given their mg/dL."""

    def is_measured(event: Event) -> bool:
        return event.is_reading and event.value not in SENSOR_LIMITS_MG_DL.values()

    unit = decide_glucose_unit([event.value for event in events if is_measured(event)], MG_DL, request, place)
    if unit == MG_DL:
        return events
    return [replace(event, value=to_mg_dl(event.value, unit)) if is_measured(event) else event for event in events]


def _mark_end_of_history(pump_rows: list[Row], events: Sequence[Event], notes: Notes) -> list[Event]:
    """A history that stopped long before the readings did must not pass for a time with no insulin."""
    history_end = oref0.newest_record_time(pump_rows)
    last_reading = max((event.time for event in events if event.is_reading), default=None)
    if history_end is None or last_reading is None:
        return []
    ahead_s = history_end.time - last_reading
    if ahead_s > FRESH_READING_S + CLOCK_SLACK_S:
        notes.say(
            f"the pump's history runs {ahead_s / HOUR:.1f} hours past the last reading, "
            "and its doses count only from their times; check the pump's clock"
        )
    behind_s = -ahead_s
    if behind_s < _STALE_HISTORY_S:
        return []
    notes.say(f"the pump's history ends {behind_s / HOUR:.1f} hours before the last reading")
    return [history_end.event(Kind.PUMP_SEEN)]


def _schedule_events(therapy: Therapy, events: Sequence[Event], notes: Notes) -> list[Event]:
    """Give the schedule only near the pump's records. Elsewhere it would claim to be all the insulin there was."""
    if not therapy:
        if any(event.kind is Kind.TEMP_BASAL for event in events):
            notes.say("there is no profile, so basal is unknown between temps, and IOB counts only boluses")
        return []
    pump_times = sorted(event.time for event in events if event.kind in PUMP_KINDS)
    if not pump_times:
        notes.say("there are no pump records or doses, so insulin is unknown and the basal schedule is left out")
        return []
    if pump_times[0] < therapy.first_dated:
        date = local_datetime(therapy.first_dated).date()
        notes.say(f"the oldest profile is from {date}, and is used before that too")

    event_times = [event.time for event in events if event.kind is not Kind.DOUBT]
    history_ends = [event.time for event in events if event.kind is Kind.PUMP_SEEN]
    earliest = min(event_times)
    latest = max(history_ends or event_times)
    schedule = []
    for run in _split_into_runs(pump_times):
        start = max(run[0] - _SCHEDULE_REACH_S, earliest)
        end = min(run[-1] + _SCHEDULE_REACH_S, latest)
        schedule += therapy.events(start, end)
    return list(dict.fromkeys(schedule))  # two runs may start in the same slot


def _split_into_runs(times: list[int]) -> list[list[int]]:
    """Split sorted times wherever the schedule's reach from both sides leaves a hole."""
    runs: list[list[int]] = []
    for time in times:
        if not runs or time - runs[-1][-1] > 2 * _SCHEDULE_REACH_S:
            runs.append([])
        runs[-1].append(time)
    return runs
