"""Reconciling: a pure function from the records of all sources to one account. Files and live sources share it.

    records -> drop outdated and copied ones -> group into treatments -> resolve temps -> follow suspends -> account

Each step adds a doubt wherever the records disagree and its rules cannot tell which is right.
docs/reference/treatments.md gives the main rules, and each module here has its own in full.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from glucast.events import DAY, Cause, Event, Kind
from glucast.therapy.reconciling.carb_history import drop_outdated_carbs
from glucast.therapy.reconciling.doses import (
    MealVersion,
    apply_corrections,
    cut_at_stops,
    group_into_treatments,
    sum_twins,
)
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
from glucast.therapy.reconciling.rig_uploads import drop_rig_uploads
from glucast.therapy.reconciling.suspends import follow_pump_states
from glucast.therapy.reconciling.temps import Schedule, find_unexplained_temps, resolve_temps

# These have rules of their own. A record of any other kind is passed on as it is, once.
_RECONCILED_KINDS = (*DOSE_KINDS, *PUMP_STATES, Kind.TEMP_BASAL, Kind.DOUBT)


class Account(NamedTuple):
    """What the records of all sources say, taken together.

    Attributes:
        treatments: For each treatment, the record that speaks for it, with the event that the forecaster is given.
        doubts: Where the records disagree or may be incomplete.
        unexplained: The states of the pump that no row bears out, and that must therefore be remembered.
        versions: Each meal as it was before negative carbs corrected it.
        repeats: How many doses one source gave a second time.
    """

    treatments: list[Record]
    doubts: list[Doubt]
    unexplained: list[Record]
    versions: list[MealVersion]
    repeats: int

    def events(self) -> list[Event]:
        """Give the account as a trace holds it, in which a correction is known only from its time."""
        events = []
        for meal, corrected_at in self.versions:
            withdrawal = replace(meal.event, known_at=max(corrected_at, meal.event.arrival), withdrawn=True)
            events += [meal.event, withdrawal]
        events += [record.event for record in self.treatments]
        distinct_doubts = dict.fromkeys(doubt.event for doubt in self.doubts)
        return events + list(distinct_doubts)


def reconcile(
    records: Iterable[Record],
    schedule: Schedule,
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
    doubts: list[Doubt] = []  # each step adds to these two
    repeats: list[Record] = []
    due = [record for record in records if record.role is not Role.PLANNED or record.event.time <= now]
    current = drop_outdated_carbs(due, site_read, doubts)
    standing = drop_rig_uploads(current, log_read, doubts)
    by_kind_and_role = _index_by_kind_and_role(standing)

    def treatments_of(kind: Kind, role: Role = Role.PLAIN) -> list[Record]:
        return group_into_treatments(by_kind_and_role[kind, role], doubts, repeats)

    stops = by_kind_and_role[Kind.BOLUS, Role.STOP] + by_kind_and_role[Kind.SUSPEND, Role.PLAIN]
    boluses = cut_at_stops(treatments_of(Kind.BOLUS), stops)
    injections = treatments_of(Kind.LONG_ACTING)
    meals, versions = apply_corrections(treatments_of(Kind.CARBS), treatments_of(Kind.CARBS, Role.CORRECTION))
    doses = sum_twins(boluses) + sum_twins(injections) + sum_twins(meals)

    set_temps = by_kind_and_role[Kind.TEMP_BASAL, Role.PLAIN] + by_kind_and_role[Kind.TEMP_BASAL, Role.PERCENT]
    temps = resolve_temps(set_temps, schedule, doubts)
    state_records = [record for record in standing if record.event.kind in PUMP_STATES]
    states, unexplained = follow_pump_states(state_records, temps, boluses, doubts)
    seen_temps = by_kind_and_role[Kind.TEMP_BASAL, Role.STATE]
    seen_while_running = [seen for seen in seen_temps if not _is_suspended(states, seen.event.time)]
    unexplained += find_unexplained_temps(seen_while_running, temps, doubts)

    others = {fact_of(record.event): record for record in standing if record.event.kind not in _RECONCILED_KINDS}
    doubts += [_stated_doubt(record) for record in standing if record.event.kind is Kind.DOUBT]
    doubts += [_dating_doubt(record) for record in standing if record.misdated_as is not None]
    return Account(
        treatments=[*states, *doses, *temps, *others.values()],
        doubts=sorted(set(doubts)),
        unexplained=unexplained,
        versions=versions,
        repeats=len(repeats),
    )


def _index_by_kind_and_role(records: Iterable[Record]) -> defaultdict[tuple[Kind, Role], list[Record]]:
    """Sort records into lists. A planned one goes with the plain ones."""
    lists: defaultdict[tuple[Kind, Role], list[Record]] = defaultdict(list)
    for record in records:
        role = Role.PLAIN if record.role is Role.PLANNED else record.role
        lists[record.event.kind, role].append(record)
    return lists


def _is_suspended(states: Sequence[Record], time: int) -> bool:
    earlier = [state for state in states if state.event.time <= time]
    return bool(earlier) and earlier[-1].event.kind is Kind.SUSPEND


def _stated_doubt(record: Record) -> Doubt:
    return Doubt.about(record, Cause(int(record.event.value)), record.note)


def _dating_doubt(record: Record) -> Doubt:
    """Doubt a misdated dose. It was given by the time it was seen, and may count from as late as its date."""
    event = record.event
    seen = event.time if record.first_seen is None else record.first_seen
    latest = max(seen, event.time) if event.time <= seen + DAY else seen
    start = min(seen - READING_LAG_S, event.time)
    reason = "a row's time does not fit when it appeared; check the clocks"
    return Doubt(Cause.MISDATED_DOSE, start, latest + ACTING_S, reason, event.utc_offset_min)
