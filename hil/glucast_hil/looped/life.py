"""The simulated person's life while oref0 loops them. No part of the daemon is in it, so it is kept between runs."""

from __future__ import annotations

import gzip
import hashlib
import json
import math
from contextlib import closing, suppress
from pathlib import Path
from random import Random

from glucast.events import DAY, HOUR, LOW_MG_DL, MINUTE, Event, Kind
from glucast_evaluate.peers.oref0 import node
from glucast_hil.looped.child import Child, start_oref0
from glucast_hil.looped.pump import Pump, log_row, temp_document
from glucast_hil.looped.records import (
    BOLUS,
    CARBS,
    RESUME,
    SUSPEND,
    TEMP,
    Document,
    Life,
    Loop,
    Record,
    local_text,
    utc_text,
)
from glucast_hil.simulator.person import BASAL_BY_HOUR, START, Person
from glucast_hil.simulator.wearables import Sensor

_HERE = Path(__file__).parent
_MADE_BY = (
    *(_HERE / name for name in ("life.py", "oref0.js", "pump.py", "records.py")),
    *(_HERE.parent / "simulator" / name for name in ("person.py", "physiology.py", "wearables.py")),
)
_HOME_OFFSETS_H = (-5, 1, 0, -4, 2)
_MOST_MISSED_READINGS = 2  # a longer gap is a fault, and has a name
_LONGEST_SUSPEND_S = DAY  # stands for the end of one that has not ended yet


def looped_life(days: int, seed: int, scratch: Path) -> Life:
    """Give a life from the cache, or live it and put it there. The same seed gives the same life."""
    code = hashlib.sha256(b"".join(path.read_bytes() for path in _MADE_BY)).hexdigest()[:12]
    path = node.user_cache() / "looped" / f"oref0-{node.VERSION}-{code}-seed-{seed}-days-{days}.json.gz"
    with suppress(OSError, EOFError, ValueError):
        offset_h, profile, log, typed, loops = json.loads(gzip.decompress(path.read_bytes()))
        records = [[Record(*fields) for fields in rows] for rows in (log, typed)]
        return Life(offset_h, profile, records[0], records[1], [Loop(*fields) for fields in loops])
    offset_h = _HOME_OFFSETS_H[seed % len(_HOME_OFFSETS_H)]
    with closing(start_oref0(offset_h, scratch)) as oref0:
        person = LoopedPerson(seed, offset_h, oref0)
        for _ in range(days):
            person.live_day()
    life = Life(offset_h, person.profile, person.log, person.typed, person.loops)
    with suppress(OSError):  # a file that is cut short fails its checksum, and is made again
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(gzip.compress(json.dumps(life).encode(), 3))
    return life


