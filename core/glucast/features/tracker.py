"""From events to feature rows: the one path that training, scoring and the daemon share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import Event
from glucast.features import make_recipe
from glucast.forecast import Status
from glucast.state.baseline import PatientBaseline
from glucast.state.history import History
from glucast.state.moment import Moment
from glucast.state.quality import assess
from glucast.therapy.curves import InsulinCurve


class Tracker:
    """Follows one person, and makes a moment of each new reading. Other events go straight to `history.add`.

    Attributes:
        curve: The insulin curve of the model.
        history: The person's recent events.
        baseline: The person's slow averages.
    """

    def __init__(self, curve: InsulinCurve) -> None:
        self.curve = curve
        self.history = History()
        self.baseline = PatientBaseline()

    def read(self, reading: Event, learn: bool = True) -> tuple[Status, Moment | None]:
        """Take a reading in.

        Args:
            reading: A glucose reading.
            learn: Whether the baseline learns from it. It never learns from one that is refused.

        Returns:
            The reading's status, and its moment. There is no moment for one that is late, repeated or not glucose.
        """
        refusal = self.history.add(reading)
        if refusal is not None:
            return refusal, None
        moment = Moment(self.history, self.baseline, reading, self.curve)
        status = assess(moment)
        if not status.is_refusal:
            self.history.clock_went_back = False
            if learn:
                self.baseline.learn(moment.observation())
        return status, moment


class FeatureRows(NamedTuple):
    """One row of features for each reading that a forecast can start from.

    Attributes:
        times: The times of the readings in seconds since 1970, of shape (rows,).
        glucose: The readings in mg/dL, of shape (rows,).
        projected: Where each reading's trend leads in mg/dL, of shape (rows,).
        features: The unscaled features in float32, of shape (rows, features).
    """

    times: Array
    glucose: Array
    projected: Array
    features: Array


def feature_rows(events: Iterable[Event], recipe: Mapping[str, Any], curve: InsulinCurve) -> FeatureRows:
    """Compute the very rows that a forecaster would give its model for these events.

    Args:
        events: One person's events, in the order in which they became known.
        recipe: The recipe's name and options, as `make_recipe` takes them.
        curve: The insulin curve of the model.
    """
    tracker = Tracker(curve)
    features = make_recipe(recipe, curve)
    times = []
    glucose = []
    projected = []
    row_bytes = bytearray()  # a list of small arrays would take twice the memory when it is stacked
    for event in events:
        if not event.is_reading:
            tracker.history.add(event)
            continue
        status, moment = tracker.read(event)
        if moment is not None and not status.is_refusal:
            times.append(moment.time)
            glucose.append(moment.glucose)
            projected.append(moment.projected)
            row_bytes += features.row(moment).astype(np.float32).tobytes()
    table = np.frombuffer(row_bytes, np.float32).reshape(len(times), len(features.names))
    return FeatureRows(np.array(times, dtype=np.int64), np.array(glucose), np.array(projected), table)
