"""Which model is run on which span of whom. Each result is kept in the cache, so a run that was stopped goes on."""

from __future__ import annotations

import pickle
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Callable, NamedTuple, TypeVar

import glucast
import glucast_evaluate
from glucast.events import DAY, Event
from glucast.files import replacing
from glucast.forecast import Forecast
from glucast.model.bundle import BUNDLED_MODEL, load_bundle
from glucast.model.loaded_model import LoadedModel
from glucast.trace import Trace
from glucast_evaluate.protocol import benchmark, outside
from glucast_evaluate.protocol.split import split
from glucast_train.bundled_model import cohort, warning
from glucast_train.bundled_model.benchmark import batched, folds, peers, probes, scoring
from glucast_train.bundled_model.benchmark.scoring import Result, Span
from glucast_train.options import TrainingOptions
from glucast_train.pipeline import personalise
from glucast_train.processes import map_in_processes
from glucast_train.progress import progress

# The trials that the report picks out by name. These are keys of the JSON.
OUTSIDE = "outside person"
OUTSIDE_AGAINST = "outside person, earlier model"
SHIPPED = "as it ships"
NEW = "new person"
FIRST_DAY = "new person, first day"
EQUAL_TERMS = "equal terms"

_PROBED_S = 10 * DAY  # before the test span

_Kept = TypeVar("_Kept")


def on_equal_terms(model: str, is_outside: bool) -> str:
    """Name the trial of one of `Models.on_equal_terms`, on the outside people or on the 21."""
    return f"{EQUAL_TERMS}, {model}, {'outside person' if is_outside else 'known person'}"


class Trial(NamedTuple):
    """One run for one person: a model's file, what is cut from their trace, and whether it is first personalised."""

    file: Path
    cut: Callable[[Trace], Span]
    is_personalised: bool = False


@dataclass(frozen=True)
class Plan:
    """What a run of the benchmark has to work with.

    Attributes:
        data: The folder that holds the four data sets.
        cache: Where models and results are kept.
        models: The models that were trained for it.
        against: An earlier model, which never saw the outside people, or None.
        is_full: Whether to add the slow trials: personalised models, and a 15-minute sensor.
    """

    data: Path
    cache: Path
    models: folds.Models
    against: Path | None = None
    is_full: bool = False

    def trials_of(self, name: str) -> dict[str, Trial]:
        """Give one person's trials, by name."""
        unseen = self.models.without[name]
        is_outside = name in outside.EVERYONE
        test = scoring.first_days if is_outside else scoring.last_days
        if is_outside:
            trials = {OUTSIDE: Trial(unseen, test)}
            if self.against:
                trials[OUTSIDE_AGAINST] = Trial(self.against, test)
        else:
            trials = {
                SHIPPED: Trial(BUNDLED_MODEL, test),
                NEW: Trial(unseen, test),
                "new person, CGM alone": Trial(unseen, scoring.cgm_alone),
                FIRST_DAY: Trial(unseen, scoring.first_day),
            }
            if self.is_full:
                trials["new person, 15-minute CGM"] = Trial(unseen, scoring.slow_sensor)
                trials["personalised"] = Trial(BUNDLED_MODEL, test, is_personalised=True)
                trials["new person, personalised"] = Trial(unseen, test, is_personalised=True)
        for model, file in self.models.on_equal_terms.items():
            trials[on_equal_terms(model, is_outside)] = Trial(file, test)
        return trials

    def load(self, file: Path) -> LoadedModel:
        """Load a model once in each process. One that was trained for the benchmark gets today's constants."""
        return _load(file, is_retuned=file not in (BUNDLED_MODEL, self.against))


Trials = Mapping[str, Mapping[str, Result]]  # by trial, then by person


def run_trials(plan: Plan) -> Trials:
    """Run every trial for every scored person, on all cores."""
    names = [*outside.EVERYONE, *cohort.THE_21]
    with progress("scores", len(names), show=True) as advance:
        by_person = map_in_processes(partial(_run_person, plan), names, advance)
    by_trial: dict[str, dict[str, Result]] = {}
    for name, results in zip(names, by_person):
        for trial, result in results.items():
            by_trial.setdefault(trial, {})[name] = result
    return by_trial


def run_overdoses(plan: Plan, file: Path) -> list[list[Forecast]]:
    """Give `probes.overdose_answers` of one model for each of the 21, on all cores."""
    with progress("overdoses", len(cohort.THE_21), show=True) as advance:
        return map_in_processes(partial(_overdose_person, plan, file), cohort.THE_21, advance)


def days_before_test(data: Path, name: str) -> Sequence[Event]:
    """Give the events of the ten days before the test span of one of the 21."""
    trace = read_person(data, name)
    end = split(trace).test_start
    return [event for event in trace.events if end - _PROBED_S <= event.arrival < end]


def read_person(data: Path, name: str) -> Trace:
    """Read all the days of a scored person, their test among them."""
    return (outside if name in outside.EVERYONE else benchmark).read_person(data, name)


def _run_person(plan: Plan, name: str) -> dict[str, Result]:
    read_once = cache(partial(read_person, plan.data, name))
    return {title: _run_trial(plan, name, trial, read_once) for title, trial in plan.trials_of(name).items()}


def _run_trial(plan: Plan, name: str, trial: Trial, read: Callable[[], Trace]) -> Result:
    model = plan.load(trial.file)

    def run() -> Result:
        span = trial.cut(read())
        if trial.is_personalised:
            return scoring.score_span(LoadedModel(personalise(model.bundle, [span.trace], TrainingOptions())), span)
        return scoring.score_span(model, span)

    tuning = f"-personalised-{folds.training_checksum()}" if trial.is_personalised else ""
    return _keep(plan, model, f"{name}-{trial.cut.__name__}{tuning}", run)


def _overdose_person(plan: Plan, file: Path, name: str) -> list[Forecast]:
    model = plan.load(file)
    key = f"{name}-overdoses-{zlib.crc32(Path(probes.__file__).read_bytes()):08x}"
    return _keep(plan, model, key, lambda: probes.overdose_answers(model, days_before_test(plan.data, name)))


def _keep(plan: Plan, model: LoadedModel, key: str, compute: Callable[[], _Kept]) -> _Kept:
    """Compute something once for a model, and for the code that reads, forecasts and scores."""
    path = plan.cache / f"scores-{_scoring_checksum()}" / model.bundle.identity / f"{key}.pickle"
    if not path.exists():
        computed = compute()
        with replacing(path, "wb") as file:
            pickle.dump(computed, file)
    return pickle.loads(path.read_bytes())


@cache
def _scoring_checksum() -> str:
    evaluate = Path(glucast_evaluate.__file__).parent
    sources = [
        *sorted(Path(glucast.__file__).parent.rglob("*.py")),
        *sorted(evaluate.glob("metrics/*.py")),
        *sorted(evaluate.glob("protocol/*.py")),
        evaluate / "evaluation.py",
        *map(Path, (__file__, scoring.__file__, batched.__file__, warning.__file__)),
    ]
    return f"{zlib.crc32(b''.join(source.read_bytes() for source in sources)):08x}"


@cache
def _load(file: Path, is_retuned: bool) -> LoadedModel:
    return LoadedModel(peers.with_chosen_constants(file) if is_retuned else load_bundle(file))
