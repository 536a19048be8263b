"""Reconciling: a pure function from the records of all sources to one account. Files and live sources share it.

    records -> drop outdated and copied ones -> group into treatments -> resolve temps -> follow suspends -> account

Each step adds a doubt wherever the records disagree and its rules cannot tell which is right.
docs/treatments.md gives the rules.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from glucast.events import DAY, Cause, Event, Kind
from glucast.therapy.reconciling import doses, suspends, temps
from glucast.therapy.reconciling.carb_history import without_outdated_carbs
from glucast.therapy.reconciling.records import (
    ACTING_S,
    DOSE_KINDS,
    PUMP_STATES,
    READING_LAG_S,
    Doubt,
    Record,
    Role,
    fact_of,
)
from glucast.therapy.reconciling.rig_uploads import without_rig_uploads

_SETTLED_KINDS = (*DOSE_KINDS, *PUMP_STATES, Kind.TEMP_BASAL, Kind.DOUBT)


class Account(NamedTuple):
    """What the records say, all told."""

    treatments: list[Record]  # for each, the record that speaks for it, with the event that the forecaster is given
    doubts: list[Doubt]
    unexplained: list[Record]  # the states of the pump that no row bears out, and that must therefore be remembered
    versions: list[tuple[Record, int]]  # each meal as it was before negative carbs corrected it, and when they did
    repeats: int  # how many doses one source gave a second time

    def events(self) -> list[Event]:
        """Give the account as a trace holds it, in which a correction is known only from its time."""
        events = []
        for meal, corrected_at in self.versions:
            withdrawal = replace(meal.event, known_at=max(corrected_at, meal.event.arrival), withdrawn=True)
            events += [meal.event, withdrawal]
        events += [record.event for record in self.treatments]
        return events + list(dict.fromkeys(doubt.event for doubt in self.doubts))


def reconcile(
    records: Iterable[Record],
    schedule: temps.Schedule,
    now: float = math.inf,
    site_read: int | None = None,
    log_read: int | None = None,
) -> Account:
    """Give the one account of all records, whatever their order.

    Args:
        records: The claims of every source, with those that a source has since withdrawn.
        schedule: The basal rates against which a percent temp is resolved.
        now: A planned meal counts from this time, in seconds since 1970, on.
        site_read: When the site was last read, or None if it is not followed or cannot be read at present.
        log_read: When the pump's log was last known to be complete, if that is known.
    """
    doubts: list[Doubt] = []
    repeats: list[Record] = []
    due = [record for record in records if record.role is not Role.PLANNED or record.event.time <= now]
    current = without_outdated_carbs(due, site_read, doubts)
    standing = without_rig_uploads(current, log_read, doubts)
    lists = doses.by_kind_and_role(standing)

    def treatments(kind: Kind, role: Role = Role.PLAIN) -> list[Record]:
        return doses.treatments(lists[kind, role], doubts, repeats)

    stops = [*lists[Kind.BOLUS, Role.STOP], *lists[Kind.SUSPEND, Role.PLAIN]]
    boluses = doses.cut_at_stops(treatments(Kind.BOLUS), stops)
    meals, versions = doses.corrected(treatments(Kind.CARBS), treatments(Kind.CARBS, Role.CORRECTION))
    set_temps = [*lists[Kind.TEMP_BASAL, Role.PLAIN], *lists[Kind.TEMP_BASAL, Role.PERCENT]]
    rates = temps.temps(set_temps, schedule, doubts)
    told_states = [record for record in standing if record.event.kind in PUMP_STATES]
    states, unexplained = suspends.pump_states(told_states, rates, boluses, doubts)
    seen_temps = [state for state in lists[Kind.TEMP_BASAL, Role.STATE] if not _is_suspended(states, state.event.time)]
    unexplained += temps.unexplained(seen_temps, rates, doubts)

    given = [dose for kind in (boluses, treatments(Kind.LONG_ACTING), meals) for dose in doses.with_twins_summed(kind)]
    others = {fact_of(record.event): record for record in standing if record.event.kind not in _SETTLED_KINDS}
    doubts += [_stated_doubt(record) for record in standing if record.event.kind is Kind.DOUBT]
    doubts += [_dating_doubt(record) for record in standing if record.misdated_as is not None]
    return Account(
        [*states, *given, *rates, *others.values()], sorted(set(doubts)), unexplained, versions, len(repeats)
    )


def _is_suspended(states: Sequence[Record], time: int) -> bool:
    earlier = [state.event.kind for state in states if state.event.time <= time]
    return earlier[-1:] == [Kind.SUSPEND]


def _stated_doubt(record: Record) -> Doubt:
    return Doubt.about(record, Cause(int(record.event.value)), record.note)


def _dating_doubt(record: Record) -> Doubt:
    """The dose was given by the time it was seen, and may be counted from as late as its date."""
    event = record.event
    seen = event.time if record.first_seen is None else record.first_seen
    latest = max(seen, event.time) if event.time <= seen + DAY else seen
    start = min(seen - READING_LAG_S, event.time)
    reason = "a row's time does not fit when it appeared; check the clocks"
    return Doubt(Cause.MISDATED_DOSE, start, latest + ACTING_S, reason, event.utc_offset_min)
