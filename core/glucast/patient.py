"""All that one person's events leave behind in a forecaster, and the snapshot that stores it.

A snapshot is a set of named arrays (see `arrays.pack`):

    about          JSON: the version, which model and horizon wrote it, the low warning and the newest answer
    clock, KIND    the history: its clock, and one array for each kind of event that it holds
    habits         the baseline and the circadian profile
    adapter_N      the online correction, if the model has one
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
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
from glucast.state.history import reading_fault
from glucast.state.trend import projected_from

_SNAPSHOT_VERSION = 1
_LATER_FIELDS = ("low_probability_120", "very_low_probability")  # of `Forecast`


class PatientState(Tracker):
    """One person's state: the tracker's history and baseline, and what follows the model for each reading.

    Args:
        bundle: The model that the state is for.
        low_threshold: The probability of a low at which the warning starts.

    Attributes:
        correction: What has been learned of the model's errors for this person, or None if the model does not adapt.
        warning: The low warning.
        latest: The answer to the newest reading, or None before the first.
    """

    def __init__(self, bundle: Bundle, low_threshold: float) -> None:
        super().__init__(bundle.curve)
        self._bundle = bundle
        self.correction: ResidualCorrection | None = None
        if bundle.adaptation is not None:
            self.correction = ResidualCorrection(bundle.adaptation, bundle.output_min)
        self.warning = LowWarning(low_threshold)
        self.latest: Forecast | None = None

    def is_resent(self, reading: Event) -> bool:
        """Tell whether this is the very reading that `latest` answers."""
        return self.latest is not None and reading.time == self.latest.time and reading.value == self.latest.glucose

    def update_warning(self, answer: Forecast, projected: float | None = None) -> bool:
        """Move the warning on to the newest reading in the history, given its answer, and tell whether it stands.

        `projected` is where that reading's trend leads in mg/dL, if the caller has it already.
        """
        if projected is None:
            projected = projected_from(self.history.series[Kind.GLUCOSE], answer.time, answer.glucose)
        return self.warning.update(answer, projected)

    def refusal(self, reading: Event, status: Status) -> Forecast:
        """Refuse a reading, and change nothing. The answer warns if the reading is low or a warning stands."""
        is_low = reading.value < LOW_MG_DL and reading_fault(reading.value) is None
        now = reading.arrival if self.history.now is None else max(reading.arrival, self.history.now)
        warns = is_low or self.warning.stands(now)
        return Forecast(reading.time, reading.utc_offset_min, reading.value, status, low_warning=warns)

    @cached_property
    def _identity(self) -> str:
        return self._bundle.identity  # a checksum of the whole model, which each snapshot would compute again

    def snapshot(self, horizon_min: int) -> bytes:
        """Give the whole state as bytes. `horizon_min` is the horizon of the forecaster's answers."""
        latest = None if self.latest is None else dict(vars(self.latest))  # `asdict` would fill a free list
        # The first release refuses an answer with a field that it does not know, and `setup` may have to go back to it.
        later_fields = {name: latest.pop(name) for name in _LATER_FIELDS} if latest else {}
        about = {
            "version": _SNAPSHOT_VERSION,
            "bundle": self._identity,
            "horizon_min": horizon_min,
            **self.warning.saved(),
            "latest": latest,
            "latest_also": later_fields,
        }
        arrays = {"about": np.frombuffer(json.dumps(about).encode(), np.uint8)}
        arrays.update(self.history.saved())
        arrays["habits"] = self.baseline.saved()
        if self.correction is not None:
            arrays.update(self.correction.saved())
        return pack(arrays)

    def restored(self, snapshot: bytes, horizon_min: int) -> PatientState:
        """Make a new state from a snapshot, with this one's model and threshold.

        The correction is taken over only from the same model, and the newest answer only if the horizon is the same
        as well.

        Raises:
            GlucastError: The snapshot is damaged, or of an unknown version.
        """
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
        is_same_model = about["bundle"] == self._identity

        self.history.restore(arrays)
        self.baseline.restore(arrays["habits"])
        self.warning.restore(about)
        if self.correction is not None and is_same_model:
            self.correction.restore(arrays)

        if not about["latest"]:
            return
        latest = _forecast_from_json({**about["latest"], **about.get("latest_also", {})})
        # The first release left some answers without a warning, even under 70 mg/dL.
        if latest.low_warning is None or (latest.glucose < LOW_MG_DL and not latest.low_warning):
            latest = replace(latest, low_warning=self.update_warning(latest))
        if is_same_model and about["horizon_min"] == horizon_min:
            self.latest = latest


def _forecast_from_json(saved: Mapping[str, Any]) -> Forecast:
    fields: dict[str, Any] = {name: tuple(item) if isinstance(item, list) else item for name, item in saved.items()}
    fields["status"] = Status(fields["status"])
    return Forecast(**fields)
