"""Speed and memory, each beside a peer that is measured in the same run. docs/speed.md gives the method."""

from __future__ import annotations

import importlib
import os
import platform
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from glucast_hil.bench.rows import Row
    from glucast_hil.bench.setup import Setup

# Each part's module, which has a function of the part's name. TensorFlow leaves threads behind, so it comes last.
PARTS = {
    "reading": "in_process",
    "offline": "in_process",
    "memory": "real_daemon",
    "start": "real_daemon",
    "idle": "day_to_day",
    "writes": "day_to_day",
    "loop": "day_to_day",
    "replay": "real_daemon",
    "trees": "artifacts",
    "nets": "artifacts",
}


def measure(part: str, setup: Setup) -> Iterator[Row]:
    return getattr(importlib.import_module(f"{__name__}.{PARTS[part]}"), part)(setup)


def machine() -> dict[str, Any]:
    import numpy as np

    facts = {}
    with suppress(OSError):
        lines = (line.partition(":") for line in Path("/proc/cpuinfo").read_text().splitlines())
        facts = {name.strip(): value.strip() for name, _, value in lines}
    return {
        "processor": facts.get("Model") or facts.get("model name") or platform.processor(),
        "architecture": platform.machine(),
        "cores": os.cpu_count() or 1,
        "load": round(os.getloadavg()[0], 2),
        "python": platform.python_version(),
        "numpy": np.__version__,
    }
