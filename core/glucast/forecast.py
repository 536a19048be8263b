"""The answer to a reading: a forecast, or a refusal with a name."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from glucast.errors import GlucastError

STEP_MIN = 5  # between the values of a forecast
DEFAULT_HORIZON_MIN = 120
MAX_HORIZON_MIN = 240
LOW_WITHIN_MIN = 30  # the probability of a low is of one within this time
EARLY_WITHIN_MIN = 120  # the same for the earlier notice
FLOOR_MG_DL = 39.0  # what a CGM reports for "LOW"; no forecast goes under it
CEILING_MG_DL = 401.0  # what a CGM reports for "HIGH"; no forecast goes over it


class Status(str, Enum):
    """How far an answer can be trusted. It is `OK`, a caution that comes with a forecast, or a refusal."""

    OK = "ok"

    # Cautions
    NO_INSULIN_DATA = "no_insulin_data"
    STALE_PUMP = "stale_pump"
    FUTURE_DOSE = "future_dose"
    GLUCOSE_GAP = "glucose_gap"
    SENSOR_LIMIT = "sensor_limit"
    NOISY_GLUCOSE = "noisy_glucose"
    UNFAMILIAR_INPUT = "unfamiliar_input"
    ABSURD_DOSE = "absurd_dose"
    CONFLICTING_DOSES = "conflicting_doses"
    MISDATED_DOSE = "misdated_dose"
    UNREAD_TREATMENT = "unread_treatment"
    STALE_SOURCE = "stale_source"

    # Refusals
    WARMING_UP = "warming_up"
    STALE_GLUCOSE = "stale_glucose"
    DUPLICATE_READING = "duplicate_reading"
    FUTURE_READING = "future_reading"
    CLOCK_JUMP = "clock_jump"
    SENSOR_ERROR = "sensor_error"
    WRONG_UNIT = "wrong_unit"
    STUCK_SENSOR = "stuck_sensor"
    ABSURD_INPUT = "absurd_input"  # only older stores and daemons have it
    MODEL_ERROR = "model_error"

    def __str__(self) -> str:
        return self.value

    @property
    def is_refusal(self) -> bool:
        """Whether an answer with this status has no forecast."""
        return self in _REFUSALS

    @property
    def meaning(self) -> str:
        """The status in words, for the user."""
        if self.is_refusal:
            return _REFUSALS[self]
        return _CAUTIONS.get(self, "all inputs are fresh")


_CAUTIONS = {
    Status.NO_INSULIN_DATA: "no insulin is on record, so the forecast does without",
    Status.STALE_PUMP: "the pump has not reported lately, so recent doses may be missing",
    Status.FUTURE_DOSE: "a dose or meal is dated ahead and counts only from then; check the pump's clock",
    Status.GLUCOSE_GAP: "recent readings are missing",
    Status.SENSOR_LIMIT: "the reading is at the sensor's limit, and the truth may lie beyond it",
    Status.NOISY_GLUCOSE: "the reading moved faster than glucose can",
    Status.UNFAMILIAR_INPUT: "an input lies far outside what the model was trained on",
    Status.ABSURD_DOSE: "a recent dose or meal is too large to be true, and is left out; correct it at its source",
    Status.CONFLICTING_DOSES: "the records of a recent dose, meal or suspend disagree",
    Status.MISDATED_DOSE: "the time of a recent dose is uncertain; check the pump's clock",
    Status.UNREAD_TREATMENT: "a recent row with insulin, carbs or a pump state could not be understood",
    Status.STALE_SOURCE: "a source of treatments cannot be read, so recent doses or meals may be missing",
}
_REFUSALS = {
    Status.WARMING_UP: "a forecast needs 30 minutes of readings",
    Status.STALE_GLUCOSE: "the reading arrived late; later forecasts use it",
    Status.DUPLICATE_READING: "the reading repeats one that is seconds away",
    Status.FUTURE_READING: "the reading is dated ahead of the clock",
    Status.CLOCK_JUMP: "time jumped back; the history is kept",
    Status.SENSOR_ERROR: "the value is an error code, not glucose",
    Status.WRONG_UNIT: "the value looks like mmol/L, where mg/dL is expected",
    Status.STUCK_SENSOR: "the sensor has given one value for an hour",
    Status.ABSURD_INPUT: "a recent dose or meal is too large to be true",
    Status.MODEL_ERROR: "the model failed, or gave no finite number",
}


@dataclass(frozen=True)
class Forecast:
    """The answer to one reading. A refusal is an answer too: its status says why it has no values.

    Attributes:
        time: The time of the reading, in seconds since 1970.
        utc_offset_min: The offset of the person's local time from UTC, in minutes.
        glucose: The reading, in mg/dL.
        status: How far the answer can be trusted.
        iob: Insulin on board in U, net of scheduled basal, to 0.001. It is None where unknown.
        cob: Carbs on board in g, to 0.1. It is None where unknown.
        values: Glucose in mg/dL, to 0.01, at 5, 10, 15... minutes ahead. It is empty in a refusal.
        p10: The lower edge of the 80% band at the same times. It is empty if the model has no band.
        p90: The upper edge of that band.
        low_probability: The probability of a reading under 70 mg/dL within 30 minutes, to 0.0001. It is None if the
            model gives none.
        low_warning: Whether to warn of a low. Refusals have it too; it is None only from an older daemon.
        low_probability_120: The probability of a reading under 70 mg/dL within two hours, to 0.0001. It is None if the
            model gives none, and never under `low_probability`.
        very_low_probability: The probability of a reading under 54 mg/dL within 30 minutes, to 0.0001. It is None if
            the model gives none, and never over `low_probability`.
    """

    time: int
    utc_offset_min: int
    glucose: float
    status: Status
    iob: float | None = None
    cob: float | None = None
    values: tuple[float, ...] = ()
    p10: tuple[float, ...] = ()
    p90: tuple[float, ...] = ()
    low_probability: float | None = None
    low_warning: bool | None = None
    low_probability_120: float | None = None
    very_low_probability: float | None = None

    def at(self, minutes: int) -> float | None:
        """Give the forecast in mg/dL for that many minutes ahead, or None in a refusal.

        Raises:
            GlucastError: `minutes` is not a multiple of 5 within the forecast's horizon.
        """
        if not self.values:
            return None
        check_horizon(minutes, len(self.values) * STEP_MIN)
        return self.values[minutes // STEP_MIN - 1]


def check_horizon(minutes: int, longest_min: int = MAX_HORIZON_MIN) -> None:
    """Raise `GlucastError` unless `minutes` is a multiple of 5, from 5 up to `longest_min`."""
    if minutes % STEP_MIN or not STEP_MIN <= minutes <= longest_min:
        raise GlucastError(f"a horizon of {minutes} minutes is not a multiple of {STEP_MIN} up to {longest_min}")
