"""oref0's pump history and profile: parsed JSON in, events out. Its glucose and carbs have Nightscout's form."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from datetime import timedelta, timezone, tzinfo
from typing import Any

from glucast.events import MINUTE, Event, Kind
from glucast.readers.documents import Row, each_row, when_of
from glucast.readers.nightscout import finger_stick, treatment_events
from glucast.readers.notes import BadRow, Notes
from glucast.readers.therapy import ALWAYS, PercentTemp, Settings, Therapy, percent_temp, spread_bolus
from glucast.readers.times import When, time_of_day
from glucast.readers.values import keyword, number, optional_number

_SAME_MOMENT_S = 5
_DURATION = "duration (min)"
_STATES = {"pumpsuspend": Kind.SUSPEND, "pumpresume": Kind.RESUME}
_PEAKS_MIN = {"rapidacting": (75, 50, 120), "ultrarapid": (55, 35, 100)}  # the default, and the limits of a custom one


def pump_events(rows: Any, therapy: Therapy, zone: tzinfo | None, notes: Notes) -> list[Event]:
    """From `pumphistory-24h-zoned.json`, whose rows may be in any order."""
    timed = each_row(rows, lambda row: [(when_of(row, ["timestamp"], zone, notes), row)], notes, "pump record")
    durations: dict[int, list[Row]] = {}
    for when, row in timed:
        if _type(row) == "tempbasalduration":
            durations.setdefault(when.time, []).append(row)
    bolus_times = sorted(when.time for when, row in timed if _type(row) == "bolus")

    def convert(row: Row) -> Iterator[Event | PercentTemp]:
        when, record = row["when"], _type(row)
        if record == "tempbasal":
            if not durations.get(when.time):
                raise BadRow("a temp basal with no duration record")
            paired = durations[when.time]  # two temps in one second pair off in order; a repeated row reuses its own
            yield _temp(row, when, number((paired.pop(0) if len(paired) > 1 else paired[0]).get(_DURATION)))
        elif record == "boluswizard" and number(row.get("carb_input")):
            # As in oref0: a calculation that led to no bolus was abandoned, or is about to be made again.
            if bisect_left(bolus_times, when.time - _SAME_MOMENT_S) == bisect_left(
                bolus_times, when.time + _SAME_MOMENT_S
            ):
                raise BadRow("carbs in the bolus wizard that no bolus followed")
            yield when.event(Kind.CARBS, number(row["carb_input"]))
        else:
            yield from _lone_record(row, when)

    items = each_row([{**row, "when": when} for when, row in timed], convert, notes, "pump record")
    return therapy.resolved(items, notes)


def _type(row: Row) -> str:
    return keyword(row.get("_type"))


def _temp(row: Row, when: When, duration_min: float) -> Event | PercentTemp:
    if not duration_min:
        return when.event(Kind.TEMP_BASAL)
    if keyword(row.get("temp")) == "percent":
        return percent_temp(when, number(row.get("rate")), duration_min)
    if keyword(row.get("temp")) not in ("absolute", ""):
        raise BadRow("a temp basal that is neither absolute nor percent", row["temp"])
    return when.event(Kind.TEMP_BASAL, number(row.get("rate")), duration_min)


def _lone_record(row: Row, when: When) -> Iterator[Event]:
    """`amount` is insulin in a bolus, glucose in a meter's record, and in a prime never reaches the body."""
    record = _type(row)
    if record in ("bolus", "journalentryinsulinmarker") and number(row.get("amount")):
        yield spread_bolus(when, number(row["amount"]), *map(optional_number, map(row.get, ("programmed", "duration"))))
    elif record == "journalentrymealmarker" and number(row.get("carb_input")):
        yield when.event(Kind.CARBS, number(row["carb_input"]))
    elif record in ("calbgforph", "bgreceived"):
        yield finger_stick(when, row.get("amount"))
    elif record in _STATES:
        yield when.event(_STATES[record])
    elif not record:
        raise BadRow("a pump record with no _type")


def carb_events(rows: Any, zone: tzinfo | None, notes: Notes) -> list[Event]:
    """From `carbhistory.json`. Any insulin there is a copy of the pump's history, and may be an outdated one."""
    return [event for event in treatment_events(rows, Therapy(), zone, notes) if event.kind is Kind.CARBS]


def without_repeated_carbs(events: Iterable[Event]) -> list[Event]:
    """Carbs typed into the pump are uploaded to Nightscout, and come back in the carb history."""
    kept, last_times = [], dict[float, int]()
    for event in sorted(events, key=lambda event: event.time):
        if event.kind is Kind.CARBS:
            if event.time - last_times.get(event.value, ALWAYS) <= _SAME_MOMENT_S:
                continue
            last_times[event.value] = event.time
        kept.append(event)
    return kept


def pump_clock(rows: Any) -> When | None:
    """The time of the newest record."""
    notes = Notes()
    return max(each_row(rows, lambda row: [when_of(row, ["timestamp"], None, notes)], notes, "record"), default=None)


def pump_zone(rows: Any) -> tzinfo | None:
    """The profile carries no zone: its schedule runs on the pump's clock."""
    newest = pump_clock(rows)
    return None if newest is None else timezone(timedelta(minutes=newest.utc_offset_min))


def therapy(profile: Any, zone: tzinfo | None, notes: Notes, basal_profile: Any = None) -> Therapy:
    """From `profile.json`, `basal_profile.json` or both.

    The first has autotune applied. The second is what the pump delivers between temps, so its schedule is preferred.
    """
    settings = profile if isinstance(profile, dict) else {}
    schedule = basal_profile or (profile if isinstance(profile, list) else settings.get("basalprofile")) or []

    def convert(_: Row) -> Iterator[tuple[int, Settings]]:
        if not isinstance(schedule, list) or not all(isinstance(slot, dict) for slot in schedule):
            raise BadRow("a basal schedule that is not a list of slots")
        slots = sorted((_slot_start(slot), number(slot.get("rate"))) for slot in schedule)
        yield ALWAYS, Settings(tuple(slots), zone or timezone.utc, _curve(settings))

    return Therapy(each_row([settings] if settings or schedule else [], convert, notes, "profile"))


def _slot_start(slot: Row) -> int:
    return round(number(slot["minutes"])) * MINUTE if "minutes" in slot else time_of_day(slot.get("start"))


def _curve(profile: Row) -> tuple[float, float] | None:
    if profile.get("dia") is None:
        return None
    duration_min, name = number(profile["dia"]) * 60, keyword(profile.get("curve", "bilinear"))
    if name == "bilinear":
        return 0, duration_min
    peak_min, lowest, highest = _PEAKS_MIN.get(name, _PEAKS_MIN["rapidacting"])
    if profile.get("useCustomPeakTime") is True and profile.get("insulinPeakTime") is not None:
        return min(max(number(profile["insulinPeakTime"]), lowest), highest), duration_min
    return peak_min, duration_min
