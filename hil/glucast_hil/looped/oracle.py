"""The right insulin and carbs on board, from what the sources have told. It uses none of glucast's own therapy code.

The simulator knows which record each row stands for, so nothing has to be matched: a record counts once if any source
has told it. Where a source has only ever told it wrongly, the daemon may go by the telling or by the truth, and the
answer is a range. docs/looped.md gives the rules.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glucast.events import DAY, HOUR, MINUTE
from glucast_hil.looped.records import BOLUS, CARBS, RESUME, SUSPEND, TEMP, Claim, Document, Record, Telling

_INSULIN_PEAK_S = 75 * MINUTE
_GUT_PEAK_S = 40 * MINUTE
_GUT_S = 6 * HOUR
_KEPT_S = 18 * HOUR


class Range(NamedTuple):
    low: float
    high: float

    def miss(self, value: float) -> float:
        """Give how far a value lies outside."""
        return max(self.low - value, value - self.high, 0)

    def __str__(self) -> str:
        return f"{self.low:.2f}" if self.high - self.low < 0.005 else f"{self.low:.2f} to {self.high:.2f}"


@dataclass
class Told:
    record: Record
    time: int  # the true one once a source has given it, and until then the last one given
    value: float
    in_log: bool = False
    deleted: bool = False


def insulin_left(duration_s: int) -> np.ndarray:
    """Give the share of a dose that is left at each second of age, by the formula of oref0's exponential curve."""
    age = np.arange(duration_s)
    tau = _INSULIN_PEAK_S * (1 - _INSULIN_PEAK_S / duration_s) / (1 - 2 * _INSULIN_PEAK_S / duration_s)
    rise = 2 * tau / duration_s
    scale = 1 / (1 - rise + (1 + rise) * math.exp(-duration_s / tau))
    shape = (age**2 / (tau * duration_s * (1 - rise)) - age / tau - 1) * np.exp(-age / tau)
    return 1 - scale * (1 - rise) * (shape + 1)


