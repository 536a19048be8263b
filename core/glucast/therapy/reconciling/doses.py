"""From records of boluses, injections and meals to treatments: the groups of records that tell of one real dose."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from glucast.events import MINUTE, Cause, Kind
from glucast.therapy.curves import carbs_on_board
from glucast.therapy.delivery import SAME_DOSE_S
from glucast.therapy.reconciling.records import ACTING_S, Channel, Doubt, Record, Role, end_of, fact_of, time_of

_SAME_INSTANT_S = 2
_SAME_TREATMENT_S = 150  # two witnesses' clocks, and the start and the end of a bolus, differ by less
_TYPED_WITHIN_S = 15 * MINUTE  # a person who types in what the pump has already logged is about this exact
_SAME_AMOUNT = 0.005
_PROMPT_MIN = 20

_Witness = tuple[Channel, str]


class _Treatment:
    """The record that outranks the others speaks for the group."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.told = {_witness(record): record}

    def has_amount_of(self, record: Record) -> bool:
        return abs(self.record.event.value - record.event.value) <= _SAME_AMOUNT


def treatments(records: Sequence[Record], doubts: list[Doubt], repeats: list[Record]) -> list[Record]:
    """Give one record for each real dose, in time order, from records of one kind. It adds to the two lists."""
    times: list[int] = []
    groups: list[_Treatment] = []
    for record in sorted(records, key=_rank):
        time = record.event.time
        near = groups[bisect_left(times, time - _TYPED_WITHIN_S) : bisect_right(times, time + _TYPED_WITHIN_S)]
        group = _group_of(record, near, doubts)
        if group and _witness(record) in group.told:
            repeats.append(record)
        elif group:
            group.told[_witness(record)] = record
        else:
            position = bisect_right(times, time)
            times.insert(position, time)
            groups.insert(position, _Treatment(record))
    return [group.record for group in groups]


def _rank(record: Record) -> tuple[object, ...]:
    event = record.event
    return (record.channel, not record.from_pump, event.time, event.value, event.duration_min, record.author)


def _witness(record: Record) -> _Witness:
    """The carb history holds the site's rows, so it is no second witness."""
    return min(record.channel, Channel.SITE), record.author


def _group_of(record: Record, near: list[_Treatment], doubts: list[Doubt]) -> _Treatment | None:
    witness = _witness(record)
    event = record.event

    def distance_s(group: _Treatment) -> int:
        return abs(group.record.event.time - event.time)

    untold = sorted((group for group in near if witness not in group.told), key=distance_s)
    equal = next((group for group in untold if group.has_amount_of(record)), None)
    repeated = next((group for group in near if witness in group.told and _repeats(record, group.told[witness])), None)
    if repeated and not (equal and distance_s(equal) <= SAME_DOSE_S):
        return repeated
    if equal and distance_s(equal) <= _SAME_TREATMENT_S:
        return equal
    if untold and event.kind is Kind.BOLUS and distance_s(untold[0]) <= _same_bolus_s(record, untold[0].record):
        doubts.append(Doubt.about(record, Cause.CONFLICTING_DOSES, "two sources give one bolus different sizes"))
        return untold[0]
    if equal and (record.author != equal.record.author or not record.from_pump):
        later = max(record, equal.record, key=time_of)
        doubts.append(Doubt.about(later, Cause.CONFLICTING_DOSES, "one dose or meal may be counted twice"))
    return None


def _same_bolus_s(one: Record, other: Record) -> int:
    """Give how far apart two records of different sizes can be and tell of one bolus. A pen's may be near a pump's."""
    reads_pump = (record.from_pump or record.channel is Channel.SERIAL for record in (one, other))
    return SAME_DOSE_S if all(reads_pump) else _SAME_INSTANT_S


def _repeats(record: Record, earlier: Record) -> bool:
    """Tell whether one witness has told of one dose twice. No pump gives two equal doses in one second."""
    if fact_of(record.event)[1:] != fact_of(earlier.event)[1:]:
        return False
    apart_s = abs(record.event.time - earlier.event.time)
    has_other_id = bool(record.own_id) and earlier.own_id not in ("", record.own_id)
    if record.channel is Channel.PUMP_LOG or has_other_id:
        return record.from_pump and apart_s == 0
    return apart_s <= SAME_DOSE_S


def cut_at_stops(boluses: Sequence[Record], stops: Iterable[Record]) -> list[Record]:
    """End each extended bolus at the first stop or suspend within it, with the share that was given by then."""
    stop_times = sorted(map(time_of, stops))
    cut = []
    for bolus in boluses:
        event = bolus.event
        following = bisect_right(stop_times, event.time)
        if bolus.channel is Channel.SITE and following < len(stop_times) and stop_times[following] < end_of(event):
            minutes = (stop_times[following] - event.time) / MINUTE
            bolus = bolus.changed(value=event.value * minutes / event.duration_min, duration_min=minutes)
        cut.append(bolus)
    return cut


def corrected(meals: Sequence[Record], corrections: Iterable[Record]) -> tuple[list[Record], list[tuple[Record, int]]]:
    """Take negative carbs off the meals before them, the newest first. What no meal covers is dropped.

    The result is the meals as they now stand, and each earlier version with the time of its correction.
    """
    meals = list(meals)
    times = [time_of(meal) for meal in meals]
    versions = []
    for correction in sorted(corrections, key=time_of):
        time = correction.event.time
        left_g = correction.event.value
        for position in reversed(range(bisect_left(times, time - ACTING_S), bisect_right(times, time))):
            meal = meals[position]
            share = _unabsorbed_share(meal, time)
            taken_g = min(left_g / share, meal.event.value)
            if taken_g >= _SAME_AMOUNT:
                versions.append((meal, time))
                known_at = max(time, meal.event.arrival)
                meals[position] = meal.changed(value=meal.event.value - taken_g, known_at=known_at)
                left_g -= taken_g * share
    return [meal for meal in meals if meal.event.value], versions


def _unabsorbed_share(meal: Record, time: int) -> float:
    """A prompt correction mends what was typed. A later one is of the carbs still on board, as in AndroidAPS."""
    age_min = (time - meal.event.time) / MINUTE - meal.event.duration_min / 2
    return 1.0 if age_min <= _PROMPT_MIN else max(float(carbs_on_board(np.array(age_min))), 1e-3)


def with_twins_summed(doses: Sequence[Record]) -> list[Record]:
    """Give equal doses that are seconds apart as their sum, since the forecaster would take them for a repeat."""
    kept: list[Record] = []
    for dose in doses:
        while (position := _twin(dose, kept)) is not None:
            twin = kept.pop(position)
            dose = min(twin, dose, key=time_of).changed(value=2 * dose.event.value)
        kept.append(dose)
    return kept


def _twin(dose: Record, earlier: Sequence[Record]) -> int | None:
    event = dose.event
    for position in reversed(range(len(earlier))):
        other = earlier[position].event
        if event.time - other.time > 4 * SAME_DOSE_S:  # a sum keeps the first time, so the order is not strict
            break
        is_equal = (other.value, other.duration_min) == (event.value, event.duration_min)
        if is_equal and abs(event.time - other.time) <= SAME_DOSE_S and event.value <= 1000:
            return position
    return None


def by_kind_and_role(records: Iterable[Record]) -> defaultdict[tuple[Kind, Role], list[Record]]:
    """Sort records into lists. A planned one goes with the plain ones."""
    lists: defaultdict[tuple[Kind, Role], list[Record]] = defaultdict(list)
    for record in records:
        lists[record.event.kind, Role.PLAIN if record.role is Role.PLANNED else record.role].append(record)
    return lists
