"""The constants that are chosen on validation data. `make search` chooses them, and writes chosen.json."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

CHOSEN_FILE = Path(__file__).with_suffix(".json")

_CHOSEN = json.loads(CHOSEN_FILE.read_text())
NET: Mapping[str, Any] = _CHOSEN["net"]  # settings of the default model's fit
TUNING: Mapping[str, float] = _CHOSEN["tuning"]  # the fields of `glucast.model.adaptation.Tuning`
WARNING: Mapping[str, float] = _CHOSEN["warning"]  # thresholds, which suit every model since all are calibrated