class Oracle:
    def __init__(self, profile: Document) -> None:
        self.told: dict[int, Told] = {}
        self._left = insulin_left(profile["dia"] * HOUR)
        self._schedule = np.empty(DAY)  # U/h, by the second of the pump's day
        for slot in profile["basalprofile"]:
            self._schedule[slot["minutes"] * MINUTE :] = slot["rate"]
        self._zones: Sequence[tuple[int, int]] = ()
        self._shown: dict[int, Record] = {}  # temps and suspends that the pump's state has shown, with no start
        self._read_at = 0  # of the newest state
        self._says_suspended = False

    def hear(self, telling: Telling, now: int) -> None:
        """Take in all that a source held at a poll."""
        for claim in telling.log:
            self._take(claim, now, in_log=True)
        for claim in telling.treatments:
            self._take(claim, now, in_log=False)
        self._zones = max(self._zones, telling.zones, key=len)
        if state := telling.state:
            self._shown.update((record.key, record) for record in (state.suspend, state.temp) if record)
            if state.time > self._read_at:
                self._read_at = state.time
                self._says_suspended = state.suspend is not None
        since = now - _KEPT_S
        self.told = {key: told for key, told in self.told.items() if max(told.time, told.record.end) > since}
        self._shown = {key: record for key, record in self._shown.items() if max(record.time, record.end) > since}

    def _take(self, claim: Claim, now: int, in_log: bool) -> None:
        record = claim.record
        if max(claim.time, record.end) <= now - _KEPT_S:
            return
        told = self.told.get(record.key)
        if told is None or record.version > told.record.version:
            self.told[record.key] = Told(record, claim.time, claim.value, in_log, claim.deleted)
        elif record.version == told.record.version:
            if told.time != record.time and (in_log or not told.in_log or claim.time == record.time):
                told.time = claim.time
            told.value = max(told.value, claim.value)
            told.in_log |= in_log
            told.deleted |= claim.deleted

    def iob(self, time: int) -> Range:
        """Give the U on board at a time, net of scheduled basal."""
        basal = [self._net_basal(time, truly) for truly in (False, True)]
        boluses = self._total(BOLUS, time)
        return Range(boluses.low + min(basal), boluses.high + max(basal))

    def cob(self, time: int) -> Range:
        """Give the g on board at a time."""
        return Range(*(max(grams, 0) for grams in self._total(CARBS, time)))

    def suspended(self, now: int) -> set[bool]:
        """Give what may be said of whether the pump is suspended: both answers, if its log and its state disagree."""
        spans = [self._suspends(truly) for truly in (False, True)]
        return {self._says_suspended, *(any(start <= now < end for start, end in account) for account in spans)}

    def unlogged_since(self) -> int | None:
        """Give the start of the first temp that the pump's state has shown past the end of its log."""
        logged = max((told.record.time for told in self.told.values() if not told.record.typed_at), default=0)
        starts = [record.time for record in self._shown.values() if record.kind == TEMP and record.time > logged]
        return min(starts, default=None)

    def _total(self, kind: str, time: int) -> Range:
        left = self._bolus_left if kind == BOLUS else _carbs_left
        low = high = 0.0
        for told in self.told.values():
            record = told.record
            if record.kind == kind:
                amounts = [left(record, time - told.time, told.value)]
                amounts.append(left(record, time - record.time, record.given_by(math.inf)))
                if told.deleted and not told.in_log:
                    amounts.append(0)
                low += min(amounts)
                high += max(amounts)
        return Range(low, high)

    def _bolus_left(self, record: Record, age_s: int, given_u: float) -> float:
        if age_s < 0:
            return 0
        if not record.duration_min:
            return given_u * self._left[age_s] if age_s < len(self._left) else 0
        rate_u_per_s = record.value / (record.duration_min * MINUTE)
        return rate_u_per_s * self._left[max(age_s - round(given_u / rate_u_per_s), 0) : age_s].sum()

    def _net_basal(self, time: int, truly: bool) -> float:
        """Integrate second by second. Each array is by age, so a span of time is a slice from its end to its start."""

        def ages(start: float, end: float) -> slice:
            return slice(int(max(time - end, 0)), int(max(time - start, 0)))

        scheduled = np.zeros(len(self._left))
        for start, offset_h in self._zones:
            part = scheduled[ages(start, time)]
            part[:] = self._schedule.take((time - 1 + offset_h * HOUR) % DAY - np.arange(len(part)))
        delivered = scheduled.copy()
        temps = [(start, record) for start, record in self._pump_records(truly) if record.kind == TEMP]
        for (start, temp), replaced_at in zip(temps, [*(start for start, _ in temps[1:]), time]):
            delivered[ages(start, min(start + temp.duration_min * MINUTE, replaced_at))] = temp.value
        for span in self._suspends(truly):
            delivered[ages(*span)] = 0
        return float((delivered - scheduled) @ self._left) / HOUR

    def _pump_records(self, truly: bool) -> list[tuple[int, Record]]:
        """Give the pump's records with their times, oldest first: as they were told, or as they truly were."""
        timed = {key: (told.time, told.record) for key, told in self.told.items() if not told.record.typed_at}
        if truly:
            records = [*(record for _, record in timed.values()), *self._shown.values()]
            timed = {record.key: (record.time, record) for record in records}
        return sorted(timed.values())

    def _suspends(self, truly: bool) -> list[tuple[float, float]]:
        """A suspend lasts until a resume or a delivery is told; or truly until its end, once later news is told."""
        records = self._pump_records(truly)
        spans = []
        for at, (start, record) in enumerate(records):
            if record.kind == SUSPEND:
                ends = (time for time, later in records[at:] if later.kind in (RESUME, TEMP, BOLUS))
                end: float = next(ends, math.inf)
                is_over = truly and record.end <= max(self._read_at, records[-1][0])
                spans.append((float(start), record.end if is_over else end))
        return spans


def _carbs_left(_: Record, age_s: int, grams: float) -> float:
    """The gut has two compartments in a row."""
    return grams * (1 + age_s / _GUT_PEAK_S) * math.exp(-age_s / _GUT_PEAK_S) if 0 <= age_s < _GUT_S else 0
