"""A simulated CGM and wristband. Each is read every five minutes, which is one step.

The CGM turns interstitial glucose Gi into a reading in mg/dL:

    reading = Gi (1 + gain error) + noise,  rounded to a whole number and clipped to 40..400

The gain error and the noise are each a first-order autoregressive process, with a standard deviation sd and a time
constant T in steps:

    e[n] = a e[n-1] + sd sqrt(1 - a^2) N(0, 1),  where a = exp(-1 / T)

The CGM gives no reading in a dropout, which starts at random and has a log-normal length, or while a new sensor warms
up. The wristband's signals are linear in effort and warmth, or exponential for skin conductance. They are shapes to
test with, and come from no published model.
"""

from __future__ import annotations

import math
from random import Random
from typing import NamedTuple

from glucast.events import Kind

STEP_MIN = 5
STEPS_A_DAY = 288

_GAIN_ERROR_SD = 0.05  # as a fraction of glucose
_GAIN_ERROR_TIME_CONSTANT_STEPS = 150
_NOISE_SD_MG_DL = 7.0
_NOISE_TIME_CONSTANT_STEPS = 5
_LOWEST_MG_DL = 40
_HIGHEST_MG_DL = 400
_SENSOR_LIFE_STEPS = 10 * STEPS_A_DAY
_WARM_UP_STEPS = 24
_DROPOUTS_A_DAY = 1.5
_DROPOUT_LOG_STEPS_MEAN = 0.7  # a median of two readings
_DROPOUT_LOG_STEPS_SD = 1.0

_RESTING_BPM_RANGE = (58, 74)
_ACTIVITY_TIME_CONSTANT_STEPS = 4
_WARMTH_TIME_CONSTANT_STEPS = 24
_SLEEP_SCORE_RANGE = (55, 95)
_BPM_PER_EFFORT = 10
_BPM_NOISE_SD = 2
_RESTING_GSR_MICROSIEMENS = 0.3
_LOG_GSR_PER_EFFORT = 0.35
_LOG_GSR_PER_WARMTH = 0.3
_SKIN_CELSIUS_PER_WARMTH = 0.6
_AIR_CELSIUS_PER_WARMTH = 1.2
_G_PER_EFFORT = 0.04
_G_NOISE_SD = 0.003


class _WristLevels(NamedTuple):
    """What differs between sleep and waking."""

    activity_scale: float
    extra_bpm: int
    footsteps_per_effort: int
    skin_celsius: float
    air_celsius: float


_ASLEEP = _WristLevels(activity_scale=0.05, extra_bpm=-6, footsteps_per_effort=0, skin_celsius=34, air_celsius=31)
_AWAKE = _WristLevels(activity_scale=1, extra_bpm=8, footsteps_per_effort=90, skin_celsius=31.5, air_celsius=27)


class CorrelatedNoise:
    """A first-order autoregressive process that starts at 0, and settles at the standard deviation `sd`."""

    def __init__(self, rng: Random, sd: float, time_constant_steps: float) -> None:
        self._rng = rng
        self._decay = math.exp(-1 / time_constant_steps)
        self._innovation_sd = sd * math.sqrt(1 - self._decay**2)
        self._value = 0.0

    def step(self) -> float:
        """Advance by one step, and return the new value."""
        self._value = self._decay * self._value + self._rng.gauss(0, self._innovation_sd)
        return self._value


class Sensor:
    """A CGM. Its first sensor is past its warm-up, and has at least a day left.

    Args:
        rng: The source of its errors and dropouts.
        most_missed: The most readings in a row that a dropout or a warm-up may cost.
    """

    def __init__(self, rng: Random, most_missed: float = math.inf) -> None:
        self._rng = rng
        self._most_missed = most_missed
        self._gain_error = CorrelatedNoise(rng, _GAIN_ERROR_SD, _GAIN_ERROR_TIME_CONSTANT_STEPS)
        self._noise = CorrelatedNoise(rng, _NOISE_SD_MG_DL, _NOISE_TIME_CONSTANT_STEPS)
        self._age_steps = rng.randrange(_WARM_UP_STEPS, _SENSOR_LIFE_STEPS - STEPS_A_DAY)
        self._dropout_steps_left = 0
        self._missed_in_a_row = 0

    def read(self, interstitial_mg_dl: float) -> int | None:
        """Advance by one step, and return a reading in mg/dL, or None in a dropout or a warm-up."""
        self._age_steps = (self._age_steps + 1) % _SENSOR_LIFE_STEPS
        self._dropout_steps_left = max(self._dropout_steps_left - 1, 0)
        if self._rng.random() < _DROPOUTS_A_DAY / STEPS_A_DAY:
            length_steps = self._rng.lognormvariate(_DROPOUT_LOG_STEPS_MEAN, _DROPOUT_LOG_STEPS_SD)
            self._dropout_steps_left = math.ceil(length_steps)
        measured_mg_dl = interstitial_mg_dl * (1 + self._gain_error.step()) + self._noise.step()

        if self._dropout_steps_left or self._age_steps < _WARM_UP_STEPS:
            self._missed_in_a_row += 1
            if self._missed_in_a_row <= self._most_missed:
                return None
        else:
            self._missed_in_a_row = 0
        return min(max(round(measured_mg_dl), _LOWEST_MG_DL), _HIGHEST_MG_DL)


class BandSignal(NamedTuple):
    """One measurement by the wristband, in the unit of its kind."""

    kind: Kind
    value: float
    duration_min: float = 0


class Wristband:
    """A fitness band, whose signals follow sleep and exercise."""

    def __init__(self, rng: Random) -> None:
        self._rng = rng
        self._resting_bpm = rng.uniform(*_RESTING_BPM_RANGE)
        self._activity = CorrelatedNoise(rng, 1.0, _ACTIVITY_TIME_CONSTANT_STEPS)
        self._warmth = CorrelatedNoise(rng, 1.0, _WARMTH_TIME_CONSTANT_STEPS)

    def measure(self, asleep: bool, exercise_intensity: float) -> list[BandSignal]:
        """Advance by one step, and return all signals. The intensity is from 1 to 10, or 0 without exercise."""
        levels = _ASLEEP if asleep else _AWAKE
        effort = exercise_intensity + max(self._activity.step(), 0) * levels.activity_scale
        warmth = self._warmth.step()
        noise = self._rng.gauss(0, 1)

        heart_bpm = self._resting_bpm + levels.extra_bpm + _BPM_PER_EFFORT * effort + _BPM_NOISE_SD * noise
        gsr = _RESTING_GSR_MICROSIEMENS * math.exp(_LOG_GSR_PER_EFFORT * effort + _LOG_GSR_PER_WARMTH * warmth)
        return [
            BandSignal(Kind.HEART_RATE, round(heart_bpm)),
            BandSignal(Kind.STEPS, round(levels.footsteps_per_effort * effort), STEP_MIN),
            BandSignal(Kind.GSR, round(gsr, 3)),
            BandSignal(Kind.SKIN_TEMPERATURE, round(levels.skin_celsius + _SKIN_CELSIUS_PER_WARMTH * warmth, 1)),
            BandSignal(Kind.AIR_TEMPERATURE, round(levels.air_celsius + _AIR_CELSIUS_PER_WARMTH * warmth, 1)),
            BandSignal(Kind.ACCELERATION, round(1 + _G_PER_EFFORT * effort + _G_NOISE_SD * noise, 3)),
        ]

    def draw_sleep_score(self) -> int:
        """Return the band's score for a night, which is random."""
        return self._rng.randint(*_SLEEP_SCORE_RANGE)
