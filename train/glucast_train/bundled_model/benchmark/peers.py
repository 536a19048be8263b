"""The best net and the best trees of the papers, on equal terms with the default model.

All three learn from the same days of the same people, none of whom is an outside person. The peers get insulin, carbs
and the time of day, sizes that suit pooled data, and as long as they gain on validation data.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from glucast.model.bundle import Bundle, load_bundle
from glucast_train import architectures, chosen
from glucast_train.bundled_model import cohort
from glucast_train.models import settings_for
from glucast_train.options import TrainingOptions
from glucast_train.pipeline import train

_HORIZON_MIN = 60
_NO_CAP = 100_000
_INPUTS = {"features": "on-board", "window_min": 60}
PEERS = {
    "xgboost": {**_INPUTS, "rounds": _NO_CAP, "depth": 6, "eta": 0.05},
    "stacked-lstm": {**_INPUTS, "epochs": _NO_CAP, "epoch_steps": 200, "batch_size": 256, "patience": 10},
}
_FITTING_CODE = ("architectures.py", "families/boosting.py", "families/nets.py")


def fit_peer(data: Path, cache: Path, people: Sequence[str], model: str) -> Path:
    """Fit one of `PEERS` unless the cache has it, and give its file. The default model has no part in the key."""
    options = TrainingOptions(model=model, horizon_min=_HORIZON_MIN, settings=PEERS[model])
    package = Path(architectures.__file__).parent
    sources = [(package / name).read_text() for name in _FITTING_CODE]
    key = repr((sorted(settings_for(options).items()), list(people), sources))
    path = cache / "peers" / f"{model}-{zlib.crc32(key.encode()):08x}.glucast"
    if not path.exists():
        traces = [cohort.read_member(data, name)[0] for name in people]
        replace(train(traces, options), attachments={}).save(path)
    return path


def with_chosen_constants(path: Path) -> Bundle:
    """Load a model with the chosen thresholds and tuning, which have no part in its fit."""
    bundle = load_bundle(path)
    return replace(bundle, adaptation={**(bundle.adaptation or {}), **chosen.WARNING, "tuning": dict(chosen.TUNING)})


def how_it_stopped(bundle: Bundle) -> str:
    """Say in words how long a peer trained, and whether it stopped by itself."""
    settings = bundle.settings
    found = settings["found"]
    if "rounds" in found:
        rounds = found["rounds"].values()
        is_capped = max(rounds) + settings["patience_rounds"] > settings["rounds"]
        length = f"{min(rounds)} to {max(rounds)} rounds a horizon"
    else:
        is_capped = found["epochs"] >= settings["epochs"]
        rows = settings["epoch_steps"] * settings["batch_size"]
        length = f"{found['epochs']} epochs of {rows:,} rows, best at {found['best_epoch']}"
    return f"{'hit its cap' if is_capped else 'stopped by itself'}: {length}"
