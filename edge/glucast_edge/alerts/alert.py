"""One alert, as every receiver gets it."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple


class AlertKind(str, Enum):
    """What an alert is about."""

    URGENT = "urgent"
    LOW = "low"
    EARLY = "early"
    NO_FORECAST = "no_forecast"
    TEST = "test"


class Alert(NamedTuple):
    """Something that the person is to be told. The fields are the keys of the JSON that `--on-alert` gets.

    Attributes:
        kind: What it is about.
        episode: A name that all alerts of one low, one early notice or one spell with no forecast, share.
        title: The first line, with the reading and its trend.
        body: What is expected and when, and insulin on board.
        time: The date of the reading in ISO 8601, if there is one.
        glucose: That reading, in mg/dL.
    """

    kind: AlertKind
    episode: str
    title: str
    body: str
    time: str | None = None
    glucose: float | None = None
