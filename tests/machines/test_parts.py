"""The parts of a machine that need no emulator."""

import socket
import struct
import threading
from random import Random

import pytest

from glucast_hil.machines.console import Console, MachineDown
from glucast_hil.machines.lossy_disk import LossyDisk

WRITE = 1
FLUSH = 3


@pytest.fixture
def image(tmp_path):
    path = tmp_path / "disk.img"
    path.write_bytes(b"." * 64)
    return path


def test_a_read_sees_the_last_write_to_each_byte_before_any_flush(image):
    disk = LossyDisk(image)
    disk.write(2, b"aaaa")
    disk.write(4, b"bbbb")
    disk.write(20, b"c")
    assert disk.read(0, 10) == b"..aabbbb.."
    assert disk.read(3, 2) == b"ab"
    assert image.read_bytes() == b"." * 64


def test_a_cut_drops_what_came_after_the_last_flush(image):
    disk = LossyDisk(image)
    disk.write(0, b"kept")
    disk.flush()
    disk.write(2, b"lost")
    assert disk.lose_power() == 1
    assert disk.read(0, 8) == image.read_bytes()[:8] == b"kept...."


def test_a_cut_can_drop_a_random_part_and_counts_it(image):
    disk = LossyDisk(image)
    for offset in range(64):
        disk.write(offset, b"x")
    dropped = disk.lose_power(Random(0))
    assert 16 < dropped == image.read_bytes().count(b".") < 48


def serve(disk, *requests):
    """Send requests, hang up, and count the replies."""
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.sendall(b"".join(requests))
        ours.shutdown(socket.SHUT_WR)
        disk.serve(theirs)
        return ours.recv(4096).count(b"a handle")


def request(command, offset=0, data=b""):
    return struct.pack(">IHH8sQI", 0x25609513, 0, command, b"a handle", offset, len(data)) + data


def test_the_flush_in_which_the_power_fails_is_neither_done_nor_answered(image):
    disk = LossyDisk(image)
    disk.flushes_left = 1
    assert serve(disk, request(WRITE, 0, b"a"), request(FLUSH), request(WRITE, 1, b"b"), request(FLUSH)) == 3
    assert disk.lose_power() == 1
    assert disk.read(0, 2) == b"a."


def test_a_write_that_was_cut_short_is_not_taken(image):
    disk = LossyDisk(image)
    assert serve(disk, request(WRITE, 0, b"abcd")[:-1]) == 0
    assert disk.read(0, 4) == b"...."


def test_the_console_takes_a_question_s_default_and_reports_the_exit_code():
    ours, shell = socket.socketpair()

    def ask():
        with shell, shell.makefile("rb") as typed:
            typed.readline()
            shell.sendall(b"Units [mg/dL]: ")
            shell.sendall(b"got %r[exit 2]# and then a panic" % typed.readline())

    threading.Thread(target=ask, daemon=True).start()
    with ours:
        console = Console(ours)
        assert console.run("setup") == (2, r"Units [mg/dL]: got b'\n'")
        with pytest.raises(MachineDown, match="and then a panic"):
            console.wait_for_prompt()
