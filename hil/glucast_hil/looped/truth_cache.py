"""Keeps the ground truth between runs. oref0 takes seconds for each day, and no part of the daemon has a say in it."""

from __future__ import annotations

import gzip
import hashlib
import json
from contextlib import suppress
from pathlib import Path

from glucast_evaluate.peers.oref0 import node
from glucast_hil.looped.closed_loop import simulate_closed_loop
from glucast_hil.looped.ground_truth import GroundTruth, LoopCycle, TrueTreatment

# The ground truth depends on these files of this folder, and on the simulator's.
_CODE_FILES = ("closed_loop.py", "ground_truth.py", "oref0.js", "simulated_pump.py", "timestamps.py")


def load_ground_truth(days: int, seed: int, scratch: Path) -> GroundTruth:
    """Give what `simulate_closed_loop` gives, from the user's cache if the same code has made it before."""
    path = node.user_cache() / "looped" / f"oref0-{node.VERSION}-{_hash_code()}-seed-{seed}-days-{days}.json.gz"
    with suppress(OSError, EOFError, ValueError):  # a file that is missing or cut short is made again
        return _read(path)
    truth = simulate_closed_loop(days, seed, scratch)
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(gzip.compress(json.dumps(truth).encode(), compresslevel=3))
    return truth


def _hash_code() -> str:
    here = Path(__file__).parent
    paths = [here / name for name in _CODE_FILES] + sorted(here.parent.glob("simulator/*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def _read(path: Path) -> GroundTruth:
    offset_h, profile, pump_log, typed, cycles = json.loads(gzip.decompress(path.read_bytes()))
    return GroundTruth(
        offset_h=offset_h,
        profile=profile,
        pump_log=[TrueTreatment(*fields) for fields in pump_log],
        typed=[TrueTreatment(*fields) for fields in typed],
        cycles=[LoopCycle(*fields) for fields in cycles],
    )
