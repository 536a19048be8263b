"""The elements of OhioT1DM's XML, for its reader and its writer."""

from __future__ import annotations

from typing import NamedTuple

from glucast.events import Kind


class Element(NamedTuple):
    """The kind of an element's events, and the names of their attributes."""

    kind: Kind
    value: str = "value"
    start: str = "ts"
    end: str = ""
    duration_min: float = 0  # where the data set fixes it
    fahrenheit: bool = False


ELEMENTS = {
    "glucose_level": Element(Kind.GLUCOSE),
    "finger_stick": Element(Kind.FINGER_STICK),
    "basal": Element(Kind.BASAL),
    "temp_basal": Element(Kind.TEMP_BASAL, "value", "ts_begin", "ts_end"),
    "bolus": Element(Kind.BOLUS, "dose", "ts_begin", "ts_end"),  # spread if it ends after it begins, whatever its type
    "meal": Element(Kind.CARBS, "carbs"),
    "sleep": Element(Kind.SLEEP, "quality", "ts_begin", "ts_end"),
    "work": Element(Kind.WORK, "intensity", "ts_begin", "ts_end"),
    "stressors": Element(Kind.STRESS, ""),
    "hypo_event": Element(Kind.HYPO_EVENT, ""),
    "illness": Element(Kind.ILLNESS, "", "ts_begin", "ts_end"),
    "exercise": Element(Kind.EXERCISE, "intensity"),
    "basis_heart_rate": Element(Kind.HEART_RATE),
    "basis_gsr": Element(Kind.GSR),
    "basis_skin_temperature": Element(Kind.SKIN_TEMPERATURE, fahrenheit=True),
    "basis_air_temperature": Element(Kind.AIR_TEMPERATURE, fahrenheit=True),
    "basis_steps": Element(Kind.STEPS, duration_min=5),
    "basis_sleep": Element(Kind.BAND_SLEEP, "quality", "tbegin", "tend"),
    "acceleration": Element(Kind.ACCELERATION),
}
MEAL_TYPES = {1: "Breakfast", 2: "Lunch", 3: "Dinner", 4: "Snack", 5: "HypoCorrection"}


def celsius(degrees_fahrenheit: float) -> float:
    return round((degrees_fahrenheit - 32) / 1.8, 4)


def fahrenheit(degrees_celsius: float) -> float:
    return degrees_celsius * 1.8 + 32
