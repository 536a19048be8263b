"""Whatever befalls the sources, insulin and carbs on board are right, or the status says why they may not be."""

import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rigs import Rig, offline
from uploads import at
from world import BOTH, MIXES, World, shown

from builders import event
from glucast import Kind, Status, read_trace
from glucast_edge.config import Config
from glucast_edge.nightscout.client import iso_utc
from glucast_edge.status import report

AMOUNTS = st.sampled_from([0.3, 1, 4])
CHOICES = st.integers(0, 99)
HAPPENINGS = st.one_of(
    st.tuples(st.sampled_from(["bolus", "temp_basal", "carbs", "typed carbs"]), AMOUNTS),
    st.tuples(st.sampled_from(["hole", "repeat", "edit", "move", "delete", "suspend", "outage", "travel"]), CHOICES),
    st.tuples(st.just("restart"), st.sampled_from(MIXES)),
)


@settings(max_examples=25)
@given(st.sampled_from(MIXES), st.lists(HAPPENINGS, min_size=6, max_size=14))
def test_an_ok_forecast_is_right_whatever_befalls_the_sources(model, lasting_site, sources, happenings):
    with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory() as scratch:
        config = Config(state=Path(scratch, "state"), model=model)
        rig = Rig(config, lambda seconds: patch.setattr("glucast_edge.clock.now", lambda: int(seconds)))
        life = Life(World(rig, lasting_site, Path(scratch, "myopenaps")), sources)
        try:
            for what, argument in happenings:
                forecast = life.step(what, argument)
                if forecast.status is Status.OK:
                    assert shown(forecast) == pytest.approx(life.world.on_board(*life.truth()), abs=0.011)
                assert forecast.status is Status.OK or life.has_had_a_fault
            assert offline(config, read_trace(config.state).events)[-1] == forecast
        finally:
            rig.stop()


class Life:
    """It knows what was really delivered and eaten."""

    def __init__(self, world, sources):
        self.world = world.follow(*sources)
        self.sources = sources
        self.delivered = []
        self.typed = []
        self.zone_h = 0
        self.has_had_a_fault = False
        world.type_in(-400, "carbs", 5)  # so that oref0's download is never empty
        world.step()

    def truth(self):
        meals = [
            event((report.parse_time(row["created_at"][:19] + "+00:00") - at(0)) / 60, "carbs", row["carbs"])
            for row in self.typed
        ]
        return [*self.delivered, *meals]

    def step(self, what, argument):
        world = self.world
        minute = world.minute + 1 + len(self.delivered) / 60
        world.site.mishaps = []
        rows = world.site.rows["treatments"]
        chosen = self.typed[argument % len(self.typed)] if self.typed and isinstance(argument, int) else None
        if what in ("bolus", "temp_basal", "carbs"):
            self._pump(minute, what, argument * (10 if what == "carbs" else 1), 30 * (what == "temp_basal"))
        elif what == "suspend":
            self._pump(minute, "suspend")
            self._pump(minute + 3, "resume")
        elif what == "typed carbs":
            self.typed.append(world.type_in(minute - 45, "carbs", argument * 10 + 0.5 + len(rows)))
        elif what == "restart":
            self.sources = argument
            world.follow(*argument)
        elif what == "hole" and len(world.log) > 1 and self.sources == BOTH:
            del world.log[1 + argument % (len(world.log) - 1)]
            self.has_had_a_fault = True
        elif what == "repeat":
            uploads = [row for row in rows if row["enteredBy"] != "careportal"]
            world.post({name: item for name, item in uploads[argument % len(uploads)].items() if name != "_id"}, "")
        elif what == "outage" and self.sources == BOTH:
            world.site.mishaps = [(500, b"")] * 2
            self.has_had_a_fault = True
        elif what == "travel" and "oref0" in self.sources:
            hours = -1 if self.zone_h >= 0 else 1
            self.zone_h += hours
            world.rezone(hours)
            self.has_had_a_fault = True
        elif what == "edit" and chosen:
            chosen["carbs"] += 100
        elif what == "move" and chosen:
            chosen["created_at"] = iso_utc(at(minute - 20 - argument))
        elif what == "delete" and chosen:
            rows.remove(chosen)
            self.typed.remove(chosen)
        return world.step()

    def _pump(self, minute, kind, *numbers):
        item = event(minute, Kind(kind), *numbers, utc_offset_min=60 * self.zone_h)
        self.delivered.append(item)
        self.world.log.append(item)
        self.world.upload(item)
