"""The daemon under test, as a process of its own that follows the folder and the site."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from glucast_edge.storage.layout import FORECAST_NAME
from glucast_hil.looped.child import Child, ChildGone
from glucast_hil.looped.launcher import Step
from glucast_hil.looped.records import Document
from glucast_hil.targets.daemon_process import DaemonTarget

_PRIVATE = ("GLUCAST_NIGHTSCOUT_", "GLUCAST_POST_", "NOTIFY_SOCKET")  # meant for the user's own daemon


class DaemonProcess:
    def __init__(self, target: DaemonTarget, scratch: Path, places: Mapping[str, object]) -> None:
        """`places` has the folder or the address of each source."""
        self.sources: Sequence[str] = ()  # none while it is down
        self.kills = 0
        self.log = scratch / "daemon.log"
        self._target = target
        self._state = scratch / "state"
        self._places = places
        self._child: Child | None = None

    def start(self, sources: Sequence[str], clocks: Step) -> None:
        options = {
            **{source: self._places[source] for source in sources},
            "state": self._state,
            "model": self._target.model,
            "horizon": self._target.horizon_min,
            "low-threshold": self._target.low_threshold,
        }
        words = [*self._target.python, "-m", "glucast_hil.looped.launcher", "run"]
        words += [f"--{name}={value}" for name, value in options.items() if value is not None]
        environment = {name: value for name, value in os.environ.items() if not name.startswith(_PRIVATE)}
        self._child = Child("the daemon", words, {**environment, "TZ": "UTC"}, self.log)
        self.sources = sources
        self._child.ask(clocks)

    def poll(self, step: Step) -> Document:
        """Let one source poll, and give forecast.json as it then stands."""
        assert self._child
        self._child.ask(step)
        try:
            return json.loads((self._state / FORECAST_NAME).read_bytes())
        except (OSError, ValueError) as error:
            raise ChildGone(f"the daemon left no {FORECAST_NAME} that can be read: {error}") from error

    def kill(self, during: Step | None = None) -> None:
        """Kill it with `kill -9`, now or in the middle of a step."""
        if self._child and during:
            with suppress(ChildGone):
                self._child.ask(during)
        self.kills += self._child is not None
        self.close()

    def close(self) -> None:
        if self._child:
            self._child.close()
        self._child = None
        self.sources = ()