class LoopedPerson(Person):
    """The person eats and doses as ever. A minute after each turn of the sensor, oref0 sets a temp or a microbolus."""

    def __init__(self, seed: int, offset_h: int, oref0: Child) -> None:
        super().__init__(seed, START - offset_h * HOUR, wristband=False)
        self.log: list[Record] = []
        self.typed: list[Record] = []
        self.loops: list[Loop] = []
        self._rng = Random(f"looped {seed}")
        self._sensor = Sensor(Random(f"sensor {seed}"), _MOST_MISSED_READINGS)
        self._oref0 = oref0
        self._pump = Pump(offset_h)
        self._news: dict[str, list[Document]] = {"history": [], "glucose": [], "carbs": []}  # for oref0, newest first
        self._reading: tuple[int, int | None] = (0, None)
        self._busy_until = 0  # the pump does one thing at a time
        self._unplugged_until = -1
        self._pump_is_suspended = False
        self.profile: Document = oref0.ask(["configure", {"profile": self._settings()}])

    def _settings(self) -> Document:
        rates = {hour: self.basal_rate(share) for hour, share in BASAL_BY_HOUR.items()}
        sensitivity = round(self._mg_dl_per_u)
        return {
            "dia": self._rng.choice((5, 6, 7)),
            "basalprofile": [
                {"i": at, "start": f"{hour:02}:00:00", "minutes": 60 * hour, "rate": rate}
                for at, (hour, rate) in enumerate(rates.items())
            ],
            "max_daily_basal": max(rates.values()),
            "max_basal": round(4 * max(rates.values()), 1),
            "max_iob": round(6 * max(rates.values()), 1),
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
        if self._rng.random() < 0.6:
            self._plan(self._rng.uniform(6, 22), self._unplug)

    def _unplug(self) -> None:
        """Take the pump off, as for a shower or a swim."""
        self._unplugged_until = self._minute + self._rng.randint(15, 70)
        self._suspended = True
        self._suspended_at = self._minute

    def _guard_against_lows(self, seen: float) -> None:
        if self._minute >= self._unplugged_until or seen < LOW_MG_DL:
            super()._guard_against_lows(seen)

    def _delivered_u(self) -> float:
        """Log what the person did in this minute, and let oref0 have its turn, before the pump delivers."""
        events = self.events
        self.events = []
        if self._minute % 5 == 0:
            self._take_reading(next((int(event.value) for event in events if event.is_reading), None))
        if any(event.kind in (Kind.BOLUS, Kind.TEMP_BASAL) for event in events):
            self._suspended = False  # a suspended pump takes no command
        if self._suspended != self._pump_is_suspended:
            self._switch_pump()
        self._log_doses(events)
        if self._minute % 5 == 1:
            self._loop()
        return super()._delivered_u()

    @property
    def _now(self) -> int:
        return self._start + self._minute * MINUTE

    def _next_second(self, takes_s: int = 2) -> int:
        time = max(self._now, self._busy_until) + self._rng.randint(1, 15)
        self._busy_until = time + takes_s
        return time

    def _take_reading(self, mg_dl: int | None) -> None:
        time = self._now + self._rng.randint(0, 4)
        self._reading = (time, mg_dl)
        if mg_dl is not None:
            self._news["glucose"].insert(0, {"date": 1000 * time, "dateString": utc_text(time), "glucose": mg_dl})

    def _switch_pump(self) -> None:
        """Log a resume, or a suspend, which stops a square bolus for good."""
        time = self._next_second()
        self._pump_is_suspended = self._suspended
        for at, record in enumerate(self.log):
            if record.end > time:
                self.log[at] = record._replace(end=time)
        if self._suspended:
            self._bolus_u.clear()
            self._log(SUSPEND, time, end=time + _LONGEST_SUSPEND_S)
        else:
            self._log(RESUME, time)

    def _log_doses(self, events: list[Event]) -> None:
        boluses = [event for event in events if event.kind is Kind.BOLUS]
        carbs_g = sum(event.value for event in events if event.kind is Kind.CARBS)
        by_wizard = carbs_g and boluses and self._rng.random() < 0.7
        if carbs_g and not by_wizard:
            self._type(CARBS, carbs_g)
        for bolus in boluses:
            if not carbs_g and not bolus.duration_min and self._rng.random() < 0.2:
                self._type(BOLUS, bolus.value)  # by pen
                continue
            time = self._next_second(takes_s=25)
            if by_wizard and bolus is boluses[0]:
                self._log(CARBS, time, carbs_g)
            end = time + bolus.duration_min * MINUTE if bolus.duration_min else 0
            self._log(BOLUS, time, bolus.value, bolus.duration_min, end)
        for event in events:
            if event.kind is Kind.TEMP_BASAL:
                self._log(TEMP, self._next_second(), event.value, event.duration_min)

    def _log(self, kind: str, time: int, value: float = 0, duration_min: float = 0, end: float = 0) -> None:
        record = Record(len(self.log) + len(self.typed) + 1, kind, time, value, duration_min, end)
        self.log.append(record)
        self._pump.log(record)
        # oref0 is told all of a square bolus at its start, as it counts one as given at once.
        row = log_row(record, time + self._pump.offset_h * HOUR, self._pump.offset_h, time + DAY)
        self._news["history"][:0] = row.documents

    def _type(self, kind: str, value: float) -> None:
        time = self._now + self._rng.randint(0, 59)
        typed_at = time + (self._rng.randint(5, 40) * MINUTE if self._rng.random() < 0.2 else 0)
        self.typed.append(Record(len(self.log) + len(self.typed) + 1, kind, time, value, typed_at=typed_at))
        self.typed.sort(key=lambda record: record.typed_at)
        if kind == CARBS:
            row = {"created_at": utc_text(time), "carbs": value}
            self._plan(math.ceil((typed_at - self._now) / MINUTE) / 60, lambda: self._news["carbs"].insert(0, row))

    def _loop(self) -> None:
        time = self._next_second()
        request = {"clock": local_text(time, self._pump.offset_h), "temp": temp_document(self._pump.read(time))}
        reply = self._oref0.ask(["loop", {**request, **self._news}])
        self._news = {name: [] for name in self._news}
        suggested = reply["suggested"]
        sets_temp = "rate" in suggested and not self._suspended
        if sets_temp:
            self._temp_u_per_h = suggested["rate"]
            self._temp_until = self._minute + suggested["duration"]
            self._log(TEMP, self._next_second(), suggested["rate"], suggested["duration"])
        if suggested.get("units") and not self._suspended:
            self._bolus_u[self._minute] += suggested["units"]
            self._log(BOLUS, self._next_second(takes_s=25), suggested["units"])
        results = [json.dumps(reply[name]) for name in ("iob", "meal", "suggested")]
        self.loops.append(Loop(*self._reading, self._next_second(), results[0], results[1], results[2], sets_temp))
