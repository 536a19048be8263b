"""From records of boluses, injections and meals to treatments: the groups of records that tell of one real dose.

Records are taken from the most trusted channel down, and within a channel those that were read from a pump go first.
A witness is one uploader on one channel. With "doubt" for the cause `conflicting_doses`, the rules are these:

- One witness's equal doses within 30 seconds are one dose, unless it gave them two ids or is the pump's log. Those are
  one dose only if they were read from a pump and have the same second.
- Two witnesses' equal amounts within 150 seconds are one dose.
- Two witnesses' boluses of different sizes within 2 seconds, or 30 if both read the pump, are one dose with a doubt.
  The more trusted size counts. Meals of different sizes are always two meals.
- Two witnesses' equal amounts within 15 minutes both count. That is a doubt, unless one uploader read them from a pump.
- A site's extended bolus ends at a stop or a suspend.
- Negative carbs come off the meals of the 6 hours before, the newest first. From 20 minutes after a meal, they come off
  what is still on board of it.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from glucast.events import MINUTE, Cause, Kind
from glucast.therapy.curves import carbs_on_board
from glucast.therapy.delivery import SAME_DOSE_S
from glucast.therapy.reconciling.records import (
    ACTING_S,
    Channel,
    Doubt,
    Record,
    end_of,
    is_same_but_for_time,
    time_of,
)

_SAME_INSTANT_S = 2
_SAME_TREATMENT_S = 150  # two witnesses' clocks, and the start and the end of a bolus, differ by less
_TYPED_WITHIN_S = 15 * MINUTE  # a person who types in what the pump has already logged is about this exact
_SAME_AMOUNT = 0.005  # in U or g
_PROMPT_CORRECTION_MIN = 20  # negative carbs this soon after a meal mend what was typed
_LEAST_UNABSORBED_FRACTION = 1e-3  # it is divided by
_TWIN_SEARCH_S = 4 * SAME_DOSE_S  # a sum keeps the time of its first dose, so sums are not strictly in time order
_LARGEST_TWIN = 1000  # anything larger is absurd as it is, and doubling it again and again would not fit an event

# Two witnesses may tell of the same dose, but one should not do so twice.
_Witness = tuple[Channel, str]


class MealVersion(NamedTuple):
    """A meal as it stood until negative carbs corrected it, at a time in seconds since 1970."""

    meal: Record
    corrected_at: int


class _Treatment:
    """The records of one real dose. The first of them outranks the others, and speaks for the group."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.by_witness = {_witness(record): record}

    def has_amount_of(self, record: Record) -> bool:
        return abs(self.record.event.value - record.event.value) <= _SAME_AMOUNT


def group_into_treatments(records: Sequence[Record], doubts: list[Doubt], repeats: list[Record]) -> list[Record]:
    """Give one record for each real dose, in time order.

    Args:
        records: Records of one kind, from any sources.
        doubts: A list to which any disagreement is added.
        repeats: A list to which each record is added that its witness had already given.
    """
    in_order = sorted(records, key=time_of)
    if _are_plainly_distinct(in_order):
        return in_order
    times: list[int] = []
    treatments: list[_Treatment] = []
    for record in sorted(records, key=_rank):
        time = record.event.time
        near = treatments[bisect_left(times, time - _TYPED_WITHIN_S) : bisect_right(times, time + _TYPED_WITHIN_S)]
        treatment = _find_treatment(record, near, doubts)
        if treatment is None:
            position = bisect_right(times, time)
            times.insert(position, time)
            treatments.insert(position, _Treatment(record))
        elif _witness(record) in treatment.by_witness:
            repeats.append(record)
        else:
            treatment.by_witness[_witness(record)] = record
    return [treatment.record for treatment in treatments]


def _are_plainly_distinct(in_order: Sequence[Record]) -> bool:
    """Tell whether one witness gives doses that are too far apart for repeats, as a loop's microboluses are."""
    if len(set(map(attrgetter("channel", "author"), in_order))) > 1:
        return False
    times = list(map(time_of, in_order))
    return all(later - earlier > SAME_DOSE_S for earlier, later in zip(times, times[1:]))


def _rank(record: Record) -> tuple[object, ...]:
    """Put the most trusted records first. The rest of the key makes the order independent of the input's."""
    event = record.event
    return (record.channel, not record.from_pump, event.time, event.value, event.duration_min, record.author)


def _witness(record: Record) -> _Witness:
    # The carb history holds the site's rows, so it is no second witness.
    return min(record.channel, Channel.SITE), record.author


