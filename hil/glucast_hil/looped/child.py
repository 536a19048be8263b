"""A child process that answers each line of JSON with one of its own."""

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
from glucast_hil.looped.records import zone_name

_PATIENCE_S = 120


class ChildGone(GlucastError):
    """The process has exited, or no longer answers."""


class Child:
    def __init__(self, name: str, words: Sequence[object], environment: Mapping[str, str], log: Path) -> None:
        self._name = name
        self._log = log
        with log.open("ab") as errors:
            self._process = subprocess.Popen(
                [str(word) for word in words],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                env=environment,
                start_new_session=True,
            )

    def ask(self, request: object) -> Any:
        """Send a request and give the reply, or raise ChildGone with the last line of the log."""
        requests = self._process.stdin
        replies = self._process.stdout
        assert requests and replies
        with suppress(BrokenPipeError):
            requests.write(json.dumps(request).encode() + b"\n")
            requests.flush()
        if not select.select([replies], (), (), _PATIENCE_S)[0]:
            raise ChildGone(f"{self._name} was silent for {_PATIENCE_S} seconds")
        reply = replies.readline()
        if not reply:
            code = self._process.wait()
            last_words = self._log.read_text(errors="replace").strip().rpartition("\n")[2].removeprefix("Error: ")
            raise ChildGone(f"{self._name} exited with code {code}: {last_words}")
        return json.loads(reply)

    def close(self) -> None:
        """End it with `kill -9`."""
        self._process.kill()
        with suppress(BrokenPipeError):
            self._process.communicate()


def start_oref0(offset_h: int, folder: Path) -> Child:
    """Start oref0.js, whose schedules go by that offset. Its log goes in the folder."""
    words = ["node", Path(__file__).with_name("oref0.js"), node.installed()]
    return Child("oref0", words, {**os.environ, "TZ": zone_name(offset_h)}, folder / "oref0.log")
