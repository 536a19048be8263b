"""The bundled model's scores on the 21 people: personalised, and for people whom it has never seen."""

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
from glucast_train.options import Options
from glucast_train.personal import cohort
from glucast_train.personal.episodes import every_15_minutes
from glucast_train.personal.examples import Person
from glucast_train.personal.fit import bundled, fitted, personalise_to, prepared

FOLDS = 5
PERSONALISED, NEW, FIRST_DAY = "personalised", "new person", "new person, first day"
Trials = Mapping[str, Mapping[str, Scores]]  # by trial, then by person


def run(data: Path, cache: Path) -> Trials:
    """The folds' models are kept, so a run that was stopped goes on from them."""
    folder = cache / load_bundle().identity
    folder.mkdir(parents=True, exist_ok=True)
    missing = [fold for fold in range(FOLDS) if not _fold_path(folder, fold).exists()]
    if missing:
        cohort.for_each("folds", partial(_fit_fold, cohort.people(data), folder), missing)
    by_person = cohort.for_each("scores", partial(_trials, data, folder), cohort.SCORED)
    return {trial: {name: trials[trial] for name, trials in by_person.items()} for trial in by_person[cohort.SCORED[0]]}


def _fold_path(folder: Path, fold: int) -> Path:
    return folder / f"fold-{fold}.glucast"


def _fit_fold(everyone: Mapping[str, Person], folder: Path, fold: int) -> None:
    """The bundled model's recipe, without every fifth person."""
    others = [person for name, person in everyone.items() if name not in cohort.SCORED[fold::FOLDS]]
    bundled(fitted(others, Options(), load_bundle().output_min), others, Options()).save(_fold_path(folder, fold))


def _trials(data: Path, folder: Path, name: str) -> dict[str, Scores]:
    trace, known = cohort.trace_of(data, name), load_bundle()
    unknown = load_bundle(_fold_path(folder, cohort.SCORED.index(name) % FOLDS))
    person = prepared([trace], Options(), known.curve, retold=False)
    readings = tuple(event for event in trace.events if event.kind is Kind.GLUCOSE)
    return {
        PERSONALISED: _last_days(personalise_to(known, person, Options()), trace),
        "new person, personalised": _last_days(personalise_to(unknown, person, Options()), trace),
        NEW: _last_days(unknown, trace),
        "new person, CGM alone": _last_days(unknown, replace(trace, events=readings)),
        "new person, 15-minute CGM": _last_days(unknown, replace(trace, events=tuple(every_15_minutes(trace.events)))),
        FIRST_DAY: _first_day(unknown, trace),
    }


def _last_days(bundle: Bundle, trace: Trace) -> Scores:
    return evaluate(Forecaster(bundle, horizon_min=60), trace).scores


def _first_day(bundle: Bundle, trace: Trace) -> Scores:
    start = int(real_readings(trace).times[0])
    events = (event for event in trace.events if start <= event.arrival < start + DAY)
    return evaluate_forecasts(Forecaster(bundle, horizon_min=60).run(events), trace, start, start + DAY).scores
