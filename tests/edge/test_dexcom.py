"""A Dexcom receiver on a pty, serving a page that was captured from a real one."""

import gc
import json
import os
import select
import struct
import threading
from contextlib import suppress

import pytest
from rigs import published, until

from builders import START
from glucast import GlucastError
from glucast_bridge import dexcom

READS = {10, 16, 17, 34}


class Receiver:
    def __init__(self, cable, samples):
        self.page = bytes.fromhex((samples / "4.312.data").read_text())
        self.records = dexcom.readings(dexcom.parse_page(self.page))
        self.age_s, self.asked, self.is_silent = 30, set(), False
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
                code, _ = dexcom.read_packet(lambda count: os.read(self._cable.end, count))
                self.asked.add(code)
                clock = struct.pack("<I", self.records[-1].system_s + self.age_s)
                if not self.is_silent:
                    reply = {16: struct.pack("<ii", 312, 312), 17: self.page, 34: clock}[code]
                    os.write(self._cable.end, dexcom.packet(dexcom.ACK, reply))


@pytest.fixture
def receiver(shared, cable):
    receiver = Receiver(cable, shared / "formats" / "dexcom-receiver")
    yield receiver
    receiver.pull()


def test_the_running_daemon_backfills_with_read_commands_only(shared, config, start, cable, receiver, cli):
    decoded = json.loads((shared / "formats" / "dexcom-receiver" / "4.312.json").read_text())
    newest = max(decoded, key=lambda record: record["Timestamp"]["SystemTime"])
    start("--dexcom", cable.path, "--tz", "Asia/Kolkata")
    forecast = until(lambda: published(config.state))
    assert (forecast["glucose"], len(forecast["values"])) == (newest["EGV"]["Glucose"], 24)
    assert forecast["time"].endswith("+05:30")
    assert cli("status", "--state", config.state).exit_code == 0
    assert receiver.asked <= READS


def test_a_restart_reads_nothing_twice_though_the_clocks_drift(rig, cable, receiver):
    rig.start(dexcom=str(cable.path)).poll(START)
    assert rig.stored("glucose")[-1][0] == START - 30
    del rig.sources
    gc.collect()  # closes the port, as the end of a process does
    receiver.age_s += 100
    rig.start().poll(START + 102)
    assert [value for _, value in rig.stored("glucose")] == [record.glucose for record in receiver.records]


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
    assert len(rig.stored("glucose")) == len(receiver.records)
