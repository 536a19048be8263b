"""Simulates a person whose pump is run by the real oref0, and records the ground truth.

oref0 sets temp basals and gives microboluses, with no autosens and no autotune. The ground truth depends on neither the
daemon nor the faults. So the pump goes on getting temps while the rig is off, as if from a second rig, and the body
keeps its home schedule on a journey.
"""

from __future__ import annotations

import json
import math
from contextlib import closing
from pathlib import Path
from random import Random

from glucast.events import DAY, HOUR, LOW_MG_DL, MINUTE, Event, Kind
from glucast_hil.looped.ground_truth import (
    BOLUS,
    CARBS,
    RESUME,
    SUSPEND,
    TEMP,
    Document,
    GroundTruth,
    LoopCycle,
    TrueTreatment,
)
from glucast_hil.looped.json_process import JsonProcess, start_oref0
from glucast_hil.looped.simulated_pump import SimulatedPump, history_row, temp_basal_document
from glucast_hil.looped.timestamps import local_text, utc_text
from glucast_hil.simulator.person import BASAL_BY_HOUR, START, SimulatedPerson
from glucast_hil.simulator.wearables import Sensor

_HOME_OFFSETS_H = (-5, 1, 0, -4, 2)  # one for each seed, in turn
_CYCLE_MIN = 5
_MOST_MISSED_READINGS = 2  # a longer gap is the fault `sensor-gap`
_OPEN_SUSPEND_S = DAY  # stands for the length of a suspend until it has ended

# What the person does. A pair is the least and the most of a uniform draw.
_UNPLUG_PROBABILITY = 0.6  # on each day
_UNPLUG_HOUR = (6, 22)
_UNPLUGGED_MIN = (15, 70)
_WIZARD_PROBABILITY = 0.7  # of a meal with a bolus; the other meals are typed on the site
_PEN_PROBABILITY = 0.2  # of a correction, which is then typed on the site
_TYPED_LATE_PROBABILITY = 0.2
_TYPED_LATE_MIN = (5, 40)

# How long the devices take, in seconds.
_READING_DELAY_S = (0, 4)
_PUMP_DELAY_S = (1, 15)
_COMMAND_S = 2
_BOLUS_COMMAND_S = 25


def simulate_closed_loop(days: int, seed: int, scratch: Path) -> GroundTruth:
    """Let oref0 dose a simulated person for some days. The same seed gives the same days. Its log goes in `scratch`."""
    offset_h = _HOME_OFFSETS_H[seed % len(_HOME_OFFSETS_H)]
    with closing(start_oref0(offset_h, scratch)) as oref0:
        person = LoopedPerson(seed, offset_h, oref0)
        for _ in range(days):
            person.simulate_day()
    return GroundTruth(
        offset_h=offset_h, profile=person.profile, pump_log=person.pump_log, typed=person.typed, cycles=person.cycles
    )


