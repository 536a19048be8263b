"""The benchmark's results. Each row has a measurement of glucast, and may have a baseline's and a target."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast_evaluate.report.table import Table

_FEWEST_SAMPLES_FOR_P99 = 100
_HEADER = (
    "Measurement",
    "Baseline",
    "glucast median",
    "glucast p99",
    "Baseline median",
    "Baseline p99",
    "Ratio",
    "Target",
    "Result",
)
_LEGEND = "A ratio compares glucast's median with the baseline's. p99 is the 99th percentile."


class Measurement(NamedTuple):
    """A summary of samples. The fields' names are JSON keys.

    Attributes:
        median: Their median.
        p99: Their 99th percentile, or None if they are too few for one.
        samples: How many there were.
        unit: The unit of both figures: s, MB or %.
    """

    median: float
    p99: float | None
    samples: int
    unit: str

    @classmethod
    def of(cls, samples: Sequence[float] | Array, unit: str = "s") -> Measurement:
        """Summarise one or more samples."""
        p99 = float(np.percentile(samples, 99)) if len(samples) >= _FEWEST_SAMPLES_FOR_P99 else None
        return cls(float(np.median(samples)), p99, len(samples), unit)

    def format_cells(self) -> list[str]:
        """Return the median and the 99th percentile as text, each in a unit that suits it."""
        p99 = "" if self.p99 is None else _format_amount(self.p99, self.unit)
        return [_format_amount(self.median, self.unit), p99]


class Goal(NamedTuple):
    """A target for glucast's median. The fields' names are JSON keys.

    Attributes:
        kind: `faster` is at least `limit` times as fast as the baseline, `times` is at most `limit` times the
            baseline's median, and `under` is below `limit` itself.
        limit: A ratio, or for `under` an amount in the measurement's unit.
    """

    kind: Literal["faster", "times", "under"]
    limit: float


@dataclass(frozen=True)
class BenchRow:
    """One result of the benchmark.

    Attributes:
        name: What was measured.
        glucast: glucast's measurement, or None if it could not be made.
        target: What it is held to, if anything.
        baseline_name: What it is compared with, such as oref0.
        baseline: The measurement of that.
        note: A remark, such as why a measurement is missing.
    """

    name: str
    glucast: Measurement | None = None
    target: Goal | None = None
    baseline_name: str = ""
    baseline: Measurement | None = None
    note: str = ""

    @property
    def ratio(self) -> float | None:
        """The ratio of glucast's median to the baseline's, or its inverse for a `faster` target."""
        if not (self.glucast and self.baseline and self.glucast.median and self.baseline.median):
            return None
        ratio = self.glucast.median / self.baseline.median
        return 1 / ratio if self._is_speedup else ratio

    @property
    def is_met(self) -> bool | None:
        """Whether the target is met, or None if there is none or a measurement is missing."""
        if not (self.target and self.glucast):
            return None
        if self.target.kind == "under":
            return self.glucast.median < self.target.limit
        if self.ratio is None:
            return None
        return self.ratio >= self.target.limit if self._is_speedup else self.ratio <= self.target.limit

    def format_cells(self, judged: bool) -> list[str]:
        """Return the row as text. Unless it is `judged`, the last cell does not say whether the target is met."""
        cells = [self.name, self.baseline_name]
        for measurement in (self.glucast, self.baseline):
            cells += measurement.format_cells() if measurement else ["", ""]
        cells += [self._format_ratio(), self._format_target(), self._format_result() if judged else ""]
        return cells

    def as_json(self, judged: bool) -> dict[str, Any]:
        """Return the row as `glucast bench --json` prints it. Unless it is `judged`, `met` is None."""
        return {
            "name": self.name,
            "glucast": self.glucast._asdict() if self.glucast else None,
            "peer": {"name": self.baseline_name, **self.baseline._asdict()} if self.baseline else None,
            "ratio": self.ratio,
            "target": self.target._asdict() if self.target else None,
            "met": self.is_met if judged else None,
            "note": self.note,
        }

    @property
    def _is_speedup(self) -> bool:
        return self.target is not None and self.target.kind == "faster"

    def _format_ratio(self) -> str:
        if self.ratio is None:
            return ""
        ratio = f"{_format_number(self.ratio)}×"
        return f"{ratio} faster" if self._is_speedup else ratio

    def _format_target(self) -> str:
        if self.target is None:
            return ""
        if self.target.kind == "faster":
            return f"≥ {self.target.limit:g}×"
        if self.target.kind == "times":
            return f"≤ {self.target.limit:g}×"
        return f"< {self.target.limit:g} {self.glucast.unit}" if self.glucast else ""

    def _format_result(self) -> str:
        if self.target is None:
            return ""
        if self.is_met is None:
            return "skipped"
        return "met" if self.is_met else "MISSED"


def tabulate_rows(rows: Sequence[BenchRow], judged: bool) -> Table:
    """Put the rows into one table, which says whether each target is met only if they are `judged`."""
    return Table("", _HEADER, [row.format_cells(judged) for row in rows], note=_LEGEND, text_columns=2)


def format_days(days: int) -> str:
    """Return a span for a row's name, in weeks if they are whole."""
    if days % 7 == 0:
        return f"{days // 7} weeks"
    return "1 day" if days == 1 else f"{days} days"


def _format_amount(value: float, unit: str) -> str:
    if unit == "s" and value < 1e-3:
        return f"{_format_number(value * 1e6)} µs"
    if unit == "s" and value < 1:
        return f"{_format_number(value * 1e3)} ms"
    return f"{_format_number(value)} {unit}"


def _format_number(value: float) -> str:
    """Give three significant digits, and no exponent."""
    if value >= 100:
        return f"{value:.0f}"
    if value >= 0.001:
        return f"{value:#.3g}".rstrip(".")
    return f"{value:.3f}"
