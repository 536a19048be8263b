"""The bundled model's scores on the 21 people: personalised, and for people whom it has never seen.

The bundled model has learned from all of them. So for the trials of a new person, the people are dealt into five
folds, and each fold is scored with a model that is trained in the same way without it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from glucast.events import DAY, Kind
from glucast.forecaster import Forecaster
from glucast.model.bundle import Bundle, load_bundle
from glucast.trace import Trace
from glucast_evaluate.evaluation import evaluate, evaluate_forecasts
from glucast_evaluate.metrics.scores import Scores
from glucast_evaluate.protocol.targets import real_readings
from glucast_train.bundled_model import cohort
from glucast_train.data.augmentation import every_15_minutes
from glucast_train.data.people import PersonData
from glucast_train.options import TrainingOptions
from glucast_train.pipeline import personalise, train_on
from glucast_train.processes import map_in_processes
from glucast_train.progress import progress

FOLDS = 5
_HORIZON_MIN = 60

# The trials that the report picks out by name.
PERSONALISED = "personalised"
NEW = "new person"
FIRST_DAY = "new person, first day"

Trials = Mapping[str, Mapping[str, Scores]]  # by trial, then by person


def run_benchmark(data: Path, cache: Path) -> Trials:
    """Run every trial for every scored person, on all cores.

    Args:
        data: The folder that holds azt1d and t1d-uom.
        cache: Where the folds' models are kept, so that a run that was stopped goes on from them.
    """
    folder = cache / load_bundle().identity
    folder.mkdir(parents=True, exist_ok=True)
    missing_folds = [fold for fold in range(FOLDS) if not _fold_path(folder, fold).exists()]
    if missing_folds:
        everyone = cohort.load_cohort(data)
        with progress("folds", len(missing_folds), show=True) as advance:
            map_in_processes(partial(_train_fold, everyone, folder), missing_folds, advance)
    with progress("scores", len(cohort.THE_21), show=True) as advance:
        by_person = map_in_processes(partial(_run_trials, data, folder), cohort.THE_21, advance)

    by_trial: dict[str, dict[str, Scores]] = {}
    for name, trials in zip(cohort.THE_21, by_person):
        for trial, scores in trials.items():
            by_trial.setdefault(trial, {})[name] = scores
    return by_trial


def _fold_path(folder: Path, fold: int) -> Path:
    return folder / f"fold-{fold}.glucast"


def _train_fold(everyone: Mapping[str, PersonData], folder: Path, fold: int) -> None:
    left_out = cohort.THE_21[fold::FOLDS]
    others = [person for name, person in everyone.items() if name not in left_out]
    train_on(others, TrainingOptions()).save(_fold_path(folder, fold))


def _run_trials(data: Path, folder: Path, name: str) -> dict[str, Scores]:
    trace = cohort.read_member(data, name)[0]
    cgm_alone = replace(trace, events=tuple(event for event in trace.events if event.kind is Kind.GLUCOSE))
    slow_sensor = replace(trace, events=tuple(every_15_minutes(trace.events)))
    bundled = load_bundle()
    without_them = load_bundle(_fold_path(folder, cohort.THE_21.index(name) % FOLDS))
    return {
        PERSONALISED: _score_test_span(personalise(bundled, [trace], TrainingOptions()), trace),
        "new person, personalised": _score_test_span(personalise(without_them, [trace], TrainingOptions()), trace),
        NEW: _score_test_span(without_them, trace),
        "new person, CGM alone": _score_test_span(without_them, cgm_alone),
        "new person, 15-minute CGM": _score_test_span(without_them, slow_sensor),
        FIRST_DAY: _score_first_day(without_them, trace),
    }


def _score_test_span(bundle: Bundle, trace: Trace) -> Scores:
    return evaluate(Forecaster(bundle, horizon_min=_HORIZON_MIN), trace).scores


def _score_first_day(bundle: Bundle, trace: Trace) -> Scores:
    start = int(real_readings(trace).times[0])
    end = start + DAY
    events = (event for event in trace.events if start <= event.arrival < end)
    forecasts = Forecaster(bundle, horizon_min=_HORIZON_MIN).run(events)
    return evaluate_forecasts(forecasts, trace, start, end).scores
