"""Runs a study's fits for each person, and keeps on disk those that finish, so that a study can be resumed."""

from __future__ import annotations

import hashlib
import json
import pickle
import re
import tempfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, Callable, NamedTuple

from glucast.errors import GlucastError
from glucast.files import replacing
from glucast.model.bundle import load_bundle
from glucast.trace import Trace
from glucast_train.models import find_model, settings_for
from glucast_train.options import NO_SETTINGS, Settings, TrainingOptions
from glucast_train.settings import SHAPE_SETTINGS, parse_setting
from glucast_train.studies.scoring import FitOutcome, Work, fit_and_score
from glucast_train.studies.workers import Job, Workers

FORMAT_VERSION = 1  # of a kept fit
_KEY_DIGITS = 12  # of the digest in a kept fit's file name

Result = Mapping[str, Any]  # JSON; a failed fit has an `error`
Results = Mapping[str, Mapping[str, Result]]  # by label, then by person


class Fit(NamedTuple):
    """One fit that a study asks for. It is made for each person apart.

    Attributes:
        label: Its name in the study's results.
        model: A name in `MODELS`.
        horizons_min: The horizons that are scored, in rising order.
        settings: What the experiment varies, which a user's settings cannot override.
        work: What a worker does for it.
        start: The `bundle` of an earlier result, to personalise.
        is_needed: Whether other fits depend on it, so that it runs whichever models were asked for.
    """

    label: str
    model: str
    horizons_min: tuple[int, ...] = (30, 60)
    settings: Settings = NO_SETTINGS
    work: Work = fit_and_score
    start: str | None = None
    is_needed: bool = False


class _PackedTrace(NamedTuple):
    pickled: bytes  # for the workers
    digest: str  # of all in the trace that decides a result


class _PlannedFit(NamedTuple):
    fit: Fit
    person: str
    options: TrainingOptions
    path: Path  # of its result


class Lab:
    """The people of a study, and the means to fit models to them.

    Args:
        traces: One trace for each person.
        options: The user's choices. Each of its settings goes to the models that have it.
        folder: Where finished fits are kept.
        workers: Where the fits run.
        models: If any are given, only their fits are run.
        say: Is told of the progress, a line at a time.

    Attributes:
        options: As given, with the settings parsed.
        finished: Every result so far, failures included, each with its `label` and `person`.

    Raises:
        GlucastError: No days are held out, or a model or a setting is unknown.
    """

    def __init__(
        self,
        traces: Sequence[Trace],
        options: TrainingOptions,
        folder: Path,
        workers: Workers,
        models: Collection[str] = (),
        say: Callable[[str], None] = lambda line: None,
    ) -> None:
        if not options.test_days > 0:
            raise GlucastError("a study scores on held-out days, so --test-days must be above 0")
        for model in models:
            find_model(model)
        settings = {name: parse_setting(name, value) for name, value in options.settings.items()}
        self.options = replace(options, settings=settings)
        self.finished: list[Result] = []
        self._traces = _pack_traces(traces)
        self._folder = folder
        self._workers = workers
        self._models = models
        self._say = say

    @property
    def people(self) -> list[str]:
        """Everybody's name. No two are the same."""
        return list(self._traces)

    def wants(self, model: str) -> bool:
        """Tell whether the user asked for this model's fits."""
        return not self._models or model in self._models

    def run(self, fits: Sequence[Fit], people: Sequence[str] = ()) -> Results:
        """Make each wanted fit for the given people, or for everybody, unless it is kept from an earlier run.

        Raises:
            GlucastError: The folder cannot be written. A fit that fails raises nothing: its result has an `error`.
        """
        fits = [fit for fit in fits if fit.is_needed or self.wants(fit.model)]
        # Person by person, so that a worker can use a person's rows again.
        plan = [self._plan(fit, person) for person in people or self.people for fit in fits]
        distinct = {planned.path: planned for planned in plan}  # two labels may stand for one fit
        results = {path: _read_kept(path) for path in distinct}
        missing = [planned for path, planned in distinct.items() if not results[path]]
        if len(missing) < len(results):
            self._say(f"{len(results) - len(missing)} of {len(results)} fits are kept in {self._folder}")
        results.update(self._run_missing(missing))

        by_label: dict[str, dict[str, Result]] = {}
        for planned in plan:
            result = {**results[planned.path], "label": planned.fit.label, "person": planned.person}
            if result.get("bundle"):
                result["bundle"] = str(_bundle_path(planned.path))
            by_label.setdefault(planned.fit.label, {})[planned.person] = result
            self.finished.append(result)
        return by_label

    def _run_missing(self, missing: Sequence[_PlannedFit]) -> dict[Path, Result]:
        if missing:
            _check_writable(self._folder)
            self._say(f"fitting {len(missing)}")
        results = {}
        for position, done in self._workers.run([self._job(planned) for planned in missing]):
            planned = missing[position]
            result = _keep(planned, done)
            results[planned.path] = result
            outcome = f"FAILED: {result['error']}" if "error" in result else f"{result['cpu_s']} s of CPU"
            self._say(f"[{len(results)}/{len(missing)}] {planned.person}, {planned.fit.label}: {outcome}")
        return results

    def _plan(self, fit: Fit, person: str) -> _PlannedFit:
        applicable = set(find_model(fit.model).settings)
        if fit.start:
            applicable -= set(SHAPE_SETTINGS)
        users_settings = {name: value for name, value in self.options.settings.items() if name in applicable}
        options = replace(
            self.options,
            model=fit.model,
            horizon_min=fit.horizons_min[-1],
            output_min=fit.horizons_min,
            settings={**users_settings, **fit.settings},
            progress=False,
        )
        key = _key(fit, options, self._traces[person])
        folder = self._folder / re.sub(r"[^\w-]+", "_", person)
        return _PlannedFit(fit, person, options, folder / f"{fit.model}-{key}.json")

    def _job(self, planned: _PlannedFit) -> Job:
        start = load_bundle(planned.fit.start) if planned.fit.start else None
        return Job(planned.fit.work, self._traces[planned.person].pickled, planned.options, start)


