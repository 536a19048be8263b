"""A study's results as tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple, Union

from glucast_train.studies.lab import Result, Results

Cell = Union[str, int, float, None]  # None where a fit failed or had nothing to score
Path = Sequence[Union[str, int]]  # keys, from a result down to a number


class Column(NamedTuple):
    header: str
    path: Path
    over: Path = ()  # for a ratio
    decimals: int = 2


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    decimals: Sequence[int]  # to show, for each column
    note: str = ""


def score(header: str, minutes: int, *keys: str, decimals: int = 2, part: str = "test") -> Column:
    return Column(f"{header} {minutes}", (part, minutes, "model", *keys), decimals=decimals)


def rmse_and_ratio(horizons_min: Sequence[int], part: str = "test") -> list[Column]:
    errors = [score("RMSE", minutes, "rmse", part=part) for minutes in horizons_min]
    ratios = [
        Column(f"ratio {minutes}", error.path, (part, minutes, "persistence", "rmse"), 3)
        for minutes, error in zip(horizons_min, errors)
    ]
    return errors + ratios


def clarke(horizons_min: Sequence[int], zones: str) -> list[Column]:
    return [
        score(f"{zone}%", minutes, "clarke_percent", zone, decimals=1) for minutes in horizons_min for zone in zones
    ]


def mean(people: Mapping[str, Result], path: Path) -> float | None:
    """Of everybody or of nobody: a mean that skipped a failed fit would not compare with its neighbours."""
    values = []
    for result in people.values():
        value: Any = result
        for key in path:
            value = value.get(str(key)) if isinstance(value, Mapping) else None
        if value is None:
            return None
        values.append(value)
    return fmean(values)


def cell(people: Mapping[str, Result], column: Column) -> float | None:
    value, below = mean(people, column.path), mean(people, column.over) if column.over else 1
    return value / below if value is not None and below else None


def means(title: str, results: Results, columns: Sequence[Column], note: str = "", first: str = "model") -> Table:
    """A row for each label, of means over the people."""
    rows = [[label, *(cell(people, column) for column in columns)] for label, people in results.items()]
    header = [first, *(column.header for column in columns)]
    return Table(title, header, rows, [0, *(column.decimals for column in columns)], note)


def by_person(title: str, results: Results, columns: Sequence[Column]) -> list[Table]:
    """A table for each person, where there are several."""
    people = list(next(iter(results.values()), ()))
    return [
        means(f"{title}: {person}", {label: {person: fits[person]} for label, fits in results.items()}, columns)
        for person in (people if len(people) > 1 else ())
    ]
