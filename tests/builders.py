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


def event(minute, kind, value=0.0, duration_min=0.0, **fields):
    return Event(START + round(minute * 60), Kind(kind), value, duration_min, **fields)


def wave(minute):
    return round(140 + 50 * math.sin(minute / 70) + 12 * math.sin(minute / 17))


def readings(until_min, every_min=5, from_min=0):
    return [event(minute, "glucose", wave(minute)) for minute in range(from_min, until_min + 1, every_min)]


def linear_bundle():
    """A bundle whose forecasts depend on every feature of the summary recipe."""
    width = len(make_recipe({"name": "summary"}, InsulinCurve()).names)
    weights = np.random.default_rng(0).uniform(0.01, 0.1, (width, 3)).astype(np.float32)
    ones, inputs = np.ones(width, np.float32), np.eye(width, dtype=np.float32)[:3]
    artifact = Artifact("linear", pack({"weights": weights, "bias": np.zeros(3, np.float32)}), inputs @ weights)
    scaling = Scaling(0 * ones, ones, -1000 * ones, 1000 * ones)
    return Bundle("ridge", {"name": "summary"}, scaling, (30, 60, 120), 120, inputs, (artifact,))


def faulty_model(bundle, predict):
    """A model that passed its checks at the start, and now computes `predict(row)`."""
    model = LoadedModel(bundle)
    model._running = model._running._replace(predict=predict)
    return model
