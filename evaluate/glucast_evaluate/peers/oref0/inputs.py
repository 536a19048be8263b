"""Writes a trace as the files that oref0 reads on a rig. Times are local, and are passed off as UTC.

A trace holds no therapy settings, so they are estimated by the usual rules of thumb, from the daily dose D in units:

    sensitivity = 1800 / D   mg/dL per unit
    carb ratio  =  500 / D   grams per unit
    basal       = the median rate that was delivered in each hour of the day

The settings then stay fixed, with no autosens and no autotune.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.events import DAY, HOUR, MINUTE, Event, Kind, local_datetime
from glucast.state.history import History
from glucast.therapy.delivery import is_repeat
from glucast.trace import Trace
from glucast_evaluate.protocol.basal import delivered_rates, recent_rates
from glucast_evaluate.protocol.targets import real_readings

JsonObject = dict[str, Any]

_DAY_MIN = DAY // MINUTE
_DAY_HOURS = DAY // HOUR
_SETTINGS_DAYS = 28
_SENSITIVITY_RULE = 1800
_CARB_RATIO_RULE = 500
_LOWEST_BASAL_U_PER_H = 0.05  # oref0 refuses a schedule with a zero in it
_MAX_BASAL_FACTOR = 4  # times the schedule's highest rate
_LONGEST_TEMP_MIN = 30  # oref0's own temps last this long, and it can lose a part of a longer one
_SAME_RATE_U_PER_H = 0.001  # the schedule is rounded to this
_PREFERENCES = {
    "curve": "rapid-acting",
    "dia": 6,
    "suspend_zeros_iob": True,
    "min_bg": 100,
    "max_bg": 100,
    "min_5m_carbimpact": 8,
    "maxCOB": 120,
    "remainingCarbsCap": 90,
    "enableUAM": True,
    "max_iob": 0,
}


@dataclass(frozen=True)
class Oref0Settings:
    """The therapy settings that oref0 needs.

    Attributes:
        basal_u_per_h: The scheduled rate in each of the 24 local hours.
        sensitivity_mg_dl_per_u: How far one unit lowers glucose.
        carb_ratio_g_per_u: The carbs that one unit covers.
    """

    basal_u_per_h: tuple[float, ...]
    sensitivity_mg_dl_per_u: float
    carb_ratio_g_per_u: float

    @classmethod
    def estimate(cls, trace: Trace, before: int) -> Oref0Settings:
        """Estimate the settings from up to four weeks that end at `before`, in seconds since 1970.

        Raises:
            GlucastError: Those weeks have under a day of readings, or no insulin.
        """
        known = [event for event in trace.events if event.arrival < before]
        times = real_readings(trace).within(before - _SETTINGS_DAYS * DAY, before).times
        if not len(times) or times[-1] - times[0] < DAY:
            raise GlucastError("oref0's settings need a day of earlier readings")
        start = int(times[0])
        end = int(times[-1])

        rates_by_hour = _basal_by_hour(known, start, end)
        daily_basal_u = sum(float(rates.mean()) for rates in rates_by_hour if len(rates))
        daily_u = _total_doses_u(known, start) * DAY / (end - start) + daily_basal_u
        if not daily_u > 0:
            raise GlucastError("oref0's settings need earlier insulin doses")

        medians = [round(float(np.median(rates)), 3) if len(rates) else 0 for rates in rates_by_hour]
        return cls(
            basal_u_per_h=tuple(max(rate, _LOWEST_BASAL_U_PER_H) for rate in medians),
            sensitivity_mg_dl_per_u=_SENSITIVITY_RULE / daily_u,
            carb_ratio_g_per_u=_CARB_RATIO_RULE / daily_u,
        )

    def profile(self, hour: int) -> JsonObject:
        """Give oref0's profile at a local hour of the day: its default preferences, with these settings."""
        rates = self.basal_u_per_h
        schedule = [
            {"i": from_hour, "minutes": 60 * from_hour, "rate": rate}
            for from_hour, rate in enumerate(rates)
            if from_hour == 0 or rate != rates[from_hour - 1]
        ]
        return {
            "basalprofile": schedule,
            "current_basal": rates[hour],
            "max_daily_basal": max(rates),
            "max_basal": _MAX_BASAL_FACTOR * max(rates),
            "sens": self.sensitivity_mg_dl_per_u,
            "isfProfile": {"sensitivities": [{"offset": 0, "sensitivity": self.sensitivity_mg_dl_per_u}]},
            "carb_ratio": self.carb_ratio_g_per_u,
            **_PREFERENCES,
        }


