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

_KINDS_OF_TREATMENT = frozenset([*DOSE_KINDS, Kind.TEMP_BASAL])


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


class RowAccount(NamedTuple):
    """What the sources' rows say, before it is checked against what the pump was seen doing.

    Attributes:
        boluses: The boluses, in time order.
        temps: The temp basals, in time order.
        pump_states: The rows that suspend or resume the pump, as they stand.
        account: All the rest.
    """

    boluses: list[Record]
    temps: list[Record]
    pump_states: list[Record]
    account: Account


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
    records = list(records)
    seen = [record for record in records if record.role is Role.STATE and not record.event.withdrawn]
    return check_against_pump(reconcile_rows(records, schedule, now, site_read, log_read), seen)


def reconcile_rows(
    records: Iterable[Record], schedule: Schedule, now: float, site_read: int | None, log_read: int | None
) -> RowAccount:
    """Take the first and costlier part of `reconcile`, which has the same arguments."""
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

    rest = [record for record in standing if record.event.kind not in _KINDS_OF_TREATMENT]
    # A record of a kind that has no rules of its own is passed on as it is, once.
    others = {fact_of(record.event): record for record in rest if record.event.kind not in (*PUMP_STATES, Kind.DOUBT)}
    doubts += [_stated_doubt(record) for record in rest if record.event.kind is Kind.DOUBT]
    doubts += [_dating_doubt(record) for record in standing if record.misdated_as is not None]
    pump_states = [record for record in rest if record.event.kind in PUMP_STATES and record.role is not Role.STATE]
    account = Account(
        [*doses, *temps, *others.values()], doubts, unexplained=[], versions=versions, repeats=len(repeats)
    )
    return RowAccount(boluses, temps, pump_states, account)


def check_against_pump(rows: RowAccount, seen: Sequence[Record]) -> Account:
    """Take the second part of `reconcile`: follow the suspends, and check the rows against the states seen."""
    doubts = list(rows.account.doubts)
    state_records = rows.pump_states + [state for state in seen if state.event.kind in PUMP_STATES]
    states, unexplained = follow_pump_states(state_records, rows.temps, rows.boluses, doubts)
    seen_temps = [state for state in seen if state.event.kind is Kind.TEMP_BASAL]
    seen_while_running = [state for state in seen_temps if not _is_suspended(states, state.event.time)]
    unexplained += find_unexplained_temps(seen_while_running, rows.temps, doubts)
    treatments = states + rows.account.treatments
    return rows.account._replace(treatments=treatments, doubts=sorted(set(doubts)), unexplained=unexplained)


def _index_by_kind_and_role(records: Iterable[Record]) -> defaultdict[tuple[Kind, Role], list[Record]]:
    """Sort records into lists. A planned one goes with the plain ones."""
    lists: defaultdict[tuple[Kind, Role], list[Record]] = defaultdict(list)
    plain_role = {role: role for role in Role}
    plain_role[Role.PLANNED] = Role.PLAIN
    for record in records:
        lists[record.event.kind, plain_role[record.role]].append(record)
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