class LoopedPerson(SimulatedPerson):
    """A `SimulatedPerson` whose rig also sets temp basals and gives microboluses.

    oref0 runs a minute after each reading is due. The attributes `profile`, `pump_log`, `typed` and `cycles` are those
    of `GroundTruth`.
    """

    def __init__(self, seed: int, offset_h: int, oref0: JsonProcess) -> None:
        super().__init__(seed, START - offset_h * HOUR, wristband=False)
        self.pump_log: list[TrueTreatment] = []
        self.typed: list[TrueTreatment] = []
        self.cycles: list[LoopCycle] = []
        self._rng = Random(f"looped {seed}")
        self._sensor = Sensor(Random(f"sensor {seed}"), _MOST_MISSED_READINGS)
        self._oref0 = oref0
        self._pump = SimulatedPump(offset_h)
        # The rows that oref0 has not been sent yet, newest first.
        self._unsent: dict[str, list[Document]] = {"history": [], "glucose": [], "carbs": []}
        self._reading_time = 0
        self._reading_mg_dl: int | None = None
        self._pump_busy_until = 0  # in seconds since 1970
        self._unplugged_until = -1  # in minutes since the start
        self._suspend_is_logged = False
        self.profile: Document = oref0.ask(["configure", {"profile": self._oref0_settings()}])

    @property
    def _now(self) -> int:
        return self._start + self._minute * MINUTE

    def _oref0_settings(self) -> Document:
        rate_by_hour = {hour: self.basal_rate(share) for hour, share in BASAL_BY_HOUR.items()}
        highest_rate = max(rate_by_hour.values())
        sensitivity = round(self._mg_dl_per_u)
        return {
            "dia": self._rng.choice((5, 6, 7)),
            "basalprofile": [
                {"i": index, "start": f"{hour:02}:00:00", "minutes": 60 * hour, "rate": rate}
                for index, (hour, rate) in enumerate(rate_by_hour.items())
            ],
            "max_daily_basal": highest_rate,
            "max_basal": round(4 * highest_rate, 1),
            "max_iob": round(6 * highest_rate, 1),
            "sens": sensitivity,
            "isfProfile": {"sensitivities": [{"offset": 0, "sensitivity": sensitivity}]},
            "carb_ratio": round(self._g_per_u, 1),
            "min_bg": 100,
            "max_bg": 100,
            "out_units": "mg/dL",
            "enableSMB_always": True,
            "A52_risk_enable": True,  # else oref0 gives no microbolus after the wizard was used
        }

    def _plan_day(self) -> None:
        super()._plan_day()
        if self._rng.random() < _UNPLUG_PROBABILITY:
            self._plan(self._rng.uniform(*_UNPLUG_HOUR), self._unplug)

    def _unplug(self) -> None:
        """Take the pump off, as for a shower or a swim."""
        self._unplugged_until = self._minute + self._rng.randint(*_UNPLUGGED_MIN)
        self._suspended = True
        self._suspended_at = self._minute

    def _guard_against_lows(self, seen: float) -> None:
        """Do as `SimulatedPerson` does, but do not resume a pump that is off just because glucose is fine."""
        if self._minute >= self._unplugged_until or seen < LOW_MG_DL:
            super()._guard_against_lows(seen)

    def _delivered_u(self) -> float:
        """Log what the person did in this minute, and let oref0 have its turn, before the pump delivers."""
        events = self.events
        self.events = []
        minute_of_cycle = self._minute % _CYCLE_MIN
        if minute_of_cycle == 0:
            self._take_reading(events)
        if any(event.kind in (Kind.BOLUS, Kind.TEMP_BASAL) for event in events):
            self._suspended = False  # a suspended pump takes no command, so they resume it
        if self._suspended != self._suspend_is_logged:
            self._log_suspend_or_resume()
        self._log_doses(events)
        if minute_of_cycle == 1:
            self._run_oref0()
        return super()._delivered_u()

    def _reserve_pump(self, takes_s: int = _COMMAND_S) -> int:
        """Give the second at which the pump starts its next command. It does one thing at a time."""
        time = max(self._now, self._pump_busy_until) + self._rng.randint(*_PUMP_DELAY_S)
        self._pump_busy_until = time + takes_s
        return time

    def _take_reading(self, events: list[Event]) -> None:
        mg_dl = next((int(event.value) for event in events if event.is_reading), None)
        time = self._now + self._rng.randint(*_READING_DELAY_S)
        self._reading_time = time
        self._reading_mg_dl = mg_dl
        if mg_dl is not None:
            self._unsent["glucose"].insert(0, {"date": 1000 * time, "dateString": utc_text(time), "glucose": mg_dl})

    def _log_suspend_or_resume(self) -> None:
        """Log the change, and end whatever was running: a resume ends its suspend, and a suspend any square bolus."""
        time = self._reserve_pump()
        self._suspend_is_logged = self._suspended
        for position, treatment in enumerate(self.pump_log):
            if treatment.end > time:
                self.pump_log[position] = treatment._replace(end=time)
        if self._suspended:
            self._bolus_u.clear()
            self._log_on_pump(SUSPEND, time, end=time + _OPEN_SUSPEND_S)
        else:
            self._log_on_pump(RESUME, time)

    def _log_doses(self, events: list[Event]) -> None:
        """Put the person's own carbs, boluses and temp basals of this minute into the pump's log or onto the site."""
        boluses = [event for event in events if event.kind is Kind.BOLUS]
        carbs_g = sum(event.value for event in events if event.kind is Kind.CARBS)
        by_wizard = carbs_g > 0 and len(boluses) > 0 and self._rng.random() < _WIZARD_PROBABILITY
        if carbs_g and not by_wizard:
            self._type_on_site(CARBS, carbs_g)
        for position, bolus in enumerate(boluses):
            is_correction = not carbs_g and not bolus.duration_min
            if is_correction and self._rng.random() < _PEN_PROBABILITY:
                self._type_on_site(BOLUS, bolus.value)
                continue
            time = self._reserve_pump(_BOLUS_COMMAND_S)
            if by_wizard and position == 0:
                self._log_on_pump(CARBS, time, carbs_g)
            end = time + bolus.duration_min * MINUTE if bolus.duration_min else 0
            self._log_on_pump(BOLUS, time, bolus.value, bolus.duration_min, end)
        for event in events:
            if event.kind is Kind.TEMP_BASAL:
                self._log_on_pump(TEMP, self._reserve_pump(), event.value, event.duration_min)

    def _next_key(self) -> int:
        return len(self.pump_log) + len(self.typed) + 1

    def _log_on_pump(self, kind: str, time: int, value: float = 0, duration_min: float = 0, end: float = 0) -> None:
        treatment = TrueTreatment(self._next_key(), kind, time, value, duration_min=duration_min, end=end)
        self.pump_log.append(treatment)
        self._pump.log(treatment)
        # oref0 gets all of a square bolus at its start, since it counts one as given at once.
        offset_h = self._pump.offset_h
        row = history_row(treatment, clock_s=time + offset_h * HOUR, offset_h=offset_h, now=time + DAY)
        self._unsent["history"] = row.documents + self._unsent["history"]

    def _type_on_site(self, kind: str, value: float) -> None:
        time = self._now + self._rng.randint(0, MINUTE - 1)
        typed_at = time
        if self._rng.random() < _TYPED_LATE_PROBABILITY:
            typed_at += self._rng.randint(*_TYPED_LATE_MIN) * MINUTE
        self.typed.append(TrueTreatment(self._next_key(), kind, time, value, typed_at=typed_at))
        self.typed.sort(key=lambda treatment: treatment.typed_at)
        if kind == CARBS:  # oref0 fetches carbs from the site, and never insulin
            row = {"created_at": utc_text(time), "carbs": value}
            wait_min = math.ceil((typed_at - self._now) / MINUTE)
            self._plan(wait_min / 60, lambda: self._unsent["carbs"].insert(0, row))

    def _run_oref0(self) -> None:
        """Send oref0 the new rows, carry out what it suggests, and record the cycle."""
        time = self._reserve_pump()
        request = {
            "clock": local_text(time, self._pump.offset_h),
            "temp": temp_basal_document(self._pump.read(time)),
            **self._unsent,
        }
        reply = self._oref0.ask(["loop", request])
        self._unsent = {name: [] for name in self._unsent}
        suggested = reply["suggested"]
        sets_temp = "rate" in suggested and not self._suspended
        if sets_temp:
            self._temp_u_per_h = suggested["rate"]
            self._temp_until = self._minute + suggested["duration"]
            self._log_on_pump(TEMP, self._reserve_pump(), suggested["rate"], suggested["duration"])
        if suggested.get("units") and not self._suspended:
            self._bolus_u[self._minute] += suggested["units"]
            self._log_on_pump(BOLUS, self._reserve_pump(_BOLUS_COMMAND_S), suggested["units"])
        cycle = LoopCycle(
            time=self._reading_time,
            mg_dl=self._reading_mg_dl,
            read_at=self._reserve_pump(),
            iob=json.dumps(reply["iob"]),
            meal=json.dumps(reply["meal"]),
            suggested=json.dumps(suggested),
            enacted=sets_temp,
        )
        self.cycles.append(cycle)
