"""The sentences above the scores, which say which model was scored, on whom and when."""

from __future__ import annotations

from collections.abc import Sequence

from glucast.events import DAY, local_datetime
from glucast.trace import Trace
from glucast_evaluate.evaluation import Evaluation


def describe(evaluations: Sequence[Evaluation]) -> str:
    """Say who was scored, on how many readings, with which model, and by which rules if they are not glucast's."""
    readings = sum(len(evaluation.answers.readings.times) for evaluation in evaluations)
    who = _describe_person(evaluations[0]) if len(evaluations) == 1 else _describe_people(evaluations)
    sentences = [f"{who}: {readings:,} readings."]
    if any(evaluation.bundle for evaluation in evaluations):
        sentences.append(_describe_models(evaluations))
    if any(evaluation.by_challenge_rules for evaluation in evaluations):
        sentences.append("OhioT1DM test files are scored by the rules of the 2020 challenge.")
    return " ".join(sentences)


def utc_offset_min(trace: Trace, time: int) -> int:
    """Give the person's offset from UTC at their first reading from `time` on, or 0 if there is none."""
    return next((event.utc_offset_min for event in trace.events if event.is_reading and event.time >= time), 0)


def _describe_person(evaluation: Evaluation) -> str:
    text = evaluation.person
    if evaluation.trace.simulated and "simulated" not in text:
        text += " (simulated)"
    times = evaluation.answers.readings.times.tolist()
    if times:
        first = local_datetime(times[0], utc_offset_min(evaluation.trace, times[0]))
        last = local_datetime(times[-1], utc_offset_min(evaluation.trace, times[-1]))
        text += f", {first:%Y-%m-%d} to {last:%Y-%m-%d} ({(times[-1] - times[0]) / DAY:.1f} days)"
    return text


def _describe_people(evaluations: Sequence[Evaluation]) -> str:
    text = f"{len(evaluations)} people"
    simulated = sum(evaluation.trace.simulated for evaluation in evaluations)
    return f"{text} ({simulated} simulated)" if simulated else text


def _describe_models(evaluations: Sequence[Evaluation]) -> str:
    bundles = [evaluation.bundle for evaluation in evaluations if evaluation.bundle]
    names = sorted({bundle.model for bundle in bundles})
    identities = {bundle.identity for bundle in bundles}
    which = bundles[0].identity if len(identities) == 1 else f"{len(identities)} bundles"
    text = f"Model: {', '.join(names)} ({which})"

    known_people = sum(bool(evaluation.trained_on_person) for evaluation in evaluations)
    if known_people:
        whom = "this person" if len(evaluations) == 1 else f"{known_people} of them"
        has_overlap = any(evaluation.overlap_warning for evaluation in evaluations)
        text += f", trained on {whom}" if has_overlap else f", trained on other days of {whom}"
    if any(evaluation.online for evaluation in evaluations):
        text += ", adapting as it runs"
    return f"{text}."
