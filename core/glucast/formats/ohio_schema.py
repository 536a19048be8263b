"""The elements of OhioT1DM's XML, for its reader and its writer.

A file is one `<patient>`, with an element for each kind of data, such as `<bolus>`. Each of those holds `<event>`s.
"""

from __future__ import annotations

from typing import NamedTuple

from glucast.events import Kind


class OhioElement(NamedTuple):
    """How the events under one element are written.

    Attributes:
        kind: The kind of the events.
        value: The attribute with an event's value, or "" if they have none.
        start: The attribute with its time.
        end: The attribute with its end, or "" if they have none.
        duration_min: The duration of every event, where the data set fixes one.
        in_fahrenheit: Whether the value is a temperature in degrees Fahrenheit.
    """

    kind: Kind
    value: str = "value"
    start: str = "ts"
    end: str = ""
    duration_min: float = 0
    in_fahrenheit: bool = False


ELEMENTS = {
    "glucose_level": OhioElement(Kind.GLUCOSE),
    "finger_stick": OhioElement(Kind.FINGER_STICK),
    "basal": OhioElement(Kind.BASAL),
    "temp_basal": OhioElement(Kind.TEMP_BASAL, start="ts_begin", end="ts_end"),
    # A bolus is spread if it ends after it begins, whatever its `type` says.
    "bolus": OhioElement(Kind.BOLUS, value="dose", start="ts_begin", end="ts_end"),
    "meal": OhioElement(Kind.CARBS, value="carbs"),
    "sleep": OhioElement(Kind.SLEEP, value="quality", start="ts_begin", end="ts_end"),
    "work": OhioElement(Kind.WORK, value="intensity", start="ts_begin", end="ts_end"),
    "stressors": OhioElement(Kind.STRESS, value=""),
    "hypo_event": OhioElement(Kind.HYPO_EVENT, value=""),
    "illness": OhioElement(Kind.ILLNESS, value="", start="ts_begin", end="ts_end"),
    "exercise": OhioElement(Kind.EXERCISE, value="intensity"),
    "basis_heart_rate": OhioElement(Kind.HEART_RATE),
    "basis_gsr": OhioElement(Kind.GSR),
    "basis_skin_temperature": OhioElement(Kind.SKIN_TEMPERATURE, in_fahrenheit=True),
    "basis_air_temperature": OhioElement(Kind.AIR_TEMPERATURE, in_fahrenheit=True),
    "basis_steps": OhioElement(Kind.STEPS, duration_min=5),
    "basis_sleep": OhioElement(Kind.BAND_SLEEP, value="quality", start="tbegin", end="tend"),
    "acceleration": OhioElement(Kind.ACCELERATION),
}
# A meal's `type`, by the value of its `Kind.MEAL_TYPE` event.
MEAL_TYPES = {1: "Breakfast", 2: "Lunch", 3: "Dinner", 4: "Snack", 5: "HypoCorrection"}


def to_celsius(degrees_fahrenheit: float) -> float:
    """Convert a temperature in a file to an event's value, which is rounded to four decimals."""
    return round((degrees_fahrenheit - 32) / 1.8, 4)


def to_fahrenheit(degrees_celsius: float) -> float:
    """Convert an event's temperature to the unit of a file."""
    return degrees_celsius * 1.8 + 32
