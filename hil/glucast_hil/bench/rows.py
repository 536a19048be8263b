"""What the benchmark finds: a figure of ours, a peer's, and a target."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from glucast.arrays import Array

_FEWEST_FOR_P99 = 100
HEADER = ("", "glucast", "99%", "Beside", "Its figure", "99%", "Ratio", "Target", "")


class Figure(NamedTuple):
    median: float
    p99: float | None
    samples: int
    unit: str

    @classmethod
    def of(cls, samples: Sequence[float] | Array, unit: str = "s") -> Figure:
        p99 = float(np.percentile(samples, 99)) if len(samples) >= _FEWEST_FOR_P99 else None
        return cls(float(np.median(samples)), p99, len(samples), unit)

    def cells(self) -> list[str]:
        return [_amount(self.median, self.unit), "" if self.p99 is None else _amount(self.p99, self.unit)]


class Goal(NamedTuple):
    """At least so many times `faster` than the peer, at most so many `times` its figure, or `under` a figure."""

    kind: Literal["faster", "times", "under"]
    limit: float


@dataclass(frozen=True)
class Row:
    name: str
    ours: Figure | None = None
    target: Goal | None = None
    peer_name: str = ""
    peer: Figure | None = None
    note: str = ""  # such as why a figure is missing

    @property
    def ratio(self) -> float | None:
        """Of the medians, in the direction of the target."""
        if not (self.ours and self.peer and self.ours.median and self.peer.median):
            return None
        times = self.ours.median / self.peer.median
        return 1 / times if self.target and self.target.kind == "faster" else times

    @property
    def met(self) -> bool | None:
        if not (self.target and self.ours):
            return None
        if self.target.kind == "under":
            return self.ours.median < self.target.limit
        if self.ratio is None:
            return None
        return self.ratio >= self.target.limit if self.target.kind == "faster" else self.ratio <= self.target.limit

    def cells(self, judged: bool) -> list[str]:
        ours, peer = (figure.cells() if figure else ["", ""] for figure in (self.ours, self.peer))
        ratio, target = "" if self.ratio is None else f"{_rounded(self.ratio)}×", ""
        if self.target and self.target.kind == "under":
            target = f"< {self.target.limit:g} {self.ours.unit}" if self.ours else ""
        elif self.target:
            is_faster = self.target.kind == "faster"
            target = f"{'≥' if is_faster else '≤'} {self.target.limit:g}×"
            ratio += " faster" if ratio and is_faster else ""
        verdict = {True: "met", False: "MISSED", None: "skipped" if self.target else ""}[self.met]
        return [self.name, *ours, self.peer_name, *peer, ratio, target, verdict if judged else ""]

    def as_json(self, judged: bool) -> dict[str, Any]:
        return {
            "name": self.name,
            "glucast": self.ours and self.ours._asdict(),
            "peer": self.peer and {"name": self.peer_name, **self.peer._asdict()},
            "ratio": self.ratio,
            "target": self.target and self.target._asdict(),
            "met": self.met if judged else None,
            "note": self.note,
        }


def _amount(value: float, unit: str) -> str:
    if unit == "s" and value < 1:
        value, unit = (value * 1e3, "ms") if value >= 1e-3 else (value * 1e6, "µs")
    return f"{_rounded(value)} {unit}"


def _rounded(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".") if value >= 0.001 else f"{value:.3f}"
