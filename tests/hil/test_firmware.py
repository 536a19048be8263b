"""The C library on a microcontroller: its size, and the Arduino example in simavr against the real daemon."""

import os
import re
import select
import subprocess
from contextlib import ExitStack

from builders import event
from glucast import Forecaster
from glucast.readers.native.store import read_store
from glucast_bridge.codes import STATUS_CODES
from glucast_hil.targets import firmware
from glucast_hil.targets.daemon_process import DaemonProcess, DaemonTarget
from toolchains import need

TIMEOUT_S = 120


def test_the_library_needs_under_8_kb_of_flash_and_1_kb_of_ram(tmp_path):
    need("make", "gcc-avr", "avr-libc")
    size = {name: int(number) for name, number in map(str.split, firmware.make("size", tmp_path).splitlines())}
    assert 1000 < size["flash_bytes"] < 8000
    assert size["most_stack_bytes"] > 0 and size["static_ram_bytes"] + size["most_stack_bytes"] < 1000
    symbols = subprocess.run(["avr-nm", tmp_path / "footprint.elf"], capture_output=True, text=True, check=True).stdout
    assert "glucast_receive" in symbols and "alloc" not in symbols


def test_the_example_on_an_emulated_avr_gets_the_offline_forecasts_from_the_real_daemon(tmp_path):
    need("make", "gcc", "gcc-avr", "avr-libc", "arduino-core-avr", "arduino-builder", "libsimavr-dev", "libelf-dev")
    words = [firmware.build_program(name, tmp_path) for name in ("emulator", "Replay.elf")]
    with ExitStack() as stack:
        board = stack.enter_context(subprocess.Popen(words, stdout=subprocess.PIPE, bufsize=0))
        stack.callback(board.kill)
        port = board.stdout.readline().decode().strip()
        lose_a_byte(port)
        daemon = stack.enter_context(DaemonProcess(DaemonTarget(), port, tmp_path))
        *lines, verdict = board.communicate(timeout=TIMEOUT_S)[0].decode().splitlines()

    rows = re.findall(
        r"{(\d+), GLUCAST_KIND_(\w+), ([\d.]+)}", (firmware.LIBRARY / "examples/Replay/Replay.ino").read_text()
    )
    events = tuple(event(int(minute), kind.lower(), float(value)) for minute, kind, value in rows)
    assert re.fullmatch(rf"end: the daemon holds what was sent, events={len(events)} resends=[1-9]\d*", verdict)
    [store] = daemon.state.glob("replays/*.db")
    assert read_store(store).events == events

    forecasts = list(Forecaster().run(events))
    assert any(forecast.values for forecast in forecasts)
    assert any(forecast.low_warning and forecast.status.is_refusal for forecast in forecasts)
    shown = [{name: float(number) for name, number in re.findall(r"(\w+)=(\S+)", line)} for line in lines]
    assert shown == [fields_of(forecast, events[0].time) for forecast in forecasts]


def lose_a_byte(port):
    """Take a byte of the first request off the line, so that the firmware must send it again."""
    with os.fdopen(os.open(port, os.O_RDONLY | os.O_NOCTTY), "rb", buffering=0) as line:
        for _ in ("the delimiter", "the version"):
            assert select.select([line], [], [], TIMEOUT_S)[0] and line.read(1)


def fields_of(forecast, start):
    fields = {
        "minute": (forecast.time - start) / 60,
        "glucose": forecast.glucose,
        "status": STATUS_CODES[forecast.status],
        "iob_milliunits": None if forecast.iob is None else round(forecast.iob * 1000),
        "forecast_30": forecast.at(30),
        "p10_30": forecast.p10[5] if forecast.p10 else None,
        "p90_30": forecast.p90[5] if forecast.p90 else None,
        "low_warning": forecast.low_warning or None,
    }
    return {name: number for name, number in fields.items() if number is not None}
