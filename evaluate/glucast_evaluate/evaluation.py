"""One person's evaluation: the forecasts of a span, their scores, and what a reader must know about them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from glucast.events import Event
from glucast.forecast import STEP_MIN, Forecast, Status, check_horizon
from glucast.forecaster import Forecaster
from glucast.model.bundle import Bundle
from glucast.trace import Trace
from glucast_evaluate.metrics.scores import HORIZONS_MIN, Scores, score_answers
from glucast_evaluate.protocol import challenge
from glucast_evaluate.protocol.overlap import knows_person, overlap_warning
from glucast_evaluate.protocol.pairs import ForecastTable, Pairs
from glucast_evaluate.protocol.split import TEST_DAYS, split
from glucast_evaluate.protocol.targets import real_readings

_NOTABLE_SHARE = 0.2  # with more of the points in trouble, the scores say more about the trace than the model


@dataclass(frozen=True)
class Evaluation:
    """The forecasts and scores of one person over one span.

    Attributes:
        trace: The person's whole trace, of which the span is a part.
        answers: What the model said at each reading of the span, at every 5-minute step of its curve.
        pairs: The scored points by minutes ahead, at every step that has one.
        scores: The scores, at just the horizons that were asked for.
        by_challenge_rules: Whether the span is an OhioT1DM test file, and so was scored by `protocol/challenge.py`.
        bundle: The model that made the forecasts, where that is known.
        adapted: Whether the model was allowed to learn about the person during the span.
        left_out: A sentence on a part that was asked for and could not be scored, such as oref0's curves.
    """

    trace: Trace
    answers: ForecastTable
    pairs: Mapping[int, Pairs]
    scores: Scores
    by_challenge_rules: bool
    bundle: Bundle | None = None
    adapted: bool = True
    left_out: str | None = None

    @property
    def person(self) -> str:
        """The person's name for a message, even where the trace has none."""
        return self.trace.person or "the trace"

    @property
    def trained_on_person(self) -> bool | None:
        """Whether the model was trained on any of this person's days, or None if the model is not known."""
        return None if self.bundle is None else knows_person(self.bundle, self.trace)

    @property
    def online(self) -> bool:
        """Whether the model went on fitting itself to the person while it was scored."""
        return self.adapted and self.bundle is not None and self.bundle.adaptation is not None

    @property
    def overlap_warning(self) -> str | None:
        """A warning if the model was trained on readings that are scored here."""
        return overlap_warning(self.bundle, self.trace, self.answers.readings) if self.bundle else None

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each reason why the scores may mislead, with the person's name before it and no full stop."""
        reasons = (
            self.overlap_warning,
            self._challenge_warning(),
            self._points_warning(),
            self._pump_warning(),
            self.left_out,
        )
        return tuple(f"{self.person}: {reason}" for reason in reasons if reason)

    def _challenge_warning(self) -> str | None:
        published = challenge.published_points(self.trace)
        if published is None:
            return None
        if not self.by_challenge_rules:
            return "this span is not the test file, so the scores do not follow the challenge's rules"
        for horizon in self.scores.horizons.values():
            if horizon.points != published:
                return (
                    f"{horizon.points:,} points were scored where the challenge has {published:,}, "
                    "so the scores do not compare"
                )
        return None

    def _points_warning(self) -> str | None:
        if not self.scores.horizons:
            return "nothing was scored, as no two readings of the span lie a horizon apart"
        share = max(horizon.refused / horizon.points for horizon in self.scores.horizons.values())
        if share <= _NOTABLE_SHARE:
            return None
        return f"{share:.0%} of the points had no forecast, and count as persistence"

    def _pump_warning(self) -> str | None:
        """A data set's pump records can end before its CGM's."""
        share = self.scores.statuses.get(Status.STALE_PUMP, 0) / max(len(self.answers.readings.times), 1)
        if share <= _NOTABLE_SHARE:
            return None
        return f"the insulin records had stopped at {share:.0%} of the readings, so the model did without recent doses"