def _basal_by_hour(events: Sequence[Event], start: int, end: int) -> list[Array]:
    """Sort the span's minutes by their local hour of the day, and give the known delivered rates of each hour."""
    rates = delivered_rates(events, start, (end - start) // MINUTE)
    local_minutes = start // MINUTE + events[-1].utc_offset_min + np.arange(len(rates))
    hours = local_minutes // 60 % _DAY_HOURS
    return [rates[(hours == hour) & np.isfinite(rates)] for hour in range(_DAY_HOURS)]


def _total_doses_u(events: Sequence[Event], start: int) -> float:
    doses = (event for event in events if event.kind in (Kind.BOLUS, Kind.LONG_ACTING) and event.time >= start)
    return sum(-dose.value if dose.withdrawn else dose.value for dose in doses)


def request(history: History, reading: Event, settings: Oref0Settings) -> JsonObject:
    """Give what oref0 needs for one loop: the last 24 hours, as far as they were known when a reading came.

    Args:
        history: The person's events up to the reading, and with it.
        reading: The reading at which oref0 loops.
        settings: The person's therapy settings.

    Returns:
        The content of oref0's files, under "clock", "profile", "history" (the pump's), "carbs" and "glucose".
    """
    local_now = _local_time(reading)
    pump_rows = [
        bolus_row(bolus.local_time, bolus.value, bolus.duration_min)
        for bolus in _last_day(history, Kind.BOLUS, reading)
    ]
    pump_rows += _temp_basal_rows(history, reading, settings)
    carbs = [
        {"created_at": timestamp(meal.local_time), "carbs": meal.value}
        for meal in _last_day(history, Kind.CARBS, reading)
    ]
    glucose = [
        {"date": cgm.local_time * 1000, "dateString": timestamp(cgm.local_time), "glucose": cgm.value, "device": "cgm"}
        for cgm in _last_day(history, Kind.GLUCOSE, reading)
    ]
    return {
        "clock": timestamp(local_now),
        "profile": settings.profile(local_now // HOUR % _DAY_HOURS),
        "history": newest_first(pump_rows),
        "carbs": carbs,
        "glucose": glucose,
    }


def timestamp(time: float) -> str:
    """Write seconds since 1970 in ISO 8601, as UTC."""
    return local_datetime(int(time)).isoformat()


def bolus_row(time: float, amount_u: float, duration_min: float = 0) -> JsonObject:
    """Write a bolus as a row of a Medtronic pump's history."""
    return {"_type": "Bolus", "timestamp": timestamp(time), "amount": amount_u, "duration": duration_min}


def temp_rows(time: float, rate_u_per_h: float, duration_min: float) -> list[JsonObject]:
    """Write a temp basal as the two rows that it takes in a Medtronic pump's history."""
    return [
        {"_type": "TempBasalDuration", "timestamp": timestamp(time), "duration (min)": duration_min},
        {"_type": "TempBasal", "timestamp": timestamp(time), "temp": "absolute", "rate": rate_u_per_h},
    ]


def newest_first(rows: list[JsonObject]) -> list[JsonObject]:
    """Sort a pump's rows as oref0 expects them. It skips a row that is out of order."""
    return sorted(rows, key=lambda row: row["timestamp"], reverse=True)


class _LocalEntry(NamedTuple):
    local_time: float
    value: float
    duration_min: float


def _local_time(reading: Event) -> int:
    return reading.time + reading.utc_offset_min * MINUTE


def _last_day(history: History, kind: Kind, reading: Event) -> Iterator[_LocalEntry]:
    """Give the events of one kind in the 24 hours up to a reading, newest first and each once."""
    series = history.series[kind]
    for index in reversed(series.between(reading.time - DAY, reading.time)):
        if not is_repeat(series, index):
            yield _LocalEntry(
                local_time=series.times[index] + reading.utc_offset_min * MINUTE,
                value=series.values[index],
                duration_min=series.durations_s[index] / MINUTE,
            )


def _temp_basal_rows(history: History, reading: Event, settings: Oref0Settings) -> Iterator[JsonObject]:
    """Show oref0 a temp basal wherever delivery left the schedule in the last 24 hours, by whatever means."""
    day_start = _local_time(reading) - DAY
    delivered = recent_rates(history, reading.time, _DAY_MIN)
    minute_midpoints = day_start + MINUTE // 2 + MINUTE * np.arange(_DAY_MIN)
    scheduled = np.array(settings.basal_u_per_h)[minute_midpoints // HOUR % _DAY_HOURS]
    delivered = np.where(np.isnan(delivered), scheduled, delivered)
    is_off_schedule = np.abs(delivered - scheduled) > _SAME_RATE_U_PER_H
    temp_rates = [rate if is_off else None for rate, is_off in zip(delivered.tolist(), is_off_schedule.tolist())]

    run_start = 0
    for rate, run in groupby(temp_rates):
        run_end = run_start + len(list(run))
        if rate is not None:
            for minute in range(run_start, run_end, _LONGEST_TEMP_MIN):
                duration_min = min(_LONGEST_TEMP_MIN, run_end - minute)
                yield from temp_rows(day_start + minute * MINUTE, rate, duration_min)
        run_start = run_end
