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
    def __init__(self, curve: InsulinCurve) -> None:
        self.curve = curve
        self.history = History()
        self.baseline = PatientBaseline()

    def read(self, reading: Event, learn: bool = True) -> tuple[Status, Moment | None]:
        """Take a reading in. There is no moment for one that is late, repeated or not glucose."""
        refusal = self.history.add(reading)
        if refusal:
            return refusal, None
        moment = Moment(self.history, self.baseline, reading, self.curve)
        status = assess(moment)
        if not status.is_refusal:
            self.history.clock_went_back = False
            if learn:
                self.baseline.learn(moment)
        return status, moment


class Rows(NamedTuple):
    """One row for each reading that a forecast can start from."""

    times: Array
    glucose: Array
    features: Array  # float32, unscaled


def feature_rows(events: Iterable[Event], recipe: Mapping[str, Any], curve: InsulinCurve) -> Rows:
    tracker, features = Tracker(curve), make_recipe(recipe, curve)
    times, glucose, rows = [], [], bytearray()
    for event in events:
        if not event.is_reading:
            tracker.history.add(event)
            continue
        status, moment = tracker.read(event)
        if moment and not status.is_refusal:
            times.append(moment.time)
            glucose.append(moment.glucose)
            rows += features.row(moment).astype(np.float32).tobytes()
    table = np.frombuffer(rows, np.float32).reshape(len(times), len(features.names))
    return Rows(np.array(times, dtype=np.int64), np.array(glucose), table)
