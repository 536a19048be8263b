"""Small inputs for the tests of every package."""

import math

import numpy as np

from glucast import Bundle, Event, Kind
from glucast.arrays import pack
from glucast.features import make_recipe
from glucast.model.bundle import Artifact
from glucast.model.loaded_model import LoadedModel
from glucast.model.scaling import Scaling
from glucast.therapy.curves import InsulinCurve

START = 1894492800  # 2030-01-13 00:00 UTC

# It has 22 features, which the toy nets of the conversion's tests read as 11 steps of 2 channels.
_RECIPE = {
    "name": "window",
    "steps": 8,
    "channels": ["change", "insulin_on_board"],
    "current": ["glucose", "change_60", "carbs_on_board", "carbs_due", "day_sin", "day_cos"],
}
_HORIZONS_MIN = (30, 60, 120)


def event(minute, kind, value=0.0, duration_min=0.0, **fields):
    """Make an event that many minutes after `START`."""
    return Event(START + round(minute * 60), Kind(kind), value, duration_min, **fields)


def wave(minute):
    """Give a smooth glucose between 78 and 202 mg/dL."""
    return round(140 + 50 * math.sin(minute / 70) + 12 * math.sin(minute / 17))


def readings(until_min, every_min=5, from_min=0):
    """Make readings of `wave`, with both ends included."""
    return [event(minute, "glucose", wave(minute)) for minute in range(from_min, until_min + 1, every_min)]


def linear_bundle():
    """Make an untrained bundle whose forecasts depend on glucose, insulin, carbs and the time of day."""
    width = len(make_recipe(_RECIPE, InsulinCurve()).names)
    weights = np.random.default_rng(0).uniform(0.01, 0.1, (width, len(_HORIZONS_MIN))).astype(np.float32)
    bias = np.zeros(len(_HORIZONS_MIN), np.float32)
    check_inputs = np.eye(width, dtype=np.float32)[:3]
    artifact = Artifact("linear", pack({"weights": weights, "bias": bias}), check_inputs @ weights)
    ones = np.ones(width, np.float32)
    return Bundle(
        model="ridge",
        recipe=_RECIPE,
        scaling=Scaling(mean=0 * ones, scale=ones, lower=-1000 * ones, upper=1000 * ones),
        output_min=_HORIZONS_MIN,
        default_horizon_min=120,
        check_inputs=check_inputs,
        artifacts=(artifact,),
    )


def faulty_model(bundle, predict):
    """Make a model that passed its checks at the start, and from then on computes `predict(row)`."""
    model = LoadedModel(bundle)
    model._running = model._running._replace(predict=predict)
    return model
