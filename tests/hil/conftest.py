"""Which boards the hardware-in-the-loop suite runs on. Three variables choose.

GLUCAST_BOARDS       A list, with commas, of `local` (the default), `aarch64`, `armv7l` and serial ports.
GLUCAST_BOARD_FULL   1 gives three days in place of twelve hours, full-size models, every precision and every fault.
GLUCAST_BOARD_MODEL  The bundle to test, if not the bundled one. On a port, it must be the one that the board runs.

The first use of an emulated board downloads it into .cache/boards. Delete that folder to build it anew.
"""

import os
from pathlib import Path
from typing import NamedTuple

import pytest

from glucast_hil.targets.daemon_process import DaemonTarget
from glucast_hil.targets.emulated_boards import BOARDS, CACHE, prepare_board
from toolchains import need


class BoardUnderTest(NamedTuple):
    name: str
    target: DaemonTarget
    convert_target: str


@pytest.fixture(scope="session", params=os.environ.get("GLUCAST_BOARDS", "local").split(","))
def board(request):
    name = request.param.strip()
    model_path = os.environ.get("GLUCAST_BOARD_MODEL")
    model = Path(model_path) if model_path else None
    if name == "local":
        return BoardUnderTest(name, DaemonTarget(model), "host")
    if name in BOARDS:
        need("qemu-user-static")
        python = prepare_board(name, request.config.rootpath / CACHE)
        return BoardUnderTest(name, DaemonTarget(model, python=python), BOARDS[name].convert_target)
    return BoardUnderTest(name, DaemonTarget(model, port=name), "")


def pytest_terminal_summary(terminalreporter):
    reports = [report for outcome in ("passed", "failed") for report in terminalreporter.getreports(outcome)]
    lines = [text for report in reports for name, text in report.user_properties if name == "difference"]
    if lines:
        terminalreporter.section("largest difference from the workstation's forecasts")
        terminalreporter.line("\n".join(sorted(lines)))
