"""What the daemon does again and again leaves no memory behind."""

import gc
import sys
from unittest import mock

import pytest
from rigs import day, play

from builders import event
from glucast.formats.store_format import LogEntry
from glucast_edge.daemon import Daemon

REPEATS = 200
SHORT_FREE_LIST = 80  # Python keeps this many spare dicts, which is harmless, but 2,000 tuples of each size


@pytest.mark.parametrize("what", ["snapshot", "row"])
def test_saving_leaves_no_blocks_behind(config, what):
    """Spare tuples count too. No profiler shows them as a leak, but they can add a megabyte in a year."""
    with Daemon(config, durable=False) as daemon:
        play(daemon, day(60))
        save = daemon.live.forecaster.snapshot if what == "snapshot" else LogEntry("serial", event(0, "bolus", 1)).row
        gc.collect()  # which empties the lists of spare tuples
        for _ in range(SHORT_FREE_LIST):
            save()
        blocks = sys.getallocatedblocks()
        for _ in range(REPEATS):
            save()
        assert sys.getallocatedblocks() - blocks < REPEATS / 2


def test_publishing_interns_no_passing_name(config):
    """Each one uses up a place in Python's table of interned strings, which then doubles by half a megabyte."""
    with Daemon(config, durable=False) as daemon, mock.patch("sys.intern", wraps=sys.intern) as intern:
        daemon.tick()
        assert (config.state / "forecast.json").exists()
    assert {call.args[0] for call in intern.call_args_list} <= {*config.state.parts, "forecast.json"}
