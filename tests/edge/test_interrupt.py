"""Ctrl-C, as a real signal to a real process."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from rigs import PATIENCE_S, Device, day, until

from glucast.readers.native.store import read_store

# A test run in the background ignores SIGINT, and its children would too.
_AS_IN_A_TERMINAL = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
_PAUSE_AT_IMPORT = """
import sys, time

def pause():
    print("paused", flush=True)
    time.sleep({patience_s})

def pause_in_an_extension():
    try:
        pause()
    except KeyboardInterrupt:
        raise ImportError("as numpy raises when it is interrupted") from None

def pause_in_a_finaliser():
    class Finalised:
        def __del__(self):
            pause()

    Finalised()
    time.sleep({patience_s})

class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            {pause}()

sys.meta_path.insert(0, Finder())
"""


@pytest.fixture
def launch():
    """Start `glucast` with some words, after some code of the test's."""
    started = []

    def launch(*words, before=""):
        code = f"{_AS_IN_A_TERMINAL}\n{before}\nimport runpy; runpy.run_module('glucast_cli', run_name='__main__')"
        command = [sys.executable, "-c", code, *map(str, words)]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.wait()


def assert_ends_quietly_at_ctrl_c(process, then=lambda: None):
    process.send_signal(signal.SIGINT)
    then()
    _, errors = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 130
    assert errors.strip() in ("", "Aborted!")


@pytest.mark.parametrize(
    ("words", "module", "pause"),
    [
        ("models", "click", "pause"),
        ("--help", "glucast_cli.commands.demo", "pause"),
        ("run --port absent", "numpy", "pause"),
        ("status", "numpy", "pause_in_an_extension"),
        ("status", "numpy", "pause_in_a_finaliser"),
    ],
)
def test_ctrl_c_during_an_import_exits_130_with_no_traceback(launch, words, module, pause):
    pausing = _PAUSE_AT_IMPORT.format(patience_s=2 * PATIENCE_S, module=module, pause=pause)
    process = launch(*words.split(), before=pausing)
    assert process.stdout.readline() == "paused\n"
    assert_ends_quietly_at_ctrl_c(process)


def test_ctrl_c_while_a_command_works_exits_130_with_no_traceback(launch, tmp_path):
    settings = tmp_path / "rig.toml"
    os.mkfifo(settings)
    process = launch("status", "--config", settings)

    def open_once_it_is_read():
        with suppress(OSError):
            return os.open(settings, os.O_WRONLY | os.O_NONBLOCK)

    writer = until(open_once_it_is_read)
    # Python sees a signal that comes just before a read only once that read returns.
    assert_ends_quietly_at_ctrl_c(process, then=lambda: os.close(writer))


def test_ctrl_c_stops_the_daemon_cleanly_and_exits_130(config, start, cable):
    events = day(60)
    daemon = start("--port", cable.path, before=_AS_IN_A_TERMINAL)
    Device(cable).play(events)
    daemon.process.send_signal(signal.SIGINT)
    assert daemon.process.wait(PATIENCE_S) == 130
    assert daemon.log.endswith("stopped\n")
    assert list(read_store(config.state).events) == events
