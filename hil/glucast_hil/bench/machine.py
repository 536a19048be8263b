"""The machine on which the benchmark runs."""

from __future__ import annotations

import os
import platform
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

_BUSY_LOAD_A_CORE = 0.75


class Machine(NamedTuple):
    """What a reader needs to know to compare two runs. The fields' names are JSON keys.

    Attributes:
        processor: The board's name on a Pi, and else the processor's.
        architecture: Such as x86_64.
        cores: How many the system has.
        load: The load average over the last minute.
        python: Python's version.
        numpy: numpy's version.
    """

    processor: str
    architecture: str
    cores: int
    load: float
    python: str
    numpy: str

    @property
    def is_busy(self) -> bool:
        """Whether other work would make times long and noisy."""
        return self.load > _BUSY_LOAD_A_CORE * self.cores


def inspect_machine() -> Machine:
    """Describe this machine, as it is at this moment."""
    cpuinfo = {}
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            name, _, value = line.partition(":")
            cpuinfo[name.strip()] = value.strip()
    return Machine(
        processor=cpuinfo.get("Model") or cpuinfo.get("model name") or platform.processor(),
        architecture=platform.machine(),
        cores=os.cpu_count() or 1,
        load=round(os.getloadavg()[0], 2),
        python=platform.python_version(),
        numpy=np.__version__,
    )
