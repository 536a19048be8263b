"""Nightscout's treatments as records. `uploaders.py` has what differs from one uploader to the next."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo
from typing import Any

from glucast.errors import GlucastError
from glucast.events import MINUTE, Cause, Event, Kind
from glucast.readers.loops import uploaders
from glucast.readers.loops.nightscout import TREATMENT_TIMES, duration_min, finger_stick, is_deleted
from glucast.readers.loops.pump_settings import percent_temp, spread_bolus
from glucast.readers.loops.unread import UNDATED, unread
from glucast.readers.loops.uploaders import Uploader, has_sign, uploader_of
from glucast.readers.parsing.documents import Row, each_row, inner, inner_object, when_of
from glucast.readers.parsing.notes import BadRow, Notes
from glucast.readers.parsing.times import When
from glucast.readers.parsing.values import keyword, number, optional_number
from glucast.therapy.reconciling.records import ANYONE, DOSE_KINDS, RIG, Channel, Record, Role

_TEMPS = ("tempbasal", "tempbasalstart", "tempbasalend")
_PRIMES = ("priming", "prime", "sitechange", "insulinchange")
_LONG_ACTING = re.compile(
    "lantus|levemir|tresiba|toujeo|a?basaglar|semglee|glargine?|detemir|degludec|icodec|awiqli"
    "|^nph|insulatard|protaphane|humulinn|novolinn|longacting|basal(injection|insulin)|^basal$"
)
_DOSE_WORDS = re.compile("^(?!unabsorbed|change).*(bolus|insulin|injection|dose|smb)")
_PUMP_STATE_WORDS = re.compile("suspen|resum|disconnect|offline")
_NOTED_PUMP_STATE = re.compile("pump(suspend|resum|disconnect).*|(suspend|resum|disconnect)(e|ed)?pump")
_INSULIN_FIELDS = ("insulin", "enteredinsulin", "amount", "bolus", "square")
_RATE_FIELDS = ("absolute", "rate", "percent")
_CARB_FIELDS = ("carbs", "carb_input", "carbInput")
_SHORTEST_SQUARE_MIN = 15  # a shorter duration is the time that the pump took over a normal bolus
_BASAL_ROW_MIN = 5
_DAY_MIN = 24 * 60
_LONGEST_CARBS_MIN = _DAY_MIN  # AndroidAPS has written this duration in milliseconds
_LONGEST_SUSPEND_MIN = 1e5  # AndroidAPS gives an open suspend the largest number that it has


def treatment_records(rows: Any, zone: tzinfo | None, notes: Notes, channel: Channel = Channel.SITE) -> list[Record]:
    return each_row(rows, lambda row: records_of(row, zone, notes, channel), notes, "treatment")


def records_of(row: Row, zone: tzinfo | None, notes: Notes, channel: Channel = Channel.SITE) -> list[Record]:
    """Give what one row claims. A part with insulin, carbs or a pump state that cannot be read becomes a doubt.

    A dose in a row that is marked as deleted comes as a withdrawn record. Of the carb history, only carbs are read:
    its insulin is a copy of the pump's log, and may be an outdated one.
    """
    treatment = _Treatment(row, zone, Notes() if is_deleted(row) else notes, channel)
    if is_deleted(row):
        return [each.changed(withdrawn=True) for each in treatment.records() if each.event.kind in DOSE_KINDS]
    return treatment.records()


class _Treatment:
    """One row. Each of its parts is read by itself, so that a bad glucose value does not cost a bolus."""

    def __init__(self, row: Row, zone: tzinfo | None, notes: Notes, channel: Channel) -> None:
        self._row = row
        self._notes = notes
        self._type = keyword(row.get("eventType"))
        self._uploader = uploader = uploader_of(row)
        # The pump's own time names one of its records, so an offset of zero there is not to be replaced.
        self._zone = None if uploader.name == RIG and str(row.get("timestamp")).endswith("+00:00") else zone
        self._when = UNDATED
        self._blank = Record(
            channel,
            identity=_name(row.get("_id") or row.get("identifier")),
            event=UNDATED.event(Kind.DOUBT),
            author=uploader.name,
            own_id=_own_id(row, uploader),
            from_pump=uploader.reads_pump and not has_sign(row, uploader.typed),
        )

    def records(self) -> list[Record]:
        try:
            self._when = when_of(self._row, TREATMENT_TIMES, self._zone, self._notes)
            self._when.event(Kind.DOUBT)  # refuses a year that no event can have
        except GlucastError as error:
            self._when = UNDATED
            if not self._matters():
                raise
            return [self._unread(error, "a treatment")]
        parts = {"carbs": self._carbs}
        if self._blank.channel is not Channel.CARB_HISTORY:
            parts.update({"a pump state": self._state, "a temp basal": self._temp, "insulin": self._insulin})
        records: list[Record] = []
        for what, read in parts.items():
            try:
                records += list(read())
            except GlucastError as error:
                records.append(self._unread(error, what))
        try:
            records += list(self._remarks())
        except GlucastError as error:
            self._notes.skip_for(error, "a treatment")
        return records

    def _matters(self) -> bool:
        fields = (*_INSULIN_FIELDS, *_RATE_FIELDS, *_CARB_FIELDS)
        is_state = has_sign(self._row, uploaders.SUSPENDS + uploaders.RESUMES)
        return is_state or self._type in _TEMPS or any(map(self._has, fields))

    def _has(self, field: str) -> bool:
        return self._row.get(field) not in (None, "", 0, "0", [], {})

    def _record(self, event: Event, role: Role = Role.PLAIN) -> Record:
        return self._blank._replace(event=event, role=role)

    def _doubt(self, cause: Cause, reason: str) -> Record:
        return self._blank._replace(event=self._when.event(Kind.DOUBT, cause), note=reason)

    def _unread(self, error: GlucastError, what: str) -> Record:
        return unread(self._blank, self._when, error, what, self._notes)

    def _state(self) -> Iterator[Record]:
        row = self._row
        if has_sign(row, uploaders.SUSPENDS):
            minutes = duration_min(row) if self._type != "note" else 0
            minutes = _LONGEST_SUSPEND_MIN if minutes == self._uploader.open_suspend_min else minutes
            yield self._record(self._when.event(Kind.SUSPEND, 0, min(minutes, _LONGEST_SUSPEND_MIN)))
            if self._uploader.suspend_ends_temp:
                yield self._record(self._when.event(Kind.TEMP_BASAL))
        elif has_sign(row, uploaders.RESUMES):
            yield self._record(self._when.event(Kind.RESUME))
        elif has_sign(row, uploaders.RUNS):
            yield self._record(self._when.event(Kind.RESUME), Role.STOP)
        elif has_sign(row, uploaders.NO_EFFECT):
            return
        elif _PUMP_STATE_WORDS.search(self._type + keyword(row.get("_type"))):
            raise BadRow("an unknown state of the pump", row.get("mode") or row.get("eventType"))
        elif self._type == "note" and _NOTED_PUMP_STATE.fullmatch(keyword(row.get("notes"))):
            raise BadRow("a note that may tell of a suspend", row["notes"])
        elif row.get("profileJson") and not inner_object(row, "profileJson").get("basal"):
            raise BadRow("a profile switch with no basal schedule")

    def _temp(self) -> Iterator[Record]:
        row = self._row
        if self._type not in _TEMPS:
            # A combo bolus, and oref0's notes of a change of schedule, repeat a rate that is no temp.
            is_zero_temp = 0 in (row.get("absolute"), row.get("rate")) and self._has("duration")
            if (
                (is_zero_temp or any(map(self._has, _RATE_FIELDS)))
                and self._type != "combobolus"
                and "_type" not in row
            ):
                raise BadRow("a rate in a row that is no temp basal", row.get("eventType"))
            return
        minutes = min(duration_min(row), _LONGEST_SUSPEND_MIN)
        if self._uploader.uploads_all_basal:  # the next row ends it
            minutes = max(minutes or _DAY_MIN, _BASAL_ROW_MIN)
        absolute, rate, percent, given_u = (
            None if row.get(field) in (None, "") else number(row[field]) for field in (*_RATE_FIELDS, "amount")
        )
        mode = keyword(row.get("temp") or inner_object(row, "raw_rate").get("temp"))
        if duration_min(row) < 0:
            raise BadRow("a negative duration", row.get("duration"))
        if not minutes and row.get("duration") in (None, "") and (absolute or rate or percent):
            raise BadRow("a temp basal with no duration")
        if not minutes or (absolute, rate, percent) == (None, None, None):
            yield self._record(self._when.event(Kind.TEMP_BASAL))
        elif given_u is not None and minutes >= 1:  # Loop's count of the pulses that the pump gave
            yield self._record(self._when.event(Kind.TEMP_BASAL, given_u * 60 / minutes, minutes))
        elif absolute is not None:
            yield self._record(self._when.event(Kind.TEMP_BASAL, absolute, minutes))
        elif mode.startswith("percent") or (percent is not None and self._uploader.name == RIG):
            # oref0 uploads the pump's own percent, in both fields. Everyone else gives the change, and `rate` in U/h.
            yield self._record(percent_temp(self._when, percent or rate or 0, minutes), Role.PERCENT)
        else:
            if percent is not None:
                yield self._record(percent_temp(self._when, 100 + percent, minutes), Role.PERCENT)
            if rate is not None:
                yield self._record(self._when.event(Kind.TEMP_BASAL, rate, minutes))

    def _insulin(self) -> Iterator[Record]:
        row = self._row
        insulin_u = optional_number(row.get("insulin"))
        is_prime = self._type in _PRIMES or keyword(row.get("type")) in _PRIMES
        if insulin_u and (is_prime or has_sign(row, self._uploader.primes)):
            self._notes.skip("insulin that primed the pump, and never reached the body")
        elif self._type == "combobolus":
            yield from self._combo_bolus(insulin_u)
        elif insulin_u:
            # xDrip+ takes insulin that is dated ahead for a plan, and no pump does.
            role = Role.PLANNED if self._uploader.plans and not self._uploader.reads_pump else Role.PLAIN
            yield from (self._record(dose, role) for dose in self._doses(insulin_u) if dose.value)
            yield from self._dose_doubts()
        elif self._type not in _TEMPS and self._hides_insulin():
            raise BadRow("insulin that is not in the field `insulin`", row.get("eventType"))

    def _hides_insulin(self) -> bool:
        row = self._row
        if has_sign(row, self._uploader.primes):
            return False
        nested = (inner_object(row, part).get("amount") for part in ("bolus", "square"))
        # oref0 also notes primes and alarms, with their amounts.
        is_dose = _DOSE_WORDS.search(keyword(row.get("_type")) or self._type) is not None
        named = self._has("enteredinsulin") or (is_dose and self._has("amount"))
        return named or any(map(optional_number, nested)) or bool(inner(row, "insulinInjections"))

    def _combo_bolus(self, now_u: float) -> Iterator[Record]:
        row = self._row
        minutes = duration_min(row)
        entered_u = optional_number(row.get("enteredinsulin"))
        now_u = now_u or round(entered_u * optional_number(row.get("splitNow")) / 100, 4)
        later_u = round(entered_u - now_u if entered_u else optional_number(row.get("relative")) * minutes / 60, 4)
        if now_u:
            yield self._record(self._when.event(Kind.BOLUS, now_u))
        if has_sign(row, self._uploader.extends_unseen):
            yield self._doubt(Cause.MISDATED_DOSE, "an extended bolus is uploaded as one lump, once it is over")
        if later_u > 0 and minutes:
            yield self._record(self._when.event(Kind.BOLUS, later_u, minutes))
        elif later_u > 0 and str(row.get("splitExt")) != "0":
            yield self._unread(BadRow("an extended bolus with no duration"), "insulin")
        elif not (minutes or now_u or row.get("carbs")):  # as AndroidAPS 2 stops one
            yield self._record(self._when.event(Kind.BOLUS), Role.STOP)

    def _doses(self, insulin_u: float) -> Iterator[Event]:
        row = self._row
        square = inner_object(row, "square")
        normal = inner_object(row, "bolus")
        if insulin_u < 0:
            raise BadRow("negative insulin", insulin_u)
        if duration_min(row) > _DAY_MIN:
            raise BadRow("a bolus that lasts over a day", row.get("duration"))
        if square:  # `insulin` is the sum of both parts
            later_u = min(number(square.get("amount")), insulin_u)
            programmed_u = optional_number(square.get("programmed"))
            yield self._pumps_time(normal).event(Kind.BOLUS, round(insulin_u - later_u, 4))
            yield spread_bolus(self._pumps_time(square), later_u, programmed_u, duration_min(square))
        elif self._is_long_acting():
            yield self._when.event(Kind.LONG_ACTING, insulin_u)
        elif duration_min(row) >= _SHORTEST_SQUARE_MIN and self._type != "exercise":
            yield self._when.event(Kind.BOLUS, insulin_u, duration_min(row))
        else:
            long_u = min(_long_acting_injections_u(row), insulin_u)
            yield self._when.event(Kind.LONG_ACTING, long_u)
            yield self._pumps_time(normal).event(Kind.BOLUS, round(insulin_u - long_u, 4))

    def _is_long_acting(self) -> bool:
        row = self._row
        by_type = _LONG_ACTING.search(keyword(row.get("insulinType"))) or _LONG_ACTING.search(self._type)
        by_note = _LONG_ACTING.fullmatch(keyword(row.get("notes")))
        return bool(by_type or by_note) or has_sign(row, uploaders.LONG_ACTING)

    def _dose_doubts(self) -> Iterator[Record]:
        row = self._row
        square = inner_object(row, "square")
        if optional_number(square.get("programmed")) > optional_number(square.get("amount")):
            yield self._doubt(Cause.UNREAD_TREATMENT, "a square bolus was uploaded before its end, and may have run on")
        is_named = self._is_long_acting() or inner(row, "insulinInjections")
        if not is_named and not self._blank.from_pump and _LONG_ACTING.search(keyword(row.get("notes"))):
            yield self._doubt(Cause.UNREAD_TREATMENT, "a bolus has a note that names a long-acting insulin")

    def _pumps_time(self, part: Row) -> When:
        """oref0 dates a row by one of the records in it, and each part has the pump's own time."""
        if "timestamp" in part and ("square" in self._row or "wizard" in self._row):
            return when_of(part, ["timestamp"], self._zone, self._notes)
        return self._when

    def _carbs(self) -> Iterator[Record]:
        row = self._row
        grams = optional_number(row.get("carbs"))
        if not grams:
            if any(map(self._has, _CARB_FIELDS[1:])):
                raise BadRow("carbs that are not in the field `carbs`", row.get("eventType"))
            return
        # A duration spreads the carbs only in a row that holds nothing else.
        is_alone = self._type in ("mealbolus", "carbcorrection", "carbs", "") and not row.get("insulin")
        minutes = duration_min(row) if is_alone and "square" not in row else 0
        minutes = minutes if minutes <= _LONGEST_CARBS_MIN else minutes / 1000 / MINUTE
        meal = self._pumps_time(inner_object(row, "wizard")).event(Kind.CARBS, abs(grams), minutes)
        typed_at = self._typed_at()
        role = Role.CORRECTION if grams < 0 else Role.PLANNED if self._uploader.plans else Role.PLAIN
        record = self._record(replace(meal, known_at=typed_at) if typed_at > meal.time else meal, role)
        # The pump's log does not count a wizard's carbs that no bolus followed, so it cannot vouch for them.
        is_logged = not self._uploader.plans and ("wizard" not in row or self._has("insulin"))
        yield record._replace(from_pump=record.from_pump and is_logged)

    def _typed_at(self) -> int:
        """Give the time at which the row was typed in, or 0 where it does not say."""
        fields = [uploader.typed_at for uploader in uploaders.UPLOADERS.values() if uploader.typed_at]
        try:
            return when_of(self._row, fields, self._zone, self._notes).event(Kind.CARBS).time
        except GlucastError:
            return 0

    def _remarks(self) -> Iterator[Record]:
        """Read the parts that have no bearing on insulin or carbs."""
        row = self._row
        if self._blank.channel is Channel.CARB_HISTORY:
            return
        if self._type == "exercise" and not has_sign(row, uploaders.NO_EFFECT):
            yield self._record(self._when.event(Kind.EXERCISE, 0, duration_min(row)))
        if row.get("glucose") and keyword(row.get("glucoseType")) in ("finger", "manual"):
            yield self._record(finger_stick(self._when, row["glucose"], row.get("units")))


def _long_acting_injections_u(row: Row) -> float:
    return sum(
        number(injection.get("units"))
        for injection in inner(row, "insulinInjections")
        if isinstance(injection, dict) and _LONG_ACTING.search(keyword(injection.get("insulin")))
    )


def _own_id(row: Row, uploader: Uploader) -> str:
    """Two typed rows with different amounts are no repeat, even if their insulin or their carbs are the same."""
    named = row.get(uploader.own_id or "") or inner_object(row, "bolus").get("id")
    is_typed = uploader.name == ANYONE
    return _name(named or is_typed * f"{row.get('insulin') or 0} {row.get('carbs') or 0}".replace(".0", ""))


def _name(found: object) -> str:
    """Give an id as short ASCII text, which any store can hold."""
    return str(found).encode("ascii", "backslashreplace").decode()[:64] if found else ""