def _pack_traces(traces: Sequence[Trace]) -> dict[str, _PackedTrace]:
    packed: dict[str, _PackedTrace] = {}
    for number, trace in enumerate(traces, 1):
        name = trace.person or f"person-{number}"
        if trace.simulated and "simulated" not in name:
            name += " (simulated)"
        if name in packed:
            name += f" ({number})"
        packed[name] = _PackedTrace(pickle.dumps(trace), _digest(repr((trace.events, trace.test_start))))
    return packed


def _key(fit: Fit, options: TrainingOptions, trace: _PackedTrace) -> str:
    """Digest all that decides a fit's result and nothing else, so that studies share fits and never mix them up."""
    choices = asdict(options)
    choices["settings"] = settings_for(options)
    choices["device"] = None
    if not find_model(fit.model).family.data.fits_horizons_apart:
        choices["output_min"] = ()
    origin = [FORMAT_VERSION, version("glucast"), trace.digest, fit.work.__name__]
    start = Path(fit.start).name if fit.start else None
    return _digest(json.dumps([origin, choices, start], sort_keys=True))[:_KEY_DIGITS]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _check_writable(folder: Path) -> None:
    """Find out now, and not after a fit that may take an hour."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise GlucastError(f"{folder}: cannot keep fits there: {error.strerror or error}") from error


def _bundle_path(result_path: Path) -> Path:
    return result_path.with_suffix(".glucast")


def _keep(planned: _PlannedFit, done: FitOutcome) -> Result:
    """Store a fit, and give its result as a later run would read it. A failure is not stored, so it is tried again."""
    record = {
        "format_version": FORMAT_VERSION,
        "model": planned.fit.model,
        "settings": settings_for(planned.options),
        "bundle": done.bundle is not None,
        **done.result,
    }
    text = json.dumps(record)
    if "error" not in done.result:
        if done.bundle:
            done.bundle.save(_bundle_path(planned.path))
        with replacing(planned.path) as file:  # last, since it marks the fit as finished
            file.write(text)
    return json.loads(text)


def _read_kept(path: Path) -> Result:
    """Give a stored result, or an empty one where the fit is absent or damaged."""
    try:
        result = json.loads(path.read_text(encoding="utf-8"))
        is_whole = not result["bundle"] or _bundle_path(path).is_file()
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    return result if is_whole else {}
