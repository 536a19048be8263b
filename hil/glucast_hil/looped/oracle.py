"""The right insulin and carbs on board, by what the sources have reported. It uses none of glucast's therapy code.

The simulator knows which treatment each row stands for, so nothing has to be matched. The rules are these:

- A treatment counts once if any source has reported it, and otherwise not at all.
- What was reported stays so, through holes in a history, restarts and the removal of its source.
- Of a typed row, the newest version that any source has reported counts. A deletion is a version, and the carb history
  reports it by being fetched again without the row.
- A treatment counts from its true time once any source has given that time.
- A temp runs until its end or the next reported temp, and a suspend until the next reported resume or delivery.
- The basal schedule follows the pump's clock. Once a journey is reported, the schedule moves at the time of it.
- An absurd meal and a row that is dated far ahead stand for no treatment, and count for nothing.

In the cases below the sources leave the value open, so anything between the two answers is right:

    the case                                                    one answer               the other
    a treatment that has only ever been misdated                its last given date      its true time
    a square bolus whose end was not reported                   the amount reported      the amount delivered
    a temp, suspend or resume that only the pump's state shows  without it               with it, at its true time
    a deleted upload that the pump's log never showed           without it               with it
    negative carbs                                              from their own time      from the meal's time

At the time t, with the basal integral taken second by second:

    IOB = sum over boluses of dose * I(t - start)  +  integral of (delivered rate - scheduled rate)(s) * I(t - s) ds
    COB = sum over meals of grams * C(t - start)

I is the share of insulin left on oref0's exponential curve. For the age a, the peak p and the duration of action d:

    tau = p (1 - p/d) / (1 - 2p/d)        r = 2 tau / d        S = 1 / (1 - r + (1 + r) exp(-d/tau))
    I(a) = 1 - S (1 - r) ((a^2 / (tau d (1 - r)) - a/tau - 1) exp(-a/tau) + 1)

C is the share of carbs left in a gut of two compartments in a row, whose outflow peaks at q:

    C(a) = (1 + a/q) exp(-a/q)
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glucast.events import DAY, HOUR, MINUTE
from glucast_hil.looped.ground_truth import BOLUS, CARBS, RESUME, SUSPEND, TEMP, Document, TrueTreatment
from glucast_hil.looped.source_contents import PumpState, PumpZone, ReportedTreatment, SourceContents

_INSULIN_PEAK_S = 75 * MINUTE
_GUT_PEAK_S = 40 * MINUTE
_GUT_EMPTY_S = 6 * HOUR
_MEMORY_S = 18 * HOUR  # longer than any insulin acts, even if it is dated hours early


class OnBoardRange(NamedTuple):
    """The least and the most that may rightly be said to be on board, in U or in g."""

    low: float
    high: float

    @property
    def width(self) -> float:
        """How far the sources leave the amount open."""
        return self.high - self.low

    def error_of(self, value: float) -> float:
        """Give how far a value lies outside the range."""
        return max(self.low - value, value - self.high, 0)

    def __str__(self) -> str:
        return f"{self.low:.2f}" if self.width < 0.005 else f"{self.low:.2f} to {self.high:.2f}"


@dataclass
class KnownTreatment:
    """What all the reports of one treatment add up to.

    Attributes:
        truth: The newest version that a source has reported.
        time: The true time once any source has given it. Until then it is the last one given, where the pump's log
            counts for more than the site.
        value: The largest amount reported, since a square bolus grows.
        in_pump_log: Whether the pump's own history has shown it.
        deleted: Whether its upload has been deleted from the site.
    """

    truth: TrueTreatment
    time: int
    value: float
    in_pump_log: bool = False
    deleted: bool = False


class _DatedTreatment(NamedTuple):
    time: int  # as reported, or the true one
    truth: TrueTreatment


class _SuspendSpan(NamedTuple):
    start: float
    end: float


class Oracle:
    """Collects what the sources report, and says what a right daemon may conclude from that.

    Args:
        profile: oref0's profile, for the duration of insulin action and the basal schedule.

    Attributes:
        known: The recent treatments that have been reported, by their keys.
    """

    def __init__(self, profile: Document) -> None:
        self.known: dict[int, KnownTreatment] = {}
        self._insulin_left = _tabulate_insulin_left(profile["dia"] * HOUR)  # by age in seconds
        self._schedule = np.empty(DAY)  # U/h, by the second of the pump's day
        for slot in profile["basalprofile"]:
            self._schedule[slot["minutes"] * MINUTE :] = slot["rate"]
        self._zones: Sequence[PumpZone] = ()
        # The temp basals and suspends that the pump's state has shown. A state does not say when they began.
        self._seen_in_state: dict[int, TrueTreatment] = {}
        self._newest_state = PumpState(time=0, temp=None, suspend=None)

    def observe(self, contents: SourceContents, now: int) -> None:
        """Take in all that a source held at a poll."""
        for report in contents.pump_log:
            self._merge_report(report, now, in_pump_log=True)
        for report in contents.site_treatments:
            self._merge_report(report, now, in_pump_log=False)
        if len(contents.zones) > len(self._zones):
            self._zones = contents.zones
        state = contents.pump_state
        if state:
            for treatment in (state.suspend, state.temp):
                if treatment:
                    self._seen_in_state[treatment.key] = treatment
            if state.time > self._newest_state.time:
                self._newest_state = state
        self._forget_before(now - _MEMORY_S)

    def iob(self, time: int) -> OnBoardRange:
        """Give the U on board at a time, net of scheduled basal."""
        boluses = self._sum_on_board(BOLUS, time)
        basal_as_reported = self._net_basal(time, by_truth=False)
        basal_in_truth = self._net_basal(time, by_truth=True)
        return OnBoardRange(
            low=boluses.low + min(basal_as_reported, basal_in_truth),
            high=boluses.high + max(basal_as_reported, basal_in_truth),
        )

    def cob(self, time: int) -> OnBoardRange:
        """Give the g on board at a time."""
        carbs = self._sum_on_board(CARBS, time)
        return OnBoardRange(max(carbs.low, 0), max(carbs.high, 0))

    def suspended(self, now: int) -> set[bool]:
        """Give the right answers to whether the pump is suspended. Both are right if its log and its state disagree."""
        answers = {self._newest_state.suspend is not None}
        for by_truth in (False, True):
            answers.add(any(span.start <= now < span.end for span in self._suspend_spans(by_truth)))
        return answers

    def unlogged_since(self) -> int | None:
        """Give the start of the first temp basal that the pump's state has shown past the end of its log."""
        log_end = max((known.truth.time for known in self.known.values() if known.truth.is_from_pump), default=0)
        starts = [seen.time for seen in self._seen_in_state.values() if seen.kind == TEMP and seen.time > log_end]
        return min(starts, default=None)

    def _merge_report(self, report: ReportedTreatment, now: int, in_pump_log: bool) -> None:
        truth = report.truth
        if max(report.time, truth.end) <= now - _MEMORY_S:
            return
        known = self.known.get(truth.key)
        if known is None or truth.version > known.truth.version:
            self.known[truth.key] = KnownTreatment(
                truth, report.time, report.value, in_pump_log=in_pump_log, deleted=report.deleted
            )
        elif truth.version == known.truth.version:
            date_counts = in_pump_log or not known.in_pump_log or report.time == truth.time
            if known.time != truth.time and date_counts:
                known.time = report.time
            known.value = max(known.value, report.value)
            known.in_pump_log |= in_pump_log
            known.deleted |= report.deleted

    def _forget_before(self, time: int) -> None:
        self.known = {key: known for key, known in self.known.items() if max(known.time, known.truth.end) > time}
        self._seen_in_state = {
            key: seen for key, seen in self._seen_in_state.items() if max(seen.time, seen.end) > time
        }

    def _sum_on_board(self, kind: str, time: int) -> OnBoardRange:
        """Add up the boluses or the meals, each with the least and the most that may be left of it."""
        low = 0.0
        high = 0.0
        for known in self.known.values():
            truth = known.truth
            if truth.kind != kind:
                continue
            as_reported = self._amount_left(truth, time - known.time, known.value)
            in_truth = self._amount_left(truth, time - truth.time, truth.given_by(math.inf))
            amounts = [as_reported, in_truth]
            if known.deleted and not known.in_pump_log:
                amounts.append(0)
            low += min(amounts)
            high += max(amounts)
        return OnBoardRange(low, high)

    def _amount_left(self, treatment: TrueTreatment, age_s: int, amount: float) -> float:
        """Give the g left of a meal or the U left of a bolus, of which `amount` was given in all."""
        if age_s < 0:
            return 0
        if treatment.kind == CARBS:
            return amount * (1 + age_s / _GUT_PEAK_S) * math.exp(-age_s / _GUT_PEAK_S) if age_s < _GUT_EMPTY_S else 0
        if not treatment.duration_min:
            return amount * self._insulin_left[age_s] if age_s < len(self._insulin_left) else 0
        rate_u_per_s = treatment.value / (treatment.duration_min * MINUTE)
        ran_s = round(amount / rate_u_per_s)
        return rate_u_per_s * self._insulin_left[max(age_s - ran_s, 0) : age_s].sum()

    def _net_basal(self, time: int, by_truth: bool) -> float:
        """Give the U on board from basal above the schedule. The arrays of rates are indexed by age in seconds."""

        def ages(start: float, end: float) -> slice:
            return slice(int(max(time - end, 0)), int(max(time - start, 0)))

        scheduled = np.zeros(len(self._insulin_left))
        for zone in self._zones:  # each later zone overwrites the time since it began
            since_start = scheduled[ages(zone.start, time)]
            latest_second_of_day = (time - 1 + zone.offset_h * HOUR) % DAY
            since_start[:] = self._schedule.take(latest_second_of_day - np.arange(len(since_start)))
        delivered = scheduled.copy()
        temps = [dated for dated in self._pump_treatments(by_truth) if dated.truth.kind == TEMP]
        replaced_at = [temp.time for temp in temps[1:]] + [time]
        for temp, latest_end in zip(temps, replaced_at):
            end = min(temp.time + temp.truth.duration_min * MINUTE, latest_end)
            delivered[ages(temp.time, end)] = temp.truth.value
        for span in self._suspend_spans(by_truth):
            delivered[ages(span.start, span.end)] = 0
        return float((delivered - scheduled) @ self._insulin_left) / HOUR

    def _pump_treatments(self, by_truth: bool) -> list[_DatedTreatment]:
        """Give the pump's treatments, oldest first.

        They have their reported times, or `by_truth` their true ones. Only then do those from a state count too.
        """
        from_pump = [known for known in self.known.values() if known.truth.is_from_pump]
        if not by_truth:
            return sorted(_DatedTreatment(known.time, known.truth) for known in from_pump)
        by_key = {known.truth.key: known.truth for known in from_pump}
        by_key.update(self._seen_in_state)
        return sorted(_DatedTreatment(truth.time, truth) for truth in by_key.values())

    def _suspend_spans(self, by_truth: bool) -> list[_SuspendSpan]:
        """Give the suspends, each of which lasts until the next reported resume or delivery.

        `by_truth`, a suspend lasts until its true end instead, once anything at or after that has been reported.
        """
        treatments = self._pump_treatments(by_truth)
        spans = []
        for position, suspend in enumerate(treatments):
            if suspend.truth.kind != SUSPEND:
                continue
            reported_until = max(self._newest_state.time, treatments[-1].time)
            if by_truth and suspend.truth.end <= reported_until:
                end = suspend.truth.end
            else:
                endings = (later.time for later in treatments[position:] if later.truth.kind in (RESUME, TEMP, BOLUS))
                end = next(endings, math.inf)
            spans.append(_SuspendSpan(suspend.time, end))
        return spans


def _tabulate_insulin_left(duration_s: int) -> np.ndarray:
    """Give I(a) for each second of age within the duration of action."""
    age = np.arange(duration_s)
    tau = _INSULIN_PEAK_S * (1 - _INSULIN_PEAK_S / duration_s) / (1 - 2 * _INSULIN_PEAK_S / duration_s)
    rise = 2 * tau / duration_s
    scale = 1 / (1 - rise + (1 + rise) * math.exp(-duration_s / tau))
    shape = (age**2 / (tau * duration_s * (1 - rise)) - age / tau - 1) * np.exp(-age / tau)
    return 1 - scale * (1 - rise) * (shape + 1)
