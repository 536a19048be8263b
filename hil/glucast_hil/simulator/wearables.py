"""A simulated CGM and wristband. Each is read every five minutes."""

from __future__ import annotations

import math
from random import Random

from glucast.events import Kind

_SESSION_READINGS, _WARM_UP_READINGS = 10 * 288, 24
_DROPOUTS_PER_READING = 1.5 / 288


class Drift:
    """Noise with a memory: an autoregressive process of the first order, with the given standard deviation."""

    def __init__(self, dice: Random, spread: float, memory_steps: float) -> None:
        self._dice, self._keep, self._value = dice, math.exp(-1 / memory_steps), 0.0
        self._kick = spread * math.sqrt(1 - self._keep**2)

    def step(self) -> float:
        self._value = self._keep * self._value + self._dice.gauss(0, self._kick)
        return self._value


class Sensor:
    def __init__(self, dice: Random, most_missed: float = math.inf) -> None:
        """A dropout or a warm-up costs at most `most_missed` readings."""
        self._dice = dice
        self._most_missed = most_missed
        self._missed = 0
        self._gain, self._noise = Drift(dice, 0.05, 150), Drift(dice, 7.0, 5)
        self._age, self._silent = dice.randrange(_WARM_UP_READINGS, _SESSION_READINGS - 288), 0

    def read(self, interstitial_mg_dl: float) -> int | None:
        """Whole mg/dL from 40 to 400, or nothing while the signal is lost or a new sensor warms up."""
        self._age, self._silent = (self._age + 1) % _SESSION_READINGS, max(self._silent - 1, 0)
        if self._dice.random() < _DROPOUTS_PER_READING:
            self._silent = math.ceil(self._dice.lognormvariate(0.7, 1.0))
        reading = interstitial_mg_dl * (1 + self._gain.step()) + self._noise.step()
        self._missed = self._missed + 1 if self._silent or self._age < _WARM_UP_READINGS else 0
        return None if 0 < self._missed <= self._most_missed else min(max(round(reading), 40), 400)


class Wristband:
    """Its signals follow sleep and exercise. They are shapes to test with, and come from no published model."""

    def __init__(self, dice: Random) -> None:
        self._dice, self._resting_bpm = dice, dice.uniform(58, 74)
        self._activity, self._warmth = Drift(dice, 1.0, 4), Drift(dice, 1.0, 24)

    def measure(self, asleep: bool, exertion: float) -> list[tuple[Kind, float, float]]:
        """Kinds, values and durations in minutes."""
        effort = exertion + max(self._activity.step(), 0) * (0.05 if asleep else 1)
        warmth, noise = self._warmth.step(), self._dice.gauss(0, 1)
        return [
            (Kind.HEART_RATE, round(self._resting_bpm + (-6 if asleep else 8) + 10 * effort + 2 * noise), 0),
            (Kind.STEPS, 0 if asleep else round(90 * effort), 5),
            (Kind.GSR, round(0.3 * math.exp(0.35 * effort + 0.3 * warmth), 3), 0),
            (Kind.SKIN_TEMPERATURE, round((34 if asleep else 31.5) + 0.6 * warmth, 1), 0),
            (Kind.AIR_TEMPERATURE, round((31 if asleep else 27) + 1.2 * warmth, 1), 0),
            (Kind.ACCELERATION, round(1 + 0.04 * effort + 0.003 * noise, 3), 0),
        ]

    def sleep_score(self) -> int:
        return self._dice.randint(55, 95)
