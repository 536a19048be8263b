"""`format_2.db` is never written again: every release must go on reading it.

Its daemon followed a folder and a site. The pump gave 4 U, a meal of 60 g was edited to 40 g, and a row was unread.
"""

import shutil
from pathlib import Path

import pytest
from uploads import at
from world import World

from builders import event
from glucast import Kind, Status, read_trace


@pytest.fixture
def store(config):
    config.state.mkdir()
    return shutil.copy(Path(__file__).with_name("format_2.db"), config.state / "store.db")


def test_it_is_read_whole(rig, store):
    trace = read_trace(store)
    assert (sum(item.is_reading for item in trace.events), trace.notes) == (26, ())
    assert [rig.stored(kind) for kind in (Kind.BOLUS, Kind.CARBS)] == [[(at(100), 4)], [(at(100), 40)]]


def test_a_daemon_goes_on_from_its_records(rig, store, site, tmp_path):
    """The site is gone. The pump's log has lost the bolus, and the doubt about the site's row is still due."""
    world = World(rig, site, tmp_path / "myopenaps")
    world.pump(100, "bolus", 4)
    world.type_in(100, "carbs", 40)
    world.log[-1] = event(126, "temp_basal", 0.8, 30)
    world.minute = 130
    forecast = world.follow("oref0").step()
    assert (forecast.iob, forecast.cob) == world.on_board(event(100, "bolus", 4), event(100, "carbs", 40))
    assert forecast.status is Status.UNREAD_TREATMENT
    rig.daemon.live.maintain(400)
    assert list(rig.problems) == ["treatments"]
