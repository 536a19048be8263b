"""From traces to scaled examples, split in time. Nothing of a test span gets past this module."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.features import make_recipe
from glucast.features.tracker import Rows
from glucast.forecast import STEP_MIN
from glucast.model.bundle import Bundle, Span
from glucast.model.scaling import Scaling
from glucast.therapy.curves import InsulinCurve
from glucast.trace import Trace
from glucast_evaluate.protocol.split import Split, split
from glucast_evaluate.protocol.targets import real_readings, targets
from glucast_train.data.feature_sets import FEATURE_SETS, channel_of, channels_of, narrowed, window_recipe
from glucast_train.data.rows import columns_of, rows_of
from glucast_train.models import find_model
from glucast_train.options import Options
from glucast_train.progress import progress
from glucast_train.settings import Settings

FEWEST_TRAINING, FEWEST_VALIDATION = 50, 10  # rows with a reading at the horizon
_COARSE_MIN = (5, 15, 30, 45, 60, 90, 120, 180)  # for models whose size grows with each horizon
_LARGEST_INPUT = 5  # rare doses would otherwise lie so many deviations out that int8 could not resolve glucose


class Examples(NamedTuple):
    """In time order, person after person."""

    inputs: Array
    changes: Array  # mg/dL from the current reading to each horizon's; NaN where there is none
    glucose: Array
    times: Array
    person: Array

    def at(self, index: Array) -> Examples:
        return Examples(*(column[index] for column in self))

    def thinned(self, most: int) -> Examples:
        count = len(self.times)
        return self.at(np.linspace(0, count - 1, most).astype(int)) if 0 < most < count else self


@dataclass(frozen=True)
class Data:
    recipe: Mapping[str, Any]
    curve: InsulinCurve
    scaling: Scaling
    output_min: tuple[int, ...]
    training: Examples
    validation: Examples
    spans: tuple[Span, ...]

    @property
    def names(self) -> Sequence[str]:
        """Of the inputs' columns."""
        if self.scaling.projection is None:
            return make_recipe(self.recipe, self.curve).names
        return [f"component_{number}" for number in range(self.scaling.projection.shape[1])]


class _Person(NamedTuple):
    trace: Trace
    split: Split
    rows: Rows


def prepare(traces: Sequence[Trace], options: Options, settings: Settings) -> Data:
    """For a new model. Its channels, horizons and scaling are decided on the training spans alone."""
    family, explained = find_model(options.model).family, FEATURE_SETS[settings["features"]].explained
    wide = window_recipe(settings, as_sequence=family == "nets" and not explained)
    if "glucose_extreme" in (*wide["channels"], *wide["current"]):
        wide["usual_mg_dl"] = _usual_mg_dl(traces, options)
    people = _people(traces, wide, options.curve, options)
    output_min = _with_readings(people, _wanted_min(options))
    recipe = _informative(people, wide, options.curve, settings["only"])
    people = [person._replace(rows=columns_of(person.rows, wide, recipe, options.curve)) for person in people]
    training, validation = _examples(people, output_min, settings)
    scaling = _scaling(training.inputs, family in ("boosting", "forest", "latent"), explained)
    return Data(recipe, options.curve, scaling, output_min, *_scaled(scaling, training, validation), _spans(people))


def prepare_for(bundle: Bundle, traces: Sequence[Trace], options: Options, settings: Settings) -> Data:
    """For a model that exists, and so has its recipe, scaling and horizons."""
    people = _people(traces, bundle.recipe, bundle.curve, options)
    training, validation = _scaled(bundle.scaling, *_examples(people, bundle.output_min, settings))
    return Data(bundle.recipe, bundle.curve, bundle.scaling, bundle.output_min, training, validation, _spans(people))


def _people(traces: Sequence[Trace], recipe: Mapping[str, Any], curve: InsulinCurve, options: Options) -> list[_Person]:
    people = []
    with progress("features", len(traces), options.progress) as advance:
        for trace in traces:
            people.append(_Person(trace, split(trace, options.test_days), rows_of(trace, recipe, curve)))
            advance(trace.person)
    return people


def _usual_mg_dl(traces: Sequence[Trace], options: Options) -> list[float]:
    """Midroni et al. (2018) mark readings in the lowest and the highest fifth."""
    spans = [real_readings(trace).within(end=split(trace, options.test_days).validation_start) for trace in traces]
    values = np.concatenate([span.values for span in spans])
    return np.percentile(values, [20, 80]).tolist() if len(values) else [70, 180]


def _wanted_min(options: Options) -> tuple[int, ...]:
    every_step = range(STEP_MIN, options.horizon_min, STEP_MIN)
    earlier = options.output_min or _COARSE_MIN if find_model(options.model).fits_horizons_apart else every_step
    return (*(minutes for minutes in earlier if minutes < options.horizon_min), options.horizon_min)


