"""Runs a study's fits for each person, and keeps those that finish."""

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
from glucast_train.options import Options
from glucast_train.settings import NO_SETTINGS, SHAPE_SETTINGS, Settings, checked
from glucast_train.studies.scoring import Done, Work, fit_and_score
from glucast_train.studies.workers import Job, Workers

FORMAT_VERSION = 1  # of a kept fit

Result = Mapping[str, Any]  # JSON; a failed fit has an `error`
Results = Mapping[str, Mapping[str, Result]]  # by label, then by person


class Fit(NamedTuple):
    label: str
    model: str
    horizons_min: tuple[int, ...] = (30, 60)
    settings: Settings = NO_SETTINGS  # what the experiment varies, which a user's settings cannot override
    work: Work = fit_and_score
    start: str | None = None  # the `bundle` of an earlier result, to personalise
    is_needed: bool = False  # by other fits, so that it runs whichever models were asked for


class _Person(NamedTuple):
    pickled: bytes
    digest: str


class _Planned(NamedTuple):
    fit: Fit
    person: str
    options: Options
    path: Path  # of its result


class Lab:
    def __init__(
        self,
        traces: Sequence[Trace],
        options: Options,
        folder: Path,
        workers: Workers,
        models: Collection[str] = (),
        say: Callable[[str], None] = lambda line: None,
    ) -> None:
        """With `models`, only their fits are run. Each of `options.settings` goes to the models that have it."""
        if not options.test_days > 0:
            raise GlucastError("a study scores on held-out days, so --test-days must be above 0")
        for model in models:
            find_model(model)
        self.options = replace(
            options, settings={name: checked(name, value) for name, value in options.settings.items()}
        )
        self.finished: list[Result] = []
        self._folder, self._workers, self._models, self._say = folder, workers, models, say
        self._people: dict[str, _Person] = {}
        for number, trace in enumerate(traces, 1):
            name = trace.person or f"person-{number}"
            name += " (simulated)" if trace.simulated and "simulated" not in name else ""
            name += f" ({number})" if name in self._people else ""
            self._people[name] = _Person(pickle.dumps(trace), _digest(repr((trace.events, trace.test_start))))

    @property
    def people(self) -> list[str]:
        return list(self._people)

    def wants(self, model: str) -> bool:
        return not self._models or model in self._models

    def run(self, fits: Sequence[Fit], people: Sequence[str] = ()) -> Results:
        fits = [fit for fit in fits if fit.is_needed or self.wants(fit.model)]
        # Person by person, so that a worker can use a person's rows again.
        plan = [self._planned(fit, person) for person in people or self.people for fit in fits]
        results = {planned.path: _kept(planned.path) for planned in plan}
        missing = list({planned.path: planned for planned in plan if not results[planned.path]}.values())
        if len(missing) < len(results):
            self._say(f"{len(results) - len(missing)} of {len(results)} fits are kept in {self._folder}")
        if missing:
            _check_writable(self._folder)
            self._say(f"fitting {len(missing)}")
        for count, (position, done) in enumerate(self._workers.run([self._job(planned) for planned in missing]), 1):
            planned = missing[position]
            results[planned.path] = result = _keep(planned, done)
            outcome = f"FAILED: {result['error']}" if "error" in result else f"{result['cpu_s']} s of CPU"
            self._say(f"[{count}/{len(missing)}] {planned.person}, {planned.fit.label}: {outcome}")
        by_label: dict[str, dict[str, Result]] = {}
        for fit, person, _, path in plan:
            result = {**results[path], "label": fit.label, "person": person}
            if result.get("bundle"):
                result["bundle"] = str(path.with_suffix(".glucast"))
            by_label.setdefault(fit.label, {})[person] = result
            self.finished.append(result)
        return by_label

    def _planned(self, fit: Fit, person: str) -> _Planned:
        """A fit's file is named for all that decides its result, so that studies share fits and never mix them up."""
        model = find_model(fit.model)
        mine = {name: value for name, value in self.options.settings.items() if name in model.settings}
        if fit.start:
            mine = {name: value for name, value in mine.items() if name not in SHAPE_SETTINGS}
        options = replace(
            self.options,
            model=fit.model,
            horizon_min=fit.horizons_min[-1],
            output_min=fit.horizons_min,
            settings={**mine, **fit.settings},
            progress=False,
        )
        apart = fit.horizons_min if model.fits_horizons_apart else ()
        deciding = {**asdict(options), "settings": settings_for(options), "output_min": apart, "device": None}
        origin = [FORMAT_VERSION, version("glucast"), self._people[person].digest, fit.work.__name__]
        key = _digest(json.dumps([origin, deciding, fit.start and Path(fit.start).name], sort_keys=True))
        folder = self._folder / re.sub(r"[^\w-]+", "_", person)
        return _Planned(fit, person, options, folder / f"{fit.model}-{key[:12]}.json")

    def _job(self, planned: _Planned) -> Job:
        start = load_bundle(planned.fit.start) if planned.fit.start else None
        return Job(planned.fit.work, self._people[planned.person].pickled, planned.options, start)


def _check_writable(folder: Path) -> None:
    """Before a fit that may take an hour."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise GlucastError(f"{folder}: cannot keep fits there: {error.strerror or error}") from error


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _keep(planned: _Planned, done: Done) -> Result:
    """A failure is not kept, so the next run tries it again. The result goes last, and marks the fit as finished."""
    about = {"model": planned.fit.model, "settings": settings_for(planned.options), "bundle": done.bundle is not None}
    text = json.dumps({"format_version": FORMAT_VERSION, **about, **done.result})
    if "error" not in done.result:
        if done.bundle:
            done.bundle.save(planned.path.with_suffix(".glucast"))
        with replacing(planned.path) as file:
            file.write(text)
    return json.loads(text)


def _kept(path: Path) -> Result:
    """Empty where the fit is absent or damaged."""
    try:
        result = json.loads(path.read_text(encoding="utf-8"))
        is_whole = not result["bundle"] or path.with_suffix(".glucast").is_file()
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    return result if is_whole else {}
