"""From people's feature rows to scaled examples, split in time. No target reaches from one span into the next."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from glucast.errors import GlucastError
from glucast.events import MINUTE
from glucast.features import make_recipe
from glucast.forecast import STEP_MIN
from glucast.model.bundle import Bundle, TrainingSpan
from glucast.model.outputs import RISKS, risks_followed
from glucast.model.scaling import Scaling
from glucast.therapy.curves import InsulinCurve
from glucast_train.data.examples import Examples, concatenate
from glucast_train.data.people import PersonData
from glucast_train.data.rows import select_columns, select_rows
from glucast_train.data.spec import DataSpec, RecipeSpec
from glucast_train.options import Settings, TrainingOptions

_FEWEST_ROWS = {"training": 50, "validation": 10}  # with a reading at the horizon
_COARSE_HORIZONS_MIN = (5, 15, 30, 45, 60, 90, 120, 180)  # for models whose size grows with each horizon
_FEWEST_TARGETS = 0.25  # at a horizon that is fitted, as a fraction of those at the horizon that has most


@dataclass(frozen=True)
class Dataset:
    """The examples of one fit, with all that is needed to make the same inputs on a rig.

    Attributes:
        people: Whom the examples come from.
        recipe: The recipe of the features.
        curve: The insulin curve that goes with it.
        scaling: What turned the features into the examples' inputs.
        output_min: The horizon of each column of the examples' changes, in minutes.
        training: The examples to learn from.
        validation: The examples to score and to choose on. For a refit, `training` covers their span too.
    """

    people: Sequence[PersonData]
    recipe: RecipeSpec
    curve: InsulinCurve
    scaling: Scaling
    output_min: tuple[int, ...]
    training: Examples
    validation: Examples

    @property
    def names(self) -> Sequence[str]:
        """The name of each column of the inputs."""
        if self.scaling.projection is None:
            return make_recipe(self.recipe, self.curve).names
        return [f"component_{number}" for number in range(self.scaling.projection.shape[1])]

    @property
    def spans(self) -> tuple[TrainingSpan, ...]:
        """The stretches of time that were used, for a bundle's `trained_on`."""
        return tuple(person.span for person in self.people if person.span)


def prepare(
    people: Sequence[PersonData],
    spec: DataSpec,
    options: TrainingOptions,
    settings: Settings,
    original: Bundle | None = None,
    trains_on_validation: bool = False,
) -> Dataset:
    """Label, pool and scale people's rows. A new model's features and horizons are chosen on the training spans.

    Args:
        people: The result of `load_people`.
        spec: What the model's family needs.
        options: Gives the horizon and the insulin curve.
        settings: The model's settings.
        original: A model that is being personalised, and so has its recipe, scaling and horizons.
        trains_on_validation: Whether the training examples run on through the validation spans, for a refit.

    Raises:
        GlucastError: There are too few examples, or no feature is left.
    """
    if original:
        curve = original.curve
        output_min = original.output_min
        recipe = original.recipe
    else:
        curve = options.curve
        output_min = _choose_horizons(people, spec, options)
        features = (person.rows.features[person.rows.times < person.split.validation_start] for person in people)
        recipe = spec.inputs.select_features(people[0].recipe, curve, settings, features)
        people = [_narrow(person, recipe, curve) for person in people]

    training = _training_examples(people, spec, output_min, trains_on_validation).thin(settings.get("max_rows", 0))
    validation = _validation_examples(people, spec, output_min)
    main_horizon_min = spec.main_horizon_min or output_min[-1]
    _check_enough(people, "training", _count_targets(training, output_min), main_horizon_min)
    _check_enough(people, "validation", _count_targets(validation, output_min), main_horizon_min)

    scaling = original.scaling if original else spec.inputs.fit_scaling(settings, training.inputs)
    return Dataset(
        people=people,
        recipe=recipe,
        curve=curve,
        scaling=scaling,
        output_min=output_min,
        training=training._replace(inputs=scaling.apply(training.inputs)),
        validation=validation._replace(inputs=scaling.apply(validation.inputs)),
    )


