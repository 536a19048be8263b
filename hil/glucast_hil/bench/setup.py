"""What the benchmark runs on, and how much of it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import mkdtemp
from typing import TYPE_CHECKING, NamedTuple

from glucast.model.bundle import Bundle
from glucast.trace import Trace
from glucast_hil.simulator.person import simulate

if TYPE_CHECKING:
    from glucast_hil.bench.real_daemon import LongRun

_START = 1577836800  # 2020, so that no reading lies ahead of the board's clock


class Sizes(NamedTuple):
    """Where there are two sizes, the larger is ten times the one given here."""

    timed_days: float = 10
    offline_readings: int = 864
    replay_days: int = 56
    repeats: int = 9
    idle_s: float = 60
    day_readings: int = 288
    loops: int = 50  # enough for a snapshot
    calls: int = 1000


QUICK = Sizes(
    timed_days=0.5, offline_readings=36, replay_days=1, repeats=1, idle_s=1, day_readings=9, loops=1, calls=100
)


@dataclass
class Setup:
    scratch: Path  # an empty folder, on the disk that is to be measured
    model: Path | None = None
    traces: Sequence[Trace] = ()  # for `reading`; a simulated person stands in
    bundles: Sequence[tuple[Path, Bundle]] = ()  # for `trees` and `nets`
    sizes: Sizes = field(default_factory=Sizes)
    long_run: LongRun | None = None  # two parts share it

    def folder(self) -> Path:
        return Path(mkdtemp(dir=self.scratch))

    @property
    def environment(self) -> dict[str, str]:
        """An installed package is compiled. Where Python may not keep that beside the source, it goes to scratch."""
        settings = dict(os.environ)
        if settings.pop("PYTHONDONTWRITEBYTECODE", None):
            settings["PYTHONPYCACHEPREFIX"] = str(self.scratch / "bytecode")
        return settings


def simulated(days: int) -> Trace:
    return simulate(days, start=_START)
