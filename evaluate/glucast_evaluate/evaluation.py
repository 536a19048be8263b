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
from glucast_evaluate.protocol.pairs import Answers, Pairs
from glucast_evaluate.protocol.split import TEST_DAYS, split
from glucast_evaluate.protocol.targets import real_readings

_NOTABLE_SHARE = 0.2  # with more of the points in trouble, the scores say more about the trace than the model


@dataclass(frozen=True)
class Evaluation:
    trace: Trace
    answers: Answers  # at every step of the forecasts
    pairs: Mapping[int, Pairs]  # by minutes, at every step that has a point to score
    scores: Scores
    by_challenge_rules: bool
    bundle: Bundle | None = None
    adapted: bool = True  # during the span, if the model can
    left_out: str | None = None  # a part that was asked for and could not be scored, and why

    @property
    def person(self) -> str:
        return self.trace.person or "the trace"

    @property
    def trained_on_person(self) -> bool | None:
        return None if self.bundle is None else knows_person(self.bundle, self.trace)

    @property
    def online(self) -> bool:
        """Whether the model went on fitting itself to the person while it was scored."""
        return self.adapted and self.bundle is not None and self.bundle.adaptation is not None

    @property
    def overlap_warning(self) -> str | None:
        return overlap_warning(self.bundle, self.trace, self.answers.readings) if self.bundle else None

    @property
    def warnings(self) -> tuple[str, ...]:
        found = (self.overlap_warning, self._challenge_warning, self._points_warning, self._pump_warning, self.left_out)
        return tuple(f"{self.person}: {text}" for text in found if text)

    @property
    def _pump_warning(self) -> str | None:
        """A data set's pump records can end before its CGM's."""
        share = self.scores.statuses.get(Status.STALE_PUMP, 0) / max(len(self.answers.readings.times), 1)
        if share <= _NOTABLE_SHARE:
            return None
        return f"the insulin records had stopped at {share:.0%} of the readings, so the model did without recent doses"

    @property
    def _challenge_warning(self) -> str | None:
        published = challenge.published_points(self.trace)
        if published is None:
            return None
        if not self.by_challenge_rules:
            return "this span is not the test file, so the scores do not follow the challenge's rules"
        counts = [scores.points for scores in self.scores.horizons.values() if scores.points != published]
        if not counts:
            return None
        return f"{counts[0]:,} points were scored where the challenge has {published:,}, so the scores do not compare"

    @property
    def _points_warning(self) -> str | None:
        if not self.scores.horizons:
            return "nothing was scored, as no two readings of the span lie a horizon apart"
        share = max(scores.refused / scores.points for scores in self.scores.horizons.values())
        return (
            f"{share:.0%} of the points had no forecast, and count as persistence" if share > _NOTABLE_SHARE else None
        )


def evaluate(
    forecaster: Forecaster,
    trace: Trace,
    test_days: float | None = TEST_DAYS,
    horizons_min: Sequence[int] = HORIZONS_MIN,
    *,
    adapt: bool = True,
) -> Evaluation:
    """Feed a fresh forecaster the whole trace, and score its test span; with no `test_days`, all of it.

    Without `adapt`, the forecaster stops learning about the person when the test span starts.
    """
    start = None if test_days is None else split(trace, test_days).test_start
    events = iter(trace.events) if adapt else _until_frozen(forecaster, trace.events, start)
    forecasts = forecaster.run(events, since=_first_origin(trace, start, forecaster.horizon_min))
    return replace(evaluate_forecasts(forecasts, trace, start, None, horizons_min, forecaster.bundle), adapted=adapt)


def evaluate_forecasts(
    forecasts: Iterable[Forecast],
    trace: Trace,
    start: int | None = None,
    end: int | None = None,
    horizons_min: Sequence[int] = HORIZONS_MIN,
    bundle: Bundle | None = None,
) -> Evaluation:
    """Score forecasts from any source over the span from `start` up to `end`."""
    longest_min, forecasts = _longest_horizon(iter(forecasts), max(horizons_min))
    for minutes in horizons_min:
        check_horizon(minutes, longest_min)
    steps_min = range(STEP_MIN, longest_min + 1, STEP_MIN)
    readings = real_readings(trace).within(_first_origin(trace, start, longest_min), end)
    answers = Answers.collect(forecasts, readings, steps_min)
    by_challenge_rules = challenge.applies(trace, start)
    if start is not None and by_challenge_rules:
        points = challenge.scored_points(trace, start).within(end=end)
        every_step = [challenge.pairs(answers, points, minutes) for minutes in steps_min]
        answers = answers.since(start)
    else:
        every_step = [answers.pairs(minutes) for minutes in steps_min]
    pairs = {step.horizon_min: step for step in every_step if len(step.truth)}
    scores = score_answers(answers, [pairs[minutes] for minutes in horizons_min if minutes in pairs])
    return Evaluation(trace, answers, pairs, scores, by_challenge_rules, bundle)


def _first_origin(trace: Trace, start: int | None, horizon_min: int) -> int | None:
    if start is not None and challenge.applies(trace, start):
        return challenge.first_origin(trace, start, horizon_min)
    return start


def _until_frozen(forecaster: Forecaster, events: Iterable[Event], start: int | None) -> Iterator[Event]:
    for event in events:
        if start is None or (event.is_reading and event.arrival >= start):
            forecaster.adapt = False
        yield event


def _longest_horizon(forecasts: Iterator[Forecast], if_all_refused_min: int) -> tuple[int, Iterable[Forecast]]:
    """How far the forecasts reach, and the forecasts again."""
    seen = []
    for forecast in forecasts:
        seen.append(forecast)
        if forecast.values:
            return len(forecast.values) * STEP_MIN, chain(seen, forecasts)
    return if_all_refused_min, seen