def _choose_horizons(people: Sequence[PersonData], spec: DataSpec, options: TrainingOptions) -> tuple[int, ...]:
    """Leave out the horizons that have few targets, such as 5 and 10 minutes for a 15-minute sensor.

    A forecast's steps at those horizons will lie on straight lines between the others.
    """
    wanted_min = _wanted_horizons(spec, options)
    counts: Counter[int] = Counter()
    for person in people:  # one at a time, since the rows still have all their features
        counts.update(_count_targets(_training_examples([person], spec, wanted_min), wanted_min))
    required_min = [spec.main_horizon_min] if spec.main_horizon_min else []
    # The forecast needs a horizon that reaches as far as the user asked.
    required_min.append(min(minutes for minutes in wanted_min if minutes >= options.horizon_min))
    for minutes in required_min:
        _check_enough(people, "training", counts, minutes)
    enough = _FEWEST_TARGETS * max(counts.values())
    return tuple(minutes for minutes in wanted_min if minutes in required_min or counts[minutes] >= enough)


def _wanted_horizons(spec: DataSpec, options: TrainingOptions) -> tuple[int, ...]:
    if spec.fixed_horizons_min:
        return spec.fixed_horizons_min
    if spec.fits_horizons_apart:
        candidates_min = options.output_min or _COARSE_HORIZONS_MIN
    else:
        candidates_min = tuple(range(STEP_MIN, options.horizon_min, STEP_MIN))
    earlier_min = [minutes for minutes in candidates_min if minutes < options.horizon_min]
    return (*earlier_min, options.horizon_min)


def _narrow(person: PersonData, recipe: RecipeSpec, curve: InsulinCurve) -> PersonData:
    return replace(
        person,
        recipe=recipe,
        rows=select_columns(person.rows, person.recipe, recipe, curve),
        augmented_rows=select_columns(person.augmented_rows, person.recipe, recipe, curve),
    )


def _training_examples(
    people: Sequence[PersonData], spec: DataSpec, output_min: Sequence[int], through_validation: bool = False
) -> Examples:
    parts = []
    for number, person in enumerate(people):
        end = person.split.test_start if through_validation else person.split.validation_start
        parts.append(_label(person, number, spec, output_min, start=-np.inf, end=end))
        parts.append(_label(person, number, spec, output_min, start=-np.inf, end=end, is_augmented=True))
    return concatenate(parts)


def _validation_examples(people: Sequence[PersonData], spec: DataSpec, output_min: Sequence[int]) -> Examples:
    return concatenate(
        _label(person, number, spec, output_min, start=person.split.validation_start, end=person.split.test_start)
        for number, person in enumerate(people)
    )


def _label(
    person: PersonData,
    number: int,
    spec: DataSpec,
    output_min: Sequence[int],
    start: float,
    end: float,
    is_augmented: bool = False,
) -> Examples:
    """Pair a person's original or augmented rows from `start` up to `end` with what followed them before `end`."""
    rows = person.augmented_rows if is_augmented else person.rows
    inside = np.flatnonzero((start <= rows.times) & (rows.times < end))
    rows = select_rows(rows, inside[rows.times[inside].argsort()])
    readings = person.readings.within(end=end)
    origins = rows.times[:, np.newaxis]
    changes = readings.near(origins + np.array(output_min) * MINUTE) - rows.glucose[:, np.newaxis]
    lows = risks_followed(readings, rows.times, RISKS + spec.taught_risks)
    examples = Examples(
        inputs=rows.features,
        changes=changes.astype(np.float32),
        lows=lows.astype(np.float32),
        glucose=rows.glucose,
        projected=rows.projected,
        times=rows.times,
        person=np.full(len(rows.times), number),
        is_augmented=np.full(len(rows.times), is_augmented),
    )
    return examples if spec.keeps_unlabelled_rows else examples.select(np.isfinite(changes).any(axis=1))


def _count_targets(examples: Examples, output_min: Sequence[int]) -> dict[int, int]:
    """Count, for each horizon, the original rows that have a reading there."""
    counts = np.isfinite(examples.changes[~examples.is_augmented]).sum(axis=0)
    return dict(zip(output_min, counts.tolist()))


def _check_enough(people: Sequence[PersonData], span: str, counts: dict[int, int], horizon_min: int) -> None:
    count = counts[horizon_min]
    fewest = _FEWEST_ROWS[span]
    if count < fewest:
        who = ", ".join(person.name or "the trace" for person in people)
        raise GlucastError(
            f"{who}: too little to train on: the {span} span has {count} readings with another {horizon_min} minutes "
            f"later, and needs {fewest}. Give a longer trace, a smaller --test-days or another --horizon"
        )
