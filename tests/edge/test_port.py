"""A serial port that stops taking bytes."""

import os
import termios
from contextlib import closing, contextmanager

import pytest

from builders import START
from glucast import GlucastError
from glucast_edge.health import Health
from glucast_edge.port import LinkPort, open_port, send
from glucast_hil.targets.ports import SerialPort


@pytest.fixture
def stalled(cable, monkeypatch):
    """Stop the port's output for a while. A writer that spins fails the test, by its count of refused writes."""
    refused = []
    write = os.write

    def counted(descriptor, data):
        try:
            return write(descriptor, data)
        except BlockingIOError:
            refused.append(data)
            assert len(refused) < 10, "the writer spins"
            raise

    @contextmanager
    def stalled():
        with closing(os.fdopen(os.open(cable.path, os.O_RDWR | os.O_NOCTTY))) as terminal:
            termios.tcflow(terminal, termios.TCOOFF)
            yield
            termios.tcflow(terminal, termios.TCOON)

    monkeypatch.setattr(os, "write", counted)
    return stalled


def test_a_stalled_receiver_is_named_and_asked_again_later(rig, cable, stalled, monkeypatch):
    monkeypatch.setattr("glucast_edge.sources.dexcom.TIMEOUT_S", 0.2)
    rig.start(dexcom=str(cable.path))
    with stalled(), pytest.raises(GlucastError, match="takes no bytes"):
        rig.poll(START)
    with pytest.raises(GlucastError, match="receiver"):  # nothing answers on this cable
        rig.poll()
    assert os.read(cable.end, 100)[:4] == bytes([1, 6, 0, 34])  # the request for its clock


def test_the_link_drops_what_a_stalled_device_does_not_take(cable, stalled):
    with closing(LinkPort(str(cable.path), 115200, Health())) as port:
        with stalled():
            port.write(b"lost")
        port.write(b"taken")
        assert os.read(cable.end, 100) == b"taken"


def test_a_replay_loses_what_a_stalled_board_does_not_take(cable, stalled):
    with SerialPort(str(cable.path), 115200) as port:
        with stalled():
            assert port.write(b"lost") == 0
        assert port.write(b"taken") == 5
        assert os.read(cable.end, 100) == b"taken"


@pytest.mark.usefixtures("stalled")
def test_a_port_that_fills_up_in_the_middle_of_a_write_times_out(cable):
    with open_port(str(cable.path), 115200, 0) as port, pytest.raises(TimeoutError):
        send(port, bytes(2**20), 0.05)
