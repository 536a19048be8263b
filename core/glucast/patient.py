"""All that one person's events leave behind, and its snapshot."""

from __future__ import annotations

import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from glucast.arrays import pack, unpack
from glucast.errors import GlucastError
from glucast.events import LOW_MG_DL, Event, Kind
from glucast.features.tracker import Tracker
from glucast.forecast import Forecast, Status
from glucast.model.bundle import Bundle
from glucast.online.correction import ResidualCorrection
from glucast.online.low_warning import LowWarning
from glucast.online.trend import projected_mg_dl
from glucast.state.history import CLOCK_SLACK_S, reading_fault

_SNAPSHOT_VERSION = 1


class PatientState(Tracker):
    """The history and the habits, with the online correction, the low warning and the newest answer."""

    def __init__(self, bundle: Bundle, low_threshold: float) -> None:
        super().__init__(bundle.curve)
        self._bundle = bundle
        self.correction = (
            None if bundle.adaptation is None else ResidualCorrection(bundle.adaptation, bundle.output_min)
        )
        self.warning = LowWarning(low_threshold)
        self.latest: Forecast | None = None

    def update_warning(self, answer: Forecast) -> bool:
        """Move the warning on to the newest reading in the history, given its answer, and tell whether it stands."""
        readings = self.history.series[Kind.GLUCOSE]
        position = readings.latest(answer.time)
        return self.warning.update(answer, answer.glucose if position is None else projected_mg_dl(readings, position))

    def is_newest(self, late: Event) -> bool:
        """Tell whether a reading that came late is still the newest one known."""
        newer = self.history.series[Kind.GLUCOSE].between(late.time + 1, late.arrival + CLOCK_SLACK_S)
        return not newer and (self.history.now is None or late.time > self.history.now)

    def refusal(self, reading: Event, status: Status) -> Forecast:
        """Refuse a reading, and change nothing. The answer warns if the reading is low or a warning stands."""
        is_low = reading.value < LOW_MG_DL and not reading_fault(reading.value)
        now = reading.arrival if self.history.now is None else max(reading.arrival, self.history.now)
        warns = is_low or self.warning.stands(now)
        return Forecast(reading.time, reading.utc_offset_min, reading.value, status, low_warning=warns)

    def snapshot(self, horizon_min: int) -> bytes:
        """Give the whole state as bytes. `horizon_min` is that of the forecasts."""
        about = {
            "version": _SNAPSHOT_VERSION,
            "bundle": self._bundle.identity,
            "horizon_min": horizon_min,
            **self.warning.saved(),
            "latest": self.latest and asdict(self.latest),
        }
        arrays = {**self.history.saved(), "habits": self.baseline.saved()}
        arrays.update(self.correction.saved() if self.correction else {})
        return pack({"about": np.frombuffer(json.dumps(about).encode(), np.uint8), **arrays})

    def restored(self, snapshot: bytes, horizon_min: int) -> PatientState:
        """Make a new state with this one's settings from a snapshot, or raise `GlucastError` if that is damaged."""
        patient = PatientState(self._bundle, self.warning.threshold)
        try:
            patient._load(snapshot, horizon_min)
        except Exception as error:  # damage can surface as any error of zip, JSON or numpy
            raise GlucastError(f"the forecaster's snapshot cannot be read: {error}") from error
        return patient

    def _load(self, snapshot: bytes, horizon_min: int) -> None:
        arrays = unpack(snapshot)
        about = json.loads(arrays["about"].tobytes())
        if about["version"] != _SNAPSHOT_VERSION:
            raise ValueError(f"it has version {about['version']}")
        is_same_model = about["bundle"] == self._bundle.identity
        self.history.restore(arrays)
        self.baseline.restore(arrays["habits"])
        self.warning.restore(about)
        if self.correction and is_same_model:
            self.correction.restore(arrays)
        if not about["latest"]:
            return
        latest = _forecast(about["latest"])
        # The first release left some answers without a warning, even under 70 mg/dL.
        if latest.low_warning is None or (latest.glucose < LOW_MG_DL and not latest.low_warning):
            latest = replace(latest, low_warning=self.update_warning(latest))
        if is_same_model and about["horizon_min"] == horizon_min:
            self.latest = latest


def _forecast(saved: dict[str, Any]) -> Forecast:
    fields: dict[str, Any] = {name: tuple(item) if isinstance(item, list) else item for name, item in saved.items()}
    return replace(Forecast(**fields), status=Status(fields["status"]))
