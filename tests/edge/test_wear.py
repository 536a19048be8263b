"""What a looping rig's SD card has to bear."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
from myopenaps import CARBS, GLUCOSE, PUMP, Folder
from rigs import day

from builders import START, event
from glucast import Trace
from glucast_edge.daemon import Daemon
from glucast_edge.nightscout.client import iso_utc
from glucast_edge.sources import open_source

COUNTS = Path("/proc/thread-self/io")
HOURS = 5  # over the time between two snapshots


def written_bytes():
    return int(re.search(r"\bwrite_bytes: (\d+)", COUNTS.read_text())[1]) if COUNTS.exists() else 0


def test_beside_a_loop_the_bundled_model_writes_under_20_mb_a_day(config, wall_clock, tmp_path, monkeypatch):
    """Each loop rewrites its files one by one, and sets a temp basal and gives a micro-bolus."""
    monkeypatch.setattr("glucast_edge.daemon._PUBLISH_GAP_S", 0)
    folder = Folder(tmp_path / "myopenaps")
    minutes = range(720, 720 + HOURS * 60 + 1, 5)
    doses = [event(m + 1, *dose) for m in range(0, minutes[-1], 5) for dose in (("temp_basal", 1, 30), ("bolus", 0.1))]
    events = Trace((*day(minutes[-1]), *doses)).events
    total = 0
    config = replace(config, model=None, oref0=folder.path)
    with Daemon(config) as daemon:
        source = open_source("oref0", config, {})
        for minute in minutes:
            now = START + minute * 60
            glucose = next(item.value for item in events if item.is_reading and item.time == now)
            curves = {name: [glucose] * 48 for name in ("IOB", "COB", "UAM", "ZT")}
            for files in ((GLUCOSE,), (CARBS,), (PUMP,), ()):
                folder.show(events, now + 90, files)
                if not files:
                    folder.write("enact/suggested.json", {"bg": glucose, "deliverAt": iso_utc(now), "predBGs": curves})
                wall_clock(now + 90)
                before = written_bytes()
                daemon.receive({"oref0": source.poll()})
                daemon.tick()
                total += (written_bytes() - before) * (minute > minutes[0])
        assert daemon.live.forecaster.latest.time == now
    if not total:
        pytest.skip("Linux counts no writes here: set TMPDIR to a folder on a disk")
    assert total * 24 / HOURS < 20e6
