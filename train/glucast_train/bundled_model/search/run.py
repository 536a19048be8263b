"""The search, in three stages: the net's constants, those of the online correction, and the thresholds."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Callable

from glucast_evaluate.protocol import outside
from glucast_train.bundled_model import cohort
from glucast_train.bundled_model.search import plan
from glucast_train.bundled_model.search.thresholds import Say, choose_thresholds, choose_trends
from glucast_train.bundled_model.search.trials import FOLDS, Constants, Trial, Trials
from glucast_train.processes import map_in_processes
from glucast_train.progress import progress

Costs = Callable[[list[Constants]], list[float]]


def search(data: Path, cache: Path, say: Say) -> Mapping[str, Constants]:
    """Choose every constant, on all cores, and give what chosen.json should hold.

    Args:
        data: The folder that holds the four data sets.
        cache: Where rows, nets and costs are kept.
        say: Is given a line for each thing that was tried.
    """
    cohort.load_cohort(data, cache)  # so that the trials find the rows built
    trials = Trials(data, cache)

    def costs_of(planned: list[Trial]) -> list[float]:
        with progress("trials", len(planned), show=True) as advance:
            return map_in_processes(trials.cost, planned, advance)

    first_tuning = _first_values(plan.TUNING)
    net = choose(plan.NET, lambda nets: costs_of([Trial(net, first_tuning) for net in nets]), plan.NET_LEAST_GAIN, say)
    tuning = choose(plan.TUNING, lambda each: costs_of([Trial(net, one) for one in each]), plan.TUNING_LEAST_GAIN, say)

    by_fold = map_in_processes(trials.replay_left_out, [Trial(net, tuning, fold) for fold in range(FOLDS)])
    with_5_minute_sensors = (*cohort.THE_21, *outside.WITH_5_MINUTE_SENSORS)
    people = [person for fold in by_fold for name, person in fold.items() if name in with_5_minute_sensors]
    return {
        "net": net,
        "tuning": tuning,
        "warning": choose_thresholds(people, say),
        "trend": choose_trends(people, say),
    }


def choose(candidates: plan.Candidates, costs_of: Costs, least_gain: float, say: Say) -> Constants:
    """Try each other value alone in the place of its first, and then all those together that gained enough.

    Returns:
        The constants with the lowest cost: the first values, or the best single change, or all the changes that gained.
    """
    first = _first_values(candidates)
    changes = [{name: value} for name, values in candidates.items() for value in values[1:]]
    first_cost, *costs = costs_of([first, *({**first, **change} for change in changes)])
    gains = [(first_cost - cost, change) for cost, change in zip(costs, changes)]
    for gain, change in gains:
        say(f"{change}: gains {gain:+.2%}")

    worthwhile = sorted((pair for pair in gains if pair[0] > least_gain), key=lambda pair: pair[0])
    if not worthwhile:
        return first
    together = dict(first)
    for _, change in worthwhile:  # the best comes last, and so wins where a constant has two
        together.update(change)
    gain_together = first_cost - costs_of([together])[0]
    say(f"together: gains {gain_together:+.2%}")
    best_gain, best_change = worthwhile[-1]
    return together if gain_together >= best_gain else {**first, **best_change}


def _first_values(candidates: plan.Candidates) -> Constants:
    return {name: values[0] for name, values in candidates.items()}
