"""An emulated machine as a rig, on which a stand-in for oref0 follows a simulated person."""

import csv
import io
import json
import shlex
import tarfile
from dataclasses import replace
from functools import cache
from pathlib import PurePosixPath

import pytest

from edge.myopenaps import Folder
from glucast.events import DAY, HOUR, MINUTE
from glucast.formats.archive_format import hash_files, read_manifest, write_manifest
from glucast_hil.simulator.person import START, simulate

# In the hours after this time, the person's sensor misses no reading. The next one is due within a minute.
FIRST_LOOP = START + 2 * DAY + 12 * HOUR + 4 * MINUTE
HOME = PurePosixPath("/root")
MYOPENAPS = HOME / "myopenaps"
STATE = HOME / ".local/state/glucast"
SETTINGS = HOME / ".config/glucast/config.toml"
UNIT = "/etc/systemd/system/glucast.service"
TOLERANCE_MG_DL = 0.1

# Each loop checks that myopenaps is as the one before left it.
_FINGERPRINT = rf"find {MYOPENAPS} -printf '%p %s %m %U %T@ %C@\n' | sort"
_NOTE_FINGERPRINT = f"{_FINGERPRINT} >/srv/fingerprint"
_CHECK_FINGERPRINT = f"{_FINGERPRINT} | diff /srv/fingerprint -"


@cache
def events():
    return simulate(days=3).events


def _with_fall(start, end, glucose):
    readings = [event for event in events() if event.is_reading]
    first = [reading for reading in readings if reading.time <= start][-1]
    falling = [reading for reading in readings if start < reading.time <= end]
    step = (glucose - first.value) / len(falling)
    values = {reading: round(first.value + step * count) for count, reading in enumerate(falling, start=1)}
    return [replace(event, value=values.get(event, event.value)) for event in events()]


class Rig:
    """`oref0` is the workstation's copy of the rig's myopenaps, which changes only when a test runs a loop."""

    def __init__(self, machine, scratch):
        self.machine = machine
        self.run = machine.run
        self.oref0 = Folder(scratch / "myopenaps")
        self.oref0.show(events(), FIRST_LOOP)
        self._last_loop = FIRST_LOOP

    def first_loop(self):
        """Set the machine's clock, and give it a myopenaps that reaches up to then."""
        self.machine.set_clock(FIRST_LOOP)
        self.machine.upload(self.oref0.path, MYOPENAPS)
        self.run(f"mkdir -p /srv && {_NOTE_FINGERPRINT} && sync")

    def loop(self, falls_to=None):
        """Bring myopenaps up to the machine's present, which must wait for a new reading if none has come.

        With `falls_to`, the readings since the last loop fall in a straight line to so many mg/dL.
        """
        self.run(self._stage_loop(falls_to))

    def loop_after_next_start(self):
        """Leave a loop in the background, to run once the service has been started anew."""
        invocation = "systemctl show -p ActiveEnterTimestampMonotonic glucast"
        wait = f'until [ "$({invocation})" != {self.run(invocation).strip()} ]; do sleep 3; done'
        self.run(f"setsid -f sh -c {shlex.quote(f'{wait}; {self._stage_loop()}')}")

    def assert_myopenaps_untouched(self):
        self.run(_CHECK_FINGERPRINT)

    def wait_for_service(self):
        """Wait for the end of the boot, and check that it has started the service."""
        self.run("systemctl is-system-running --wait && systemctl is-active glucast || ! journalctl -u glucast | cat")

    def wait_for_forecast(self):
        """Give `status` once it shows a current forecast."""
        self.run("for try in 1 2 3 4 5; do glucast status >/dev/null && break; sleep 2; done")
        return self.status()

    def status(self):
        return json.loads(self.run("glucast status --json"))

    def assert_forecast_is_the_workstation_s(self, cli):
        """That holds only until the first loop, after which the rig knows more readings than the folder does."""
        forecast = self.status()["forecast"]
        *_, expected = csv.DictReader(io.StringIO(cli("forecast", self.oref0.path).stdout))
        assert forecast["time"] == expected["time"]
        assert len(forecast["values"]) == 24
        for key, column in (("values", "forecast"), ("p10", "p10"), ("p90", "p90")):
            curve = [float(expected[f"{column}_{minutes}"]) for minutes in range(5, 125, 5)]
            assert forecast[key] == pytest.approx(curve, abs=TOLERANCE_MG_DL)
        return forecast

    def _stage_loop(self, falls_to=None):
        """Put the next loop's files on the machine, and give the command that moves them into myopenaps."""
        due = min(event.time for event in events() if event.is_reading and event.time > self._last_loop)
        self.run(f"sleep {max(due - self.machine.read_clock(), 0)}")
        now = max(due, self.machine.read_clock())
        self.oref0.show(_with_fall(self._last_loop, now, falls_to) if falls_to else events(), now)
        self._last_loop = now
        self.machine.upload(self.oref0.path, PurePosixPath("/srv/next"))
        return f"{_CHECK_FINGERPRINT} && cp /srv/next/monitor/* {MYOPENAPS}/monitor && {_NOTE_FINGERPRINT}"


def unpack_as_next_release(archive, folder):
    """Unpack an archive, and give it another version and one more file, `NEWS`."""
    with tarfile.open(archive) as packed:
        packed.extractall(folder)
    top = folder / "glucast"
    (top / "NEWS").write_text("This is the next release.\n")
    write_manifest(top, replace(read_manifest(top), version="99.0", files=hash_files(top)))
    return top