def _find_treatment(record: Record, near: list[_Treatment], doubts: list[Doubt]) -> _Treatment | None:
    """Give the treatment that a record tells of, or None if it tells of a new one."""
    witness = _witness(record)
    event = record.event

    def distance_s(treatment: _Treatment) -> int:
        return abs(treatment.record.event.time - event.time)

    from_this_witness = [each for each in near if witness in each.by_witness]
    from_others = sorted((each for each in near if witness not in each.by_witness), key=distance_s)
    repeated = next((each for each in from_this_witness if _is_repeat(record, each.by_witness[witness])), None)
    equal = next((each for each in from_others if each.has_amount_of(record)), None)

    # An equal dose of another witness at the same moment explains the record better than a repeat does.
    if equal and distance_s(equal) <= SAME_DOSE_S:
        return equal
    if repeated:
        return repeated
    if equal and distance_s(equal) <= _SAME_TREATMENT_S:
        return equal
    if from_others and event.kind is Kind.BOLUS:
        nearest = from_others[0]
        if distance_s(nearest) <= _same_bolus_s(record, nearest.record):
            doubts.append(Doubt.about(record, Cause.CONFLICTING_DOSES, "two sources give one bolus different sizes"))
            return nearest
    if equal and (record.author != equal.record.author or not record.from_pump):
        later = max(record, equal.record, key=time_of)
        doubts.append(Doubt.about(later, Cause.CONFLICTING_DOSES, "one dose or meal may be counted twice"))
    return None


def _same_bolus_s(one: Record, other: Record) -> int:
    """Give how far apart two records of different sizes can be and tell of one bolus. A pen's may be near a pump's."""
    both_read_the_pump = all(record.from_pump or record.channel is Channel.SERIAL for record in (one, other))
    return SAME_DOSE_S if both_read_the_pump else _SAME_INSTANT_S


def _is_repeat(record: Record, earlier: Record) -> bool:
    """Tell whether one witness has told of one dose twice. No pump gives two equal doses in one second."""
    if not is_same_but_for_time(record.event, earlier.event):
        return False
    apart_s = abs(record.event.time - earlier.event.time)
    has_other_id = bool(record.own_id) and earlier.own_id not in ("", record.own_id)
    if record.channel is Channel.PUMP_LOG or has_other_id:
        return record.from_pump and apart_s == 0
    return apart_s <= SAME_DOSE_S


def cut_at_stops(boluses: Sequence[Record], stops: Iterable[Record]) -> list[Record]:
    """End each extended bolus at the first stop or suspend within it, with the part that was given by then."""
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


def apply_corrections(meals: Sequence[Record], corrections: Iterable[Record]) -> tuple[list[Record], list[MealVersion]]:
    """Take negative carbs off the meals before them, the newest first. What no meal covers is dropped.

    Returns:
        The meals as they stand after all corrections, and each of their earlier versions.
    """
    meals = list(meals)
    times = [time_of(meal) for meal in meals]
    versions = []
    for correction in sorted(corrections, key=time_of):
        time = correction.event.time
        left_g = correction.event.value
        still_acting = range(bisect_left(times, time - ACTING_S), bisect_right(times, time))
        for position in reversed(still_acting):
            meal = meals[position]
            unabsorbed = _unabsorbed_fraction(meal, time)
            taken_g = min(left_g / unabsorbed, meal.event.value)
            if taken_g >= _SAME_AMOUNT:
                versions.append(MealVersion(meal, time))
                known_at = max(time, meal.event.arrival)
                meals[position] = meal.changed(value=meal.event.value - taken_g, known_at=known_at)
                left_g -= taken_g * unabsorbed
    return [meal for meal in meals if meal.event.value], versions


def _unabsorbed_fraction(meal: Record, time: int) -> float:
    """Give how much of a meal a correction sees: all at first, and later what is still on board, as in AndroidAPS."""
    age_min = (time - meal.event.time) / MINUTE - meal.event.duration_min / 2
    if age_min <= _PROMPT_CORRECTION_MIN:
        return 1.0
    return max(float(carbs_on_board(np.array(age_min))), _LEAST_UNABSORBED_FRACTION)


def sum_twins(doses: Sequence[Record]) -> list[Record]:
    """Give equal doses that are seconds apart as their sum, since the forecaster would take them for a repeat."""
    kept: list[Record] = []
    for dose in doses:
        # A sum may itself be the twin of an earlier dose.
        while (position := _find_twin(dose, kept)) is not None:
            twin = kept.pop(position)
            dose = min(twin, dose, key=time_of).changed(value=2 * dose.event.value)
        kept.append(dose)
    return kept


def _find_twin(dose: Record, earlier: Sequence[Record]) -> int | None:
    event = dose.event
    if event.value > _LARGEST_TWIN:
        return None
    for position in reversed(range(len(earlier))):
        other = earlier[position].event
        if event.time - other.time > _TWIN_SEARCH_S:
            break
        if is_same_but_for_time(event, other) and abs(event.time - other.time) <= SAME_DOSE_S:
            return position
    return None
