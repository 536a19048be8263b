"""What the benchmark runs on, and how much of it."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import mkdtemp
from typing import NamedTuple

from glucast.events import Event
from glucast.model.bundle import Bundle
from glucast.trace import Trace

SCALE = 10  # where growth is measured, the larger size is so many times the smaller

# The environment variables that start like this are meant for the user's own daemon.
_PRIVATE_VARIABLES = ("GLUCAST_NIGHTSCOUT_", "GLUCAST_POST_", "NOTIFY_SOCKET")


@dataclass(frozen=True)
class BenchSizes:
    """How much each part does. The defaults are those of a full run.

    Attributes:
        timed_days: How many of a trace's last days `reading` times.
        offline_readings: The smaller of the two traces of `offline`.
        replay_days: The length of `replay`, and the smaller of the two spans of `memory`.
        folder_days: The two spans of `folder-memory`.
        repeats: How often a short measurement is repeated.
        idle_s: How long `idle` watches.
        day_readings: How many readings `idle` and `writes` send over a serial port for a day.
        earlier_days: How many days a daemon has followed its rig when `loop` begins to measure.
        loops: How many loops `loop` measures. The default is enough for a 99th percentile, and for two snapshots.
        calls: How many calls are timed in `trees` and `nets`, and the most synced events in `reading`.
    """

    timed_days: float = 10
    offline_readings: int = 864
    replay_days: int = 56
    folder_days: tuple[int, int] = (56, 560)
    repeats: int = 9
    idle_s: float = 60
    day_readings: int = 288
    earlier_days: int = 4
    loops: int = 100
    calls: int = 1000


QUICK = BenchSizes(
    timed_days=0.5,
    offline_readings=36,
    replay_days=1,
    folder_days=(1, 2),
    repeats=1,
    idle_s=1,
    day_readings=9,
    earlier_days=0,
    loops=1,
    calls=100,
)


class LongRun(NamedTuple):
    """What is left of feeding a daemon for a long time.

    Attributes:
        folder: Holds that daemon's state.
        early_peak_mb: Its peak memory after the smaller span.
        late_peak_mb: Its peak memory after the larger one.
        next_events: The same person's events that follow those in the store.
    """

    folder: Path
    early_peak_mb: float
    late_peak_mb: float
    next_events: Iterator[Event]


@dataclass
class BenchSetup:
    """The inputs of one run of the benchmark.

    Attributes:
        scratch: An empty folder, on the disk that is to be measured.
        model: The daemon's bundle, or None for the bundled model.
        traces: The people whom `reading` times. With none, it times a simulated one.
        bundles: The trained and converted bundles for `trees` and `nets`, by path.
        against: The Python of another install, whose daemon is the baseline in `loop` and `first-forecast`.
        sizes: How much each part does.
        long_run: Kept by whichever of `memory` and `start` runs first, as it takes minutes to make.
    """

    scratch: Path
    model: Path | None = None
    traces: Sequence[Trace] = ()
    bundles: Mapping[Path, Bundle] = field(default_factory=dict)
    against: Path | None = None
    sizes: BenchSizes = field(default_factory=BenchSizes)
    long_run: LongRun | None = None

    def make_folder(self) -> Path:
        """Make a new, empty folder under `scratch`."""
        return Path(mkdtemp(dir=self.scratch))

    @property
    def environment(self) -> dict[str, str]:
        """The environment of a measured process, in which Python keeps its bytecode as an installed package does."""
        variables = {name: value for name, value in os.environ.items() if not name.startswith(_PRIVATE_VARIABLES)}
        if variables.pop("PYTHONDONTWRITEBYTECODE", None):  # then it must not go beside the source
            variables["PYTHONPYCACHEPREFIX"] = str(self.scratch / "bytecode")
        return variables