def evaluate(
    forecaster: Forecaster,
    trace: Trace,
    test_days: float | None = TEST_DAYS,
    horizons_min: Sequence[int] = HORIZONS_MIN,
    *,
    adapt: bool = True,
) -> Evaluation:
    """Feed a forecaster the whole trace, as a rig would have, and score its forecasts in the test span.

    Args:
        forecaster: One that has seen no event yet.
        trace: One person's events.
        test_days: The length of the test span, as `split` takes it. None scores the whole trace.
        horizons_min: The horizons to score, each a multiple of 5 minutes.
        adapt: If False, the forecaster stops learning about the person when the test span starts.

    Raises:
        GlucastError: The trace cannot be split, or a horizon is not a step of the forecaster's curve.
    """
    start = None if test_days is None else split(trace, test_days).test_start
    events = iter(trace.events) if adapt else _stop_adapting_at(start, forecaster, trace.events)
    forecasts = forecaster.run(events, since=_first_origin(trace, start, forecaster.horizon_min))
    evaluation = evaluate_forecasts(forecasts, trace, start, horizons_min=horizons_min, bundle=forecaster.bundle)
    return replace(evaluation, adapted=adapt)


def evaluate_forecasts(
    forecasts: Iterable[Forecast],
    trace: Trace,
    start: int | None = None,
    end: int | None = None,
    horizons_min: Sequence[int] = HORIZONS_MIN,
    bundle: Bundle | None = None,
) -> Evaluation:
    """Score forecasts from any source, such as those that came back from a daemon.

    Args:
        forecasts: They are read once, and not kept. A reading that none of them answers is scored as persistence.
        trace: The events that they were made from.
        start: The span's start in seconds since 1970, or None for the trace's.
        end: The first second after the span, or None for the trace's end.
        horizons_min: The horizons to score, each a multiple of 5 minutes.
        bundle: The model behind the forecasts, so that an overlap with its training span can be told.

    Raises:
        GlucastError: A horizon is not a step of the forecasts' curves.
    """
    curve_min, forecasts = _peek_curve_length(iter(forecasts), if_all_refused_min=max(horizons_min))
    for minutes in horizons_min:
        check_horizon(minutes, curve_min)
    steps_min = range(STEP_MIN, curve_min + 1, STEP_MIN)
    readings = real_readings(trace).within(_first_origin(trace, start, curve_min), end)
    answers = ForecastTable.collect(forecasts, readings, steps_min)

    by_challenge_rules = challenge.applies(trace, start)
    if start is not None and by_challenge_rules:
        points = challenge.scored_points(trace, start).within(end=end)
        every_step = [challenge.pair_points(answers, points, minutes) for minutes in steps_min]
        answers = answers.since(start)  # the earlier ones served only to predict the first points
    else:
        every_step = [answers.pairs(minutes) for minutes in steps_min]

    pairs = {step.horizon_min: step for step in every_step if len(step.truth)}
    scores = score_answers(answers, [pairs[minutes] for minutes in horizons_min if minutes in pairs])
    return Evaluation(
        trace=trace,
        answers=answers,
        pairs=pairs,
        scores=scores,
        by_challenge_rules=by_challenge_rules,
        bundle=bundle,
    )


def _first_origin(trace: Trace, start: int | None, horizon_min: int) -> int | None:
    """Give the time from which forecasts are needed, which under the challenge's rules is before the span."""
    if start is not None and challenge.applies(trace, start):
        return challenge.first_origin(trace, start, horizon_min)
    return start


def _stop_adapting_at(start: int | None, forecaster: Forecaster, events: Iterable[Event]) -> Iterator[Event]:
    """Pass the events on, and switch the forecaster's learning off just before it gets the span's first reading."""
    for event in events:
        if start is None or (event.is_reading and event.arrival >= start):
            forecaster.adapt = False
        yield event


def _peek_curve_length(forecasts: Iterator[Forecast], if_all_refused_min: int) -> tuple[int, Iterable[Forecast]]:
    """Give how many minutes the first curve reaches, and all of the forecasts again."""
    seen = []
    for forecast in forecasts:
        seen.append(forecast)
        if forecast.values:
            return len(forecast.values) * STEP_MIN, chain(seen, forecasts)
    return if_all_refused_min, seen