def _with_readings(people: Sequence[_Person], wanted_min: tuple[int, ...]) -> tuple[int, ...]:
    """A 15-minute sensor has next to no readings 5 or 10 minutes on; those steps will lie between the others."""
    counts = np.zeros(len(wanted_min), int)
    for trace, (end, _), rows in people:
        counts += np.isfinite(targets(trace, rows.times[rows.times < end], wanted_min, end)).sum(axis=0)
    need(counts[-1], FEWEST_TRAINING, "training", _names(people), wanted_min[-1])
    return (*(minutes for minutes, count in zip(wanted_min[:-1], counts) if 4 * count >= counts.max()), wanted_min[-1])


def _names(people: Sequence[_Person]) -> list[str]:
    return [person.trace.person for person in people]


def need(count: int, fewest: int, span: str, names: Sequence[str], horizon_min: int) -> None:
    if count < fewest:
        who = ", ".join(name or "the trace" for name in names)
        raise GlucastError(
            f"{who}: too little to train on: the {span} span has {count} readings with another {horizon_min} minutes "
            f"later, and needs {fewest}. Give a longer trace, a smaller --test-days or another --horizon"
        )


def _informative(
    people: Sequence[_Person], recipe: Mapping[str, Any], curve: InsulinCurve, only: str
) -> dict[str, Any]:
    """Leave out channels that never vary in training, such as those of a wristband that nobody wore."""
    tables = [rows.features[rows.times < end] for _, (end, _), rows in people]
    lowest = np.fmin.reduce([np.fmin.reduce(table, initial=np.inf) for table in tables])
    highest = np.fmax.reduce([np.fmax.reduce(table, initial=-np.inf) for table in tables])
    names = make_recipe(recipe, curve).names
    varying = {"glucose", *(channel_of(name) for name, varies in zip(names, lowest < highest) if varies)}
    kept = narrowed(recipe, varying & channels_of(only) if only else varying)
    if not kept["channels"] and not kept["current"]:
        raise GlucastError(f"only={only} leaves no input that these features have and that varies in training")
    return kept


def _examples(people: Sequence[_Person], output_min: tuple[int, ...], settings: Settings) -> tuple[Examples, Examples]:
    spans: tuple[list[Examples], list[Examples]] = [], []
    for number, (trace, (validation_start, test_start), rows) in enumerate(people):
        for parts, start, end in zip(spans, (-np.inf, validation_start), (validation_start, test_start)):
            index = np.flatnonzero((start <= rows.times) & (rows.times < end))
            times, glucose, features = (column[index[rows.times[index].argsort()]] for column in rows)
            changes = targets(trace, times, output_min, before=end) - glucose[:, np.newaxis]
            part = Examples(features, changes.astype(np.float32), glucose, times, np.full(len(times), number))
            parts.append(part.at(np.isfinite(changes).any(axis=1)))
    training, validation = (Examples(*map(np.concatenate, zip(*parts))) for parts in spans)
    training = training.thinned(settings["max_rows"])
    for span, examples, fewest in (
        ("training", training, FEWEST_TRAINING),
        ("validation", validation, FEWEST_VALIDATION),
    ):
        need(int(np.isfinite(examples.changes[:, -1]).sum()), fewest, span, _names(people), output_min[-1])
    return training, validation


def _scaling(features: Array, takes_missing: bool, explained: float | None) -> Scaling:
    scaling = Scaling.fit(features, keeps_missing=takes_missing and not explained)
    furthest = np.fmax.reduce(np.abs(features - scaling.mean), initial=0)
    scaling = replace(scaling, scale=np.maximum(scaling.scale, furthest / _LARGEST_INPUT))
    if not explained:
        return scaling
    inputs = scaling.apply(features)
    variances, components = (part[..., ::-1] for part in np.linalg.eigh((inputs.T @ inputs).astype(float)))
    kept = np.searchsorted(np.cumsum(variances), explained * variances.sum()) + 1
    return replace(scaling, projection=components[:, :kept].astype(np.float32))


def _scaled(scaling: Scaling, training: Examples, validation: Examples) -> tuple[Examples, Examples]:
    return (
        training._replace(inputs=scaling.apply(training.inputs)),
        validation._replace(inputs=scaling.apply(validation.inputs)),
    )


def _spans(people: Sequence[_Person]) -> tuple[Span, ...]:
    used = [(trace, real_readings(trace).within(end=test_start).times) for trace, (_, test_start), _ in people]
    return tuple(
        Span(trace.person, trace.format, int(times[0]), int(times[-1]), trace.simulated)
        for trace, times in used
        if len(times)
    )
