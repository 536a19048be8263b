"""The process that delivers one alert to some receivers. It imports neither numpy nor the rest of the daemon.

Its input is one JSON object, so that no URL stands in a command line:

    alert         the fields of an `Alert`, or null to check the URLs and send nothing
    is_loud       whether to ask the phone to break its own quiet hours
    deliveries    a list of `url` or `command`, each with the `receipts` to write to `receipts_path` once it has gone

Its output is one JSON line for each delivery: its index, and null or why it failed. It writes the receipts itself and
outlives the daemon, so a daemon that is killed in the middle of an alert does not send that alert again.
"""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from glucast_edge.storage.notes import write_note

_LONGEST_S = 180  # a Pi Zero that is busy with the loop may need most of this to load Apprise
_PROGRAM_S = 60
# The daemon's own secrets, and its line to systemd.
_HIDDEN_VARIABLES = ("GLUCAST_", "NOTIFY_SOCKET", "WATCHDOG_")


def main() -> None:
    """Do the job on standard input, with all of its deliveries side by side."""
    signal.signal(signal.SIGTERM, lambda *_: None)  # a restart of the service waits for an alert that is on its way
    job = json.load(sys.stdin)
    threads = [threading.Thread(target=_deliver, args=(job, index)) for index in range(len(job["deliveries"]))]
    for thread in threads:
        thread.start()
    deadline = time.monotonic() + _LONGEST_S
    for thread in threads:
        thread.join(deadline - time.monotonic())
    os._exit(0)  # a thread may hang, and Apprise leaves some of its own


def _deliver(job: dict[str, Any], index: int) -> None:
    delivery = job["deliveries"][index]
    try:
        if delivery["url"]:
            failure = _send_to_url(delivery["url"], job["alert"], job["is_loud"])
        else:
            failure = _run_program(delivery["command"], job["alert"])
    except Exception as error:  # its message may quote the URL
        failure = f"sending raised {type(error).__name__}"
    if not failure and delivery["receipts_path"]:
        with suppress(OSError):  # on a full disk, the daemon's memory must do
            write_note(Path(delivery["receipts_path"]), delivery["receipts"])
    with suppress(OSError):
        os.write(sys.stdout.fileno(), json.dumps([index, failure]).encode() + b"\n")


def _send_to_url(url: str, alert: dict[str, Any] | None, is_loud: bool) -> str | None:
    from glucast_edge.alerts import through_apprise  # a buzzer must not wait for it

    return through_apprise.send(url, alert, is_loud)


def _run_program(command: list[str], alert: dict[str, Any]) -> str | None:
    """Run the owner's program with the alert as JSON on its input, and give why it failed, or None."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_HIDDEN_VARIABLES)}
    environment.update({f"GLUCAST_ALERT_{key.upper()}": alert[key] for key in ("kind", "title", "body")})
    try:
        program = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=sys.stderr, env=environment, start_new_session=True
        )
    except OSError as error:
        return f"it cannot be run: {error.strerror}"
    try:
        program.communicate(json.dumps(alert).encode() + b"\n", timeout=_PROGRAM_S)
    except subprocess.TimeoutExpired:
        os.killpg(program.pid, signal.SIGKILL)
        return f"it did not end within {_PROGRAM_S} s"
    return f"it ended with code {program.returncode}" if program.returncode else None
