"""From a study's results to its figures: which numbers to take from each result, and their means over the people."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple, Union

from glucast_evaluate.report.table import Table
from glucast_train.studies.lab import Result, Results

Cell = Union[str, int, float, None]  # None where a fit failed or had nothing to score
Keys = Sequence[Union[str, int]]  # the way from a result down to one number, such as ("test", 30, "model", "rmse")


class Column(NamedTuple):
    """One number that each result holds, or the ratio of two.

    Attributes:
        header: The column's name.
        keys: Where the number is.
        divisor: For a ratio, where the number that divides it is.
        decimals: How many to show.
    """

    header: str
    keys: Keys
    divisor: Keys = ()
    decimals: int = 2


class Figures(NamedTuple):
    """The unrounded content of one of a study's tables, as `--json` prints it.

    Attributes:
        title: What they are.
        header: The name of each column. A part of a study that did not run has none, and a note that says why.
        rows: A label and then numbers, in each row.
        decimals: How many to show in each column.
        note: A remark to go under them.
    """

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[Cell]] = ()
    decimals: Sequence[int] = ()
    note: str = ""

    def to_table(self) -> Table:
        """Round the numbers for people to read."""
        rows = [list(map(_format, row, self.decimals)) for row in self.rows]
        return Table(self.title, self.header, rows, self.note)


def score(header: str, minutes: int, *keys: str, decimals: int = 2, part: str = "test") -> Column:
    """Give the column of one of the model's scores at one horizon. `part` is "test" or "walk_forward"."""
    return Column(f"{header} {minutes}", (part, minutes, "model", *keys), decimals=decimals)


def mean_absolute_errors(horizons_min: Sequence[int]) -> list[Column]:
    """Give a column of the MAE for each horizon."""
    return [score("MAE", minutes, "mae") for minutes in horizons_min]


def rmses(horizons_min: Sequence[int], part: str = "test") -> list[Column]:
    """Give a column of the RMSE for each horizon."""
    return [score("RMSE", minutes, "rmse", part=part) for minutes in horizons_min]


def ratios(horizons_min: Sequence[int], part: str = "test") -> list[Column]:
    """Give a column for each horizon, of the RMSE over that of persistence."""
    return [
        Column(
            header=f"ratio {minutes}",
            keys=(part, minutes, "model", "rmse"),
            divisor=(part, minutes, "persistence", "rmse"),
            decimals=3,
        )
        for minutes in horizons_min
    ]


def rmse_and_ratio(horizons_min: Sequence[int], part: str = "test") -> list[Column]:
    """Give the columns that most tables start with."""
    return rmses(horizons_min, part) + ratios(horizons_min, part)


def clarke_zones(horizons_min: Sequence[int], zones: str) -> list[Column]:
    """Give, for each horizon, a column of the percentage in each of the Clarke error grid's `zones`, such as "AB"."""
    columns = []
    for minutes in horizons_min:
        columns += [score(f"{zone}%", minutes, "clarke_percent", zone, decimals=1) for zone in zones]
    return columns


def mean_of(people: Mapping[str, Result], column: Column) -> float | None:
    """Give a column's mean over the people. For a ratio, that is the ratio of the two means."""
    value = _mean(people, column.keys)
    divisor = _mean(people, column.divisor) if column.divisor else 1
    if value is None or not divisor:
        return None
    return value / divisor


def means(
    title: str, results: Results, columns: Sequence[Column], note: str = "", label_header: str = "model"
) -> Figures:
    """Give a row for each label of the results, of means over the people."""
    rows = []
    for label, people in results.items():
        values = [mean_of(people, column) for column in columns]
        rows.append([label, *values])
    header = [label_header] + [column.header for column in columns]
    decimals = [0] + [column.decimals for column in columns]
    return Figures(title, header, rows, decimals, note)


def by_person(title: str, results: Results, columns: Sequence[Column]) -> list[Figures]:
    """Give the same figures for each person alone, if there are several people."""
    people = list(next(iter(results.values()), ()))
    if len(people) < 2:
        return []
    figures = []
    for person in people:
        theirs = {label: {person: fits[person]} for label, fits in results.items()}
        figures.append(means(f"{title}: {person}", theirs, columns))
    return figures


def _mean(people: Mapping[str, Result], keys: Keys) -> float | None:
    """Take everybody or nobody: a mean that skipped a failed fit would not compare with its neighbours."""
    values = [_look_up(result, keys) for result in people.values()]
    return None if None in values else fmean(values)


def _look_up(result: Result, keys: Keys) -> Any:
    value: Any = result
    for key in keys:
        if not isinstance(value, Mapping):
            return None
        value = value.get(str(key))
    return value


def _format(cell: Cell, decimals: int) -> str:
    if cell is None:
        return "-"
    return cell if isinstance(cell, str) else f"{cell:.{decimals}f}"
