"""A pump, a rig's folder and a site, whose rows a test changes at will, beside the daemon that follows them."""

from dataclasses import replace
from itertools import count

import pytest
from myopenaps import CARBS, GLUCOSE, PUMP, Folder, entry, pump_rows, stamp
from uploads import PROFILE, at, treatment

from builders import event, wave
from glucast import Forecaster, GlucastError, Kind, Status, Trace, load_bundle
from glucast.events import HOUR, local_datetime
from glucast_edge.nightscout.client import iso_utc

FIRST_MIN = 120
BOTH = ("oref0", "nightscout")
MIXES = [("oref0",), ("nightscout",), BOTH]


class World:
    """`log` is the pump's history as events, and `site.rows` are the site's. The basal is 0.8 U/h."""

    def __init__(self, rig, site, path):
        self.rig = rig
        self.site = site
        self.folder = Folder(path)
        self.minute = FIRST_MIN
        self.readings = [event(minute, "glucose", wave(minute)) for minute in range(0, FIRST_MIN, 5)]
        self.log = []
        self._ids = count()
        site.rows.update(profile=[PROFILE], treatments=[], entries=[], devicestatus=[])
        self.pump(-500, "temp_basal", 0.8, 30)

    def follow(self, *sources):
        """Start the daemon, or start it again."""
        self.rig.start(
            oref0=self.folder.path if "oref0" in sources else None,
            nightscout=self.site.url if "nightscout" in sources else None,
        )
        return self

    def pump(self, minute, kind, *numbers):
        """The pump logs something, and oref0 uploads it."""
        item = event(minute, kind, *numbers)
        self.log.append(item)
        self.upload(item)
        return item

    def upload(self, item):
        is_state = item.kind in (Kind.SUSPEND, Kind.RESUME)
        row = {"eventType": "Note", "_type": f"Pump{item.kind.title()}"} if is_state else treatment(item)
        return self.post({**row, "created_at": iso_utc(item.time), "timestamp": stamp(item)}, "openaps://medtronic/722")

    def type_in(self, minute, kind, *numbers, by="careportal"):
        return self.post(treatment(event(minute, kind, *numbers)), by)

    def post(self, row, by):
        self.site.rows["treatments"].append({"_id": f"{next(self._ids):024x}", "enteredBy": by, **row})
        return self.site.rows["treatments"][-1]

    def rezone(self, hours, since_min=-(10**6)):
        """The rig gives the pump's rows another offset, which moves their instants."""
        self.log = [
            replace(item, time=item.time - hours * HOUR, utc_offset_min=item.utc_offset_min + hours * 60)
            if item.time >= at(since_min)
            else item
            for item in self.log
        ]

    def step(self, minutes=5, glucose=None, pump=True, pump_clock_min=0):
        """Let time pass, write the files and the entries as one loop does, and give the newest forecast."""
        self.minute += minutes
        self.readings.append(event(self.minute, "glucose", glucose or wave(self.minute)))
        now = at(self.minute)
        rows = [entry(item) for item in self.readings[::-1]]
        self.site.rows["entries"] = rows
        self.folder.write(GLUCOSE, rows, now)
        carbs = [row for row in self.site.rows["treatments"] if row.get("carbs")]
        if carbs:  # an empty answer leaves the old file
            self.folder.write(CARBS, carbs, now)
        if pump:
            clock = local_datetime(now + 60 * pump_clock_min).isoformat()
            self.site.rows["devicestatus"] = [
                {"device": "openaps://rig", "created_at": iso_utc(now), "pump": {"clock": clock}}
            ]
            held = [item for item in self.log[::-1] if item.time > now - 27 * HOUR]
            self.folder.write(PUMP, [row for item in held for row in _rows(item)], now)
            self.folder.write("monitor/clock-zoned.json", f'"{clock}"', now)
        return self.poll()

    def poll(self):
        self.rig.set_clock(at(self.minute) + 20)
        snapshots = {}
        for name, source in self.rig.sources.items():
            try:
                if snapshot := source.poll():
                    snapshots[name] = snapshot
            except GlucastError:
                snapshots[name] = None
        self.rig.daemon.receive(snapshots)
        return self.rig.daemon.live.forecaster.latest

    def on_board(self, *events):
        """The IOB and COB that these events alone give now."""
        basal = event(-999, "basal", 0.8)
        trace = Trace((basal, *events, event(self.minute, "glucose", 100)))
        *_, last = Forecaster(load_bundle(self.rig.config.model)).run(trace.events)
        return last.iob, last.cob or 0


def shown(forecast):
    return forecast.iob, forecast.cob or 0


def assert_right(world, forecast, *events, status=Status.OK):
    """Assert that a forecast has the IOB and COB of these events alone."""
    assert shown(forecast) == pytest.approx(world.on_board(*events), abs=0.011)
    assert forecast.status is status


def _rows(item):
    when = {"timestamp": stamp(item)}
    if item.kind is Kind.CARBS:
        return [{**when, "_type": "JournalEntryMealMarker", "carb_input": item.value}]
    if item.kind in (Kind.SUSPEND, Kind.RESUME):
        return [{**when, "_type": f"Pump{item.kind.title()}"}]
    return pump_rows(item)
