"""A trace as the files that oref0 reads on a rig. Times are local, and are passed off as UTC."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from glucast.errors import GlucastError
from glucast.events import DAY, HOUR, MINUTE, Event, Kind, local_datetime
from glucast.state.history import History
from glucast.therapy.delivery import is_repeat
from glucast.trace import Trace
from glucast_evaluate.protocol.basal import delivered_rates, recent_rates
from glucast_evaluate.protocol.targets import real_readings

Row = dict[str, Any]
_DAY_MIN = DAY // MINUTE
_TEMP_MIN = 30  # oref0's own temps last this long, and it can lose a part of a longer one
_LEAST_BASAL_U_PER_H = 0.05  # oref0 refuses a schedule with a zero in it
_SETTINGS_DAYS = 28


@dataclass(frozen=True)
class Settings:
    basal_u_per_h: tuple[float, ...]  # for each local hour
    sensitivity_mg_dl_per_u: float
    carb_ratio_g_per_u: float

    @classmethod
    def estimate(cls, trace: Trace, before: int) -> Settings:
        """From up to four earlier weeks: each hour's median basal, and the 1800 and 500 rules on the daily dose."""
        known = [event for event in trace.events if event.arrival < before]
        times = real_readings(trace).within(before - _SETTINGS_DAYS * DAY, before).times
        if not len(times) or times[-1] - times[0] < DAY:
            raise GlucastError("oref0's settings need a day of earlier readings")
        start, end = int(times[0]), int(times[-1])
        rates = delivered_rates(known, start, (end - start) // MINUTE)
        hours = (start // MINUTE + known[-1].utc_offset_min + np.arange(len(rates))) // 60 % 24
        by_hour = [rates[(hours == hour) & np.isfinite(rates)] for hour in range(24)]
        doses = (event for event in known if event.kind in (Kind.BOLUS, Kind.LONG_ACTING) and event.time >= start)
        daily_u = sum(-dose.value if dose.withdrawn else dose.value for dose in doses) * DAY / (end - start)
        daily_u += sum(float(hour.mean()) for hour in by_hour if len(hour))
        if not daily_u > 0:
            raise GlucastError("oref0's settings need earlier insulin doses")
        medians = (round(float(np.median(hour)), 3) if len(hour) else 0 for hour in by_hour)
        return cls(tuple(max(rate, _LEAST_BASAL_U_PER_H) for rate in medians), 1800 / daily_u, 500 / daily_u)

    def profile(self, hour: int) -> Row:
        """oref0's default preferences, with these settings."""
        rates = self.basal_u_per_h
        changes = [at for at in range(24) if not at or rates[at] != rates[at - 1]]
        return {
            "basalprofile": [{"i": at, "minutes": 60 * at, "rate": rates[at]} for at in changes],
            "current_basal": rates[hour],
            "max_daily_basal": max(rates),
            "max_basal": 4 * max(rates),
            "sens": self.sensitivity_mg_dl_per_u,
            "isfProfile": {"sensitivities": [{"offset": 0, "sensitivity": self.sensitivity_mg_dl_per_u}]},
            "carb_ratio": self.carb_ratio_g_per_u,
            **{"curve": "rapid-acting", "dia": 6, "suspend_zeros_iob": True, "min_bg": 100, "max_bg": 100},
            **{"min_5m_carbimpact": 8, "maxCOB": 120, "remainingCarbsCap": 90, "enableUAM": True, "max_iob": 0},
        }


def timestamp(time: float) -> str:
    return local_datetime(int(time)).isoformat()


def bolus_row(time: float, amount_u: float, duration_min: float = 0) -> Row:
    return {"_type": "Bolus", "timestamp": timestamp(time), "amount": amount_u, "duration": duration_min}


def temp_rows(time: float, rate_u_per_h: float, duration_min: float) -> list[Row]:
    return [
        {"_type": "TempBasalDuration", "timestamp": timestamp(time), "duration (min)": duration_min},
        {"_type": "TempBasal", "timestamp": timestamp(time), "temp": "absolute", "rate": rate_u_per_h},
    ]


def newest_first(rows: list[Row]) -> list[Row]:
    """oref0 skips a row that is out of order."""
    return sorted(rows, key=lambda row: row["timestamp"], reverse=True)


def request(history: History, reading: Event, settings: Settings) -> Row:
    """The last 24 hours, as far as they were known when a reading came."""
    now, offset_s = reading.time, reading.utc_offset_min * MINUTE

    def recent(kind: Kind) -> Iterator[tuple[float, float, float]]:
        series = history.series[kind]
        for at in reversed(series.between(now - DAY, now)):
            if not is_repeat(series, at):
                yield series.times[at] + offset_s, series.values[at], series.durations_s[at] / MINUTE

    return {
        "clock": timestamp(now + offset_s),
        "profile": settings.profile((now + offset_s) // HOUR % 24),
        "history": newest_first(
            [*(bolus_row(*bolus) for bolus in recent(Kind.BOLUS)), *_temps(history, now, offset_s, settings)]
        ),
        "carbs": [{"created_at": timestamp(time), "carbs": carbs_g} for time, carbs_g, _ in recent(Kind.CARBS)],
        "glucose": [
            {"date": time * 1000, "dateString": timestamp(time), "glucose": glucose, "device": "cgm"}
            for time, glucose, _ in recent(Kind.GLUCOSE)
        ],
    }


def _temps(history: History, now: int, offset_s: int, settings: Settings) -> Iterator[Row]:
    """Wherever delivery left the schedule, by whatever means, oref0 is shown temp basals."""
    first = now + offset_s - DAY
    rates = recent_rates(history, now, _DAY_MIN)
    scheduled = np.array(settings.basal_u_per_h)[(first + 30 + MINUTE * np.arange(_DAY_MIN)) // HOUR % 24]
    is_temp = np.abs(np.where(np.isnan(rates), scheduled, rates) - scheduled) > 0.001
    minute = 0
    for rate, run in groupby(rate if temp else None for rate, temp in zip(rates.tolist(), is_temp.tolist())):
        end = minute + len(list(run))
        if rate is not None:
            for start in range(minute, end, _TEMP_MIN):
                yield from temp_rows(first + start * MINUTE, rate, min(_TEMP_MIN, end - start))
        minute = end
