"""Train glucast's own model, or personalise it.

Both rehearse without the validation span, which gives the scores and the decision, and then fit again with it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.events import DAY
from glucast.forecast import LOW_WITHIN_MIN
from glucast.model.bundle import Bundle
from glucast.therapy.curves import InsulinCurve
from glucast.trace import Trace
from glucast_train.data.dataset import FEWEST_TRAINING, FEWEST_VALIDATION, need
from glucast_train.families import relative_error
from glucast_train.fit import validation_scores
from glucast_train.models import settings_for
from glucast_train.options import Options
from glucast_train.personal.descent import HORIZON_WEIGHTS, Pace, descend
from glucast_train.personal.ensemble import Ensemble
from glucast_train.personal.examples import Examples, Person, joined, prepare
from glucast_train.personal.net import new_net
from glucast_train.progress import progress

_RETOLD_SHARE, _FULL_SHARE_ROWS = 0.5, 12_000  # a longer trace counts for more, but less than in proportion
_WEIGHT_DECAY, _LEAST_STEPS_AN_EPOCH = 0.15, 200
_TUNING = Pace(epochs=4, batch_size=512, learning_rate=5e-4, weight_decay=0)
_TUNING_MEMORY_S = 40 * DAY
_OWN_LOWS_SHARE = 0.3  # one person has too few lows to learn from alone, so the rest is what the original says


def train(traces: Sequence[Trace], options: Options) -> Bundle:
    return train_on(prepared(traces, options, options.curve, retold=True), options)


def train_on(people: Sequence[Person], options: Options) -> Bundle:
    output_min = _horizons_with_readings(people, options.horizon_min)
    held = _validation(people, output_min)
    rehearsal = fitted(people, options, output_min, rehearsal=True)
    bundle = bundled(fitted(people, options, output_min), people, options)
    return replace(bundle, validation=_scores(rehearsal, held))


def personalise(bundle: Bundle, traces: Sequence[Trace], options: Options) -> Bundle:
    for name in ("members", "width"):
        if name in options.settings:
            raise GlucastError(f"{name} is fixed once a model is trained, so it cannot be set with --from")
    return personalise_to(bundle, prepared(traces, options, bundle.curve, retold=False), options)


def personalise_to(bundle: Bundle, people: Sequence[Person], options: Options) -> Bundle:
    original, held = Ensemble.of(bundle), _validation(people, bundle.output_min)
    rehearsal = _tuned(original, people, options, rehearsal=True)
    before, after = (_changes(ensemble, held) for ensemble in (original, rehearsal))
    kept_original = not relative_error(after, held.changes) < relative_error(before, held.changes)
    if not kept_original:
        tuned = _tuned(original, people, options).bundle(held, bundle.default_horizon_min)
        bundle = replace(bundle, artifacts=tuned.artifacts, check_inputs=tuned.check_inputs)
    scores = {**_scores(original if kept_original else rehearsal, held), "kept_original": kept_original}
    return replace(
        bundle,
        trained_on=tuple(dict.fromkeys((*bundle.trained_on, *(person.span for person in people)))),
        validation={**scores, "original": _scores(original, held)["horizons"]},
    )


def prepared(traces: Sequence[Trace], options: Options, curve: InsulinCurve, retold: bool) -> list[Person]:
    people = []
    with progress("features", len(traces), options.progress) as advance:
        for number, trace in enumerate(traces):
            random = np.random.default_rng([options.seed, number]) if retold else None
            people.append(prepare(trace, options.test_days, curve, random))
            advance(trace.person)
    return people


def fitted(
    people: Sequence[Person], options: Options, output_min: tuple[int, ...], rehearsal: bool = False
) -> Ensemble:
    """A rehearsal leaves out the validation spans, and has a third of the members."""
    settings = settings_for(options)
    parts = [
        (person.examples(rows, output_min, end=person.validation_start if rehearsal else None), share * person.share)
        for person in people
        for rows, share in ((person.lived, 1), (person.retold, _RETOLD_SHARE))
    ]
    examples = joined(part for part, _ in parts)
    ensemble = Ensemble.scaled_to(examples, options.curve, output_min)
    shares = np.concatenate([np.full(len(part.times), share * _share_of_row(part)) for part, share in parts])
    course = ensemble.course(examples, shares * _near_lows(examples))
    batch_size = min(settings["batch_size"], max(len(shares) // _LEAST_STEPS_AN_EPOCH, 32))
    pace = Pace(settings["epochs"], batch_size, settings["learning_rate"], _WEIGHT_DECAY)
    nets, members = [], max(settings["members"] // (3 if rehearsal else 1), 1)
    with progress("rehearsal" if rehearsal else "nets", members, options.progress) as advance:
        for member in range(members):
            random = np.random.default_rng([options.seed, member, rehearsal])
            nets.append(descend(new_net(len(output_min), settings["width"], random), course, pace, random))
            advance()
    return replace(ensemble, nets=nets)


def bundled(ensemble: Ensemble, people: Sequence[Person], options: Options) -> Bundle:
    examples = joined(person.examples(person.lived, ensemble.output_min) for person in people)
    chosen = {name: getattr(options, name) for name in ("seed", "test_days", "tiny")}
    return replace(
        ensemble.bundle(examples, options.horizon_min),
        trained_on=tuple(person.span for person in people),
        settings={**settings_for(options), **chosen, "training_rows": len(examples.times)},
    )


def _tuned(original: Ensemble, people: Sequence[Person], options: Options, rehearsal: bool = False) -> Ensemble:
    ends = [person.validation_start if rehearsal else None for person in people]
    parts = [person.examples(person.lived, original.output_min, end=end) for person, end in zip(people, ends)]
    ages_s = np.concatenate([person.span.end - part.times for person, part in zip(people, parts)])
    examples = joined(parts)
    lows = _OWN_LOWS_SHARE * examples.lows[:, :1] + (1 - _OWN_LOWS_SHARE) * original.low_chances(examples.rows)
    course = original.course(examples._replace(lows=lows), np.exp(-ages_s / _TUNING_MEMORY_S))
    settings: dict[str, Any] = {name: settings_for(options)[name] for name in options.settings}
    pace, nets = _TUNING._replace(**settings), []
    with progress("rehearsal" if rehearsal else "nets", len(original.nets), options.progress) as advance:
        for member, net in enumerate(original.nets):
            nets.append(descend(net, course, pace, np.random.default_rng([options.seed, member])))
            advance()
    return replace(original, nets=nets)


def _share_of_row(part: Examples) -> float:
    """Less for a person whose glucose swings more, since scores are means over people of a root mean square."""
    changes = part.changes[np.isfinite(part.changes)]
    swing_mg_dl = max(float(np.sqrt(np.mean(changes**2))), 10) if len(changes) else np.inf
    return min(_FULL_SHARE_ROWS / max(len(part.times), 1), 1) ** 0.5 / swing_mg_dl


def _near_lows(examples: Examples) -> Array:
    """Rows near a low are drawn twice as often. That goes by an input alone, so it biases no output."""
    return np.interp(examples.glucose, [95, 135], [2, 1])


def _horizons_with_readings(people: Sequence[Person], horizon_min: int) -> tuple[int, ...]:
    """A 15-minute sensor has next to no readings 5 or 10 minutes on; those steps will lie between the others."""
    counts = dict(zip(HORIZON_WEIGHTS, _training_counts(people, tuple(HORIZON_WEIGHTS))))
    needed = (LOW_WITHIN_MIN, min(minutes for minutes in counts if minutes >= horizon_min))
    for minutes in needed:
        need(counts[minutes], FEWEST_TRAINING, "training", [person.span.person for person in people], minutes)
    return tuple(minutes for minutes, count in counts.items() if minutes in needed or 4 * count >= max(counts.values()))


def _training_counts(people: Sequence[Person], output_min: tuple[int, ...]) -> list[int]:
    parts = (person.examples(person.lived, output_min, end=person.validation_start) for person in people)
    return np.sum([np.isfinite(part.changes).sum(axis=0) for part in parts], axis=0).tolist()


def _validation(people: Sequence[Person], output_min: tuple[int, ...]) -> Examples:
    held = joined(person.examples(person.lived, output_min, start=person.validation_start) for person in people)
    names, column = [person.span.person for person in people], output_min.index(LOW_WITHIN_MIN)
    need(_training_counts(people, output_min)[column], FEWEST_TRAINING, "training", names, LOW_WITHIN_MIN)
    need(int(np.isfinite(held.changes[:, column]).sum()), FEWEST_VALIDATION, "validation", names, LOW_WITHIN_MIN)
    return held


def _changes(ensemble: Ensemble, held: Examples) -> Array:
    return ensemble.outputs(held.rows)[:, : len(ensemble.output_min)]


def _scores(ensemble: Ensemble, held: Examples) -> Mapping[str, Any]:
    return validation_scores(ensemble.output_min, held.glucose, held.changes, _changes(ensemble, held))
