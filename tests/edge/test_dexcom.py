"""The daemon's Dexcom source, with a receiver on a pty that serves made-up pages, or a page from a real one."""

import gc
import os
import select
import threading
from contextlib import suppress

import pytest
from rigs import published, until

from bridge.simulated_receiver import SimulatedReceiver, build_pages, build_record, load_capture, receiver_seconds
from builders import START
from glucast import GlucastError
from glucast_bridge import dexcom

READS = {10, 16, 17, 34}
NEWEST_AGE_S = 30


class PluggedReceiver:
    """Serves a simulated receiver on a cable. `glucose` has the values in its pages, oldest first."""

    def __init__(self, cable, pages, glucose, newest_system_s):
        self.simulated = SimulatedReceiver(pages, clock_s=newest_system_s + NEWEST_AGE_S)
        self.glucose = glucose
        self.is_silent = False
        self._cable = cable
        self.plug()

    def plug(self):
        self._plugged = True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def pull(self):
        self._plugged = False
        self._thread.join()
        self._cable.pull()

    def _serve(self):
        while self._plugged:
            if select.select([self._cable.end], [], [], 0.02)[0]:
                start = self._read(3)
                length = int.from_bytes(start[1:], "little")
                reply = self.simulated.answer(start + self._read(length - len(start)))
                if not self.is_silent:
                    os.write(self._cable.end, reply)

    def _read(self, count):
        return b"".join(os.read(self._cable.end, 1) for _ in range(count))


def made_up_receiver(cable):
    """Two and a half hours of falling glucose, on two pages."""
    glucose = list(range(190, 130, -2))
    times_s = [200_000_000 + 300 * step for step in range(len(glucose))]
    records = [build_record(system_s, mg_dl) for system_s, mg_dl in zip(times_s, glucose)]
    return PluggedReceiver(cable, build_pages(records), glucose, times_s[-1])


def captured_receiver(cable, shared):
    page, rows = load_capture(shared, "4.312")
    glucose = [row["EGV"]["Glucose"] for row in rows]
    return PluggedReceiver(cable, {312: page}, glucose, receiver_seconds(rows[-1]["Timestamp"]["SystemTime"]))


@pytest.fixture(params=["made up", "captured"])
def receiver(request, cable):
    if request.param == "captured":
        receiver = captured_receiver(cable, request.getfixturevalue("shared"))
    else:
        receiver = made_up_receiver(cable)
    yield receiver
    receiver.pull()


def test_the_running_daemon_backfills_with_read_commands_only(config, start, cable, receiver, cli):
    start("--dexcom", cable.path, "--tz", "Asia/Kolkata")
    forecast = until(lambda: published(config.state))
    assert (forecast["glucose"], len(forecast["values"])) == (receiver.glucose[-1], 24)
    assert forecast["time"].endswith("+05:30")
    assert cli("status", "--state", config.state).exit_code == 0
    assert set(receiver.simulated.commands) <= READS


def test_a_restart_reads_nothing_twice_though_the_clocks_drift(rig, cable, receiver):
    rig.start(dexcom=str(cable.path)).poll(START)
    assert rig.stored("glucose")[-1][0] == START - NEWEST_AGE_S
    del rig.sources
    gc.collect()  # closes the port, as the end of a process does
    receiver.simulated.clock_s += 100
    rig.start().poll(START + 102)
    assert [value for _, value in rig.stored("glucose")] == receiver.glucose


def test_readings_wait_for_the_clock_to_be_set_and_for_the_cable(rig, cable, receiver, monkeypatch):
    monkeypatch.setattr("glucast_edge.sources.dexcom.TIMEOUT_S", 0.05)
    rig.start(dexcom=str(cable.path))
    with pytest.raises(GlucastError, match="wait until it is set"):
        rig.poll(60)
    receiver.is_silent = True
    with pytest.raises(dexcom.ReceiverError):
        rig.poll(START)
    receiver.pull()
    for cause in ("is disconnected", "cannot open the port"):
        with pytest.raises(GlucastError, match=cause):
            rig.poll()
    receiver.is_silent = False
    cable.plug()
    receiver.plug()

    def forecast():
        with suppress(dexcom.ReceiverError):  # the timeout is short
            return rig.poll()

    assert until(forecast).values
    assert len(rig.stored("glucose")) == len(receiver.glucose)
