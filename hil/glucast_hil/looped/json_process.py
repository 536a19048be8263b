"""A child process that answers each line of JSON with one of its own. Both oref0 and the daemon run as one."""

from __future__ import annotations

import json
import os
import select
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from glucast.errors import GlucastError
from glucast_evaluate.peers.oref0 import node
from glucast_hil.looped.timestamps import zone_name

_REPLY_TIMEOUT_S = 120


class NoReply(GlucastError):
    """The process has exited, or no longer answers."""


class JsonProcess:
    """Starts a process, and exchanges lines of JSON with it.

    Args:
        name: What to call it in an error message.
        command: The program and its arguments.
        environment: All of its environment variables.
        log: The file to which its standard error is appended.
    """

    def __init__(self, name: str, command: Sequence[object], environment: Mapping[str, str], log: Path) -> None:
        self._name = name
        self._log = log
        with log.open("ab") as errors:
            self._process = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                env=environment,
                start_new_session=True,
            )

    def ask(self, request: object) -> Any:
        """Send a request and give the reply, or raise NoReply with the last line of the log."""
        requests = self._process.stdin
        replies = self._process.stdout
        assert requests and replies
        with suppress(BrokenPipeError):
            requests.write(json.dumps(request).encode() + b"\n")
            requests.flush()
        readable, _, _ = select.select([replies], (), (), _REPLY_TIMEOUT_S)
        if not readable:
            raise NoReply(f"{self._name} was silent for {_REPLY_TIMEOUT_S} seconds")
        reply = replies.readline()
        if not reply:
            code = self._process.wait()
            log = self._log.read_text(errors="replace").strip()
            last_line = log.split("\n")[-1].removeprefix("Error: ")
            raise NoReply(f"{self._name} exited with code {code}: {last_line}")
        return json.loads(reply)

    def close(self) -> None:
        """End the process with `kill -9`."""
        self._process.kill()
        with suppress(BrokenPipeError):
            self._process.communicate()


def start_oref0(offset_h: int, folder: Path) -> JsonProcess:
    """Start oref0.js, with its schedules at an offset from UTC and its log in a folder."""
    command = ["node", Path(__file__).with_name("oref0.js"), node.ensure_installed()]
    return JsonProcess("oref0", command, {**os.environ, "TZ": zone_name(offset_h)}, folder / "oref0.log")
