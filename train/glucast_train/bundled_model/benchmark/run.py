"""The whole benchmark: the trials, and the probes of the bundled model beside an earlier one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from glucast.events import DAY
from glucast.forecast import Forecast
from glucast.model.bundle import BUNDLED_MODEL, load_bundle
from glucast_evaluate.summary import scores_json
from glucast_train.bundled_model import cohort
from glucast_train.bundled_model.benchmark import peers, probes, scoring
from glucast_train.bundled_model.benchmark.scoring import Result, Span
from glucast_train.bundled_model.benchmark.trials import Plan, Trials, days_before_test, run_overdoses, run_trials

THIS = "This model"
EARLIER = "Earlier model"

_TIMED_S = 3 * DAY


class Probed(NamedTuple):
    """What is measured of one shipped bundle outside the trials. probes.py describes most of it.

    Attributes:
        size_mb: The size of its file.
        cpu_ms: The CPU time of a reading.
        fall_after_gap: Forecasts in mg/dL.
        fall_without_gap: Likewise.
        overdoses: The answers for each of the 21.
        simulated: Its result for the simulated person, if there is one.
    """

    size_mb: float
    cpu_ms: float
    fall_after_gap: Sequence[float]
    fall_without_gap: Sequence[float]
    overdoses: Sequence[Sequence[Forecast]]
    simulated: Result | None


class Findings(NamedTuple):
    """All that the report tells.

    Attributes:
        trials: Each person's result in each trial.
        probed: Of `THIS` model, and of the `EARLIER` one if there is one.
        peers_stopped: How each peer's training ended, in words.
    """

    trials: Trials
    probed: Mapping[str, Probed]
    peers_stopped: Mapping[str, str]


def run_benchmark(plan: Plan, simulated: Span | None = None) -> Findings:
    """Run the trials and the probes. `simulated` is the span of a simulated person whom oref0 loops."""
    trials = run_trials(plan)
    files = {THIS: BUNDLED_MODEL, EARLIER: plan.against} if plan.against else {THIS: BUNDLED_MODEL}
    models = [plan.load(file) for file in files.values()]
    events = days_before_test(plan.data, cohort.THE_21[0])
    times_ms = probes.cpu_ms_a_reading(models, [each for each in events if each.arrival < events[0].arrival + _TIMED_S])
    probed = {}
    for (title, file), model, cpu_ms in zip(files.items(), models, times_ms):
        probed[title] = Probed(
            size_mb=file.stat().st_size / 1e6,
            cpu_ms=cpu_ms,
            fall_after_gap=probes.fall_forecasts(model, after_gap=True),
            fall_without_gap=probes.fall_forecasts(model, after_gap=False),
            overdoses=run_overdoses(plan, file),
            simulated=scoring.score_span(model, simulated) if simulated else None,
        )
    peer_files = plan.models.on_equal_terms
    return Findings(trials, probed, {name: peers.how_it_stopped(load_bundle(peer_files[name])) for name in peers.PEERS})


def trials_json(plan: Plan) -> dict[str, Any]:
    """Run the trials, and give each person's scores in each, with the file of the bundle that they started from."""
    figures: dict[str, Any] = {}
    for trial, people in run_trials(plan).items():
        figures[trial] = {
            name: {
                **scores_json(result.scores),
                "bundle": str(plan.trials_of(name)[trial].file),
                "by_threshold": {f"{threshold:g}": lows.as_json() for threshold, lows in result.by_threshold.items()},
            }
            for name, result in people.items()
        }
    return figures
