"""The slow first step of training: each person's feature rows, built by the same code that the daemon runs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.events import DAY, Event
from glucast.features.tracker import FeatureRows, feature_rows
from glucast.model.bundle import Bundle, TrainingSpan
from glucast.readings import Readings
from glucast.therapy.curves import InsulinCurve
from glucast.trace import Trace
from glucast_evaluate.protocol.split import Split, split
from glucast_evaluate.protocol.targets import real_readings
from glucast_train.data.augmentation import degraded_episodes
from glucast_train.data.rows import concatenate_rows, rows_of, select_rows
from glucast_train.data.spec import DataSpec, RecipeSpec
from glucast_train.options import Settings, TrainingOptions
from glucast_train.progress import progress

_LEAD_IN_S = DAY  # of events before the first reading that is used, so that its row has a full history


@dataclass(frozen=True, eq=False)
class PersonData:
    """All that training may know of one person. It holds nothing of their test span.

    Attributes:
        name: The person's name in their trace.
        span: The stretch of time that `readings` covers, as a bundle records it. It is None if there are none.
        split: Where their validation span and their test span start.
        readings: The real readings that targets are taken from.
        recipe: The recipe of the rows.
        rows: Unscaled feature rows, as this person's rig would have made them.
        augmented_rows: More rows from the same days, as a rig with less to go on would have made them.
        weight: A factor on the sample weight of their rows, for a family that weights its rows.
    """

    name: str
    span: TrainingSpan | None
    split: Split
    readings: Readings
    recipe: RecipeSpec
    rows: FeatureRows
    augmented_rows: FeatureRows
    weight: float = 1


def load_people(
    traces: Sequence[Trace],
    spec: DataSpec,
    options: TrainingOptions,
    settings: Settings,
    original: Bundle | None = None,
) -> list[PersonData]:
    """Build the feature rows of everybody in `traces`.

    Args:
        traces: One trace for each person.
        spec: What the model's family needs.
        options: Gives the test days, the seed and the insulin curve.
        settings: The model's settings.
        original: A model that is being personalised. Its recipe and curve are used, and no row is augmented.

    Raises:
        GlucastError: There is no trace, or one has no readings.
    """
    if not traces:
        raise GlucastError("there is no trace to train on")
    if original:
        recipe = original.recipe
        curve = original.curve
    else:
        recipe = spec.inputs.choose_recipe(settings, _training_glucose(traces, options.test_days))
        curve = options.curve
    people = []
    with progress("features", len(traces), options.progress) as advance:
        for number, trace in enumerate(traces):
            rng = None if original else np.random.default_rng([options.seed, number])
            people.append(load_person(trace, spec, recipe, curve, options.test_days, rng))
            advance(trace.person)
    return people


def load_person(
    trace: Trace,
    spec: DataSpec,
    recipe: RecipeSpec,
    curve: InsulinCurve,
    test_days: float,
    rng: np.random.Generator | None = None,
) -> PersonData:
    """Build one person's feature rows. They are augmented only if `spec` asks for it and there is an `rng`."""
    borders = split(trace, test_days)
    readings = real_readings(trace).within(end=borders.test_start)
    if spec.recent_days is None:
        # These rows are cached, since a study fits many models to one trace.
        whole_trace = rows_of(trace, recipe, curve)
        rows = select_rows(whole_trace, whole_trace.times < borders.test_start)
    else:
        readings = _last_days(readings, spec.recent_days)
        rows = _rows_at(readings, [_events_behind(readings, trace, borders)], recipe, curve)

    episodes: Iterable[Sequence[Event]] = ()
    if rng is not None and spec.augmented_days and len(readings.times):
        end = int(readings.times[-1])
        start = max(int(readings.times[0]), end - spec.augmented_days * DAY)
        episodes = degraded_episodes(_events_behind(readings, trace, borders), start, end, rng)
    return PersonData(
        name=trace.person,
        span=_span(trace, readings),
        split=borders,
        readings=readings,
        recipe=recipe,
        rows=rows,
        augmented_rows=_rows_at(readings, episodes, recipe, curve),
    )


def _training_glucose(traces: Sequence[Trace], test_days: float) -> Array:
    spans = [real_readings(trace).within(end=split(trace, test_days).validation_start) for trace in traces]
    return np.concatenate([span.values for span in spans])


def _last_days(readings: Readings, days: int) -> Readings:
    if not len(readings.times):
        return readings
    return readings.within(start=int(readings.times[-1]) - days * DAY)


def _events_behind(readings: Readings, trace: Trace, borders: Split) -> list[Event]:
    """Give the events that the rows of these readings depend on."""
    if not len(readings.times):
        return []
    earliest = int(readings.times[0]) - _LEAD_IN_S
    return [event for event in trace.events if event.time >= earliest and event.arrival < borders.test_start]


def _rows_at(
    readings: Readings, episodes: Iterable[Sequence[Event]], recipe: RecipeSpec, curve: InsulinCurve
) -> FeatureRows:
    """Run each episode from a cold start, and keep the rows that belong to one of `readings`."""
    no_rows = feature_rows((), recipe, curve)  # gives the result its shape where there is no episode
    rows = concatenate_rows([no_rows] + [feature_rows(events, recipe, curve) for events in episodes])
    return select_rows(rows, np.isin(rows.times, readings.times))


def _span(trace: Trace, readings: Readings) -> TrainingSpan | None:
    if not len(readings.times):
        return None
    return TrainingSpan(
        person=trace.person,
        format=trace.format,
        start=int(readings.times[0]),
        end=int(readings.times[-1]),
        simulated=trace.simulated,
    )
