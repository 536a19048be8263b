"""The daemon under test, as a process of its own that polls a source only when the replay lets it (see launcher.py)."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from glucast_edge.storage.layout import FORECAST_NAME
from glucast_hil.looped.ground_truth import Document
from glucast_hil.looped.json_process import JsonProcess, NoReply
from glucast_hil.looped.launcher import Step
from glucast_hil.targets.daemon_process import DaemonTarget

# The environment variables that start like this are meant for the user's own daemon.
_PRIVATE_VARIABLES = ("GLUCAST_NIGHTSCOUT_", "GLUCAST_POST_", "NOTIFY_SOCKET")


class LockstepDaemon:
    """Starts, polls and kills `glucast run`. Its state folder lasts through restarts.

    Args:
        target: The daemon's model and settings, and the command that starts its Python.
        scratch: The folder for its state and its log.
        locations: The folder or the address of each source, by the source's name.

    Attributes:
        sources: The names of the sources that it follows, and none while it is down.
        kills: How many times it has been killed.
        log: The file that holds its standard error.
    """

    def __init__(self, target: DaemonTarget, scratch: Path, locations: Mapping[str, object]) -> None:
        self.sources: Sequence[str] = ()
        self.kills = 0
        self.log = scratch / "daemon.log"
        self._target = target
        self._state = scratch / "state"
        self._locations = locations
        self._process: JsonProcess | None = None

    def start(self, sources: Sequence[str], clocks: Step) -> None:
        """Start the daemon on some of the sources, with its clocks set, and wait until it runs."""
        options = {source: self._locations[source] for source in sources}
        options["state"] = self._state
        options["model"] = self._target.model
        options["horizon"] = self._target.horizon_min
        options["low-threshold"] = self._target.low_threshold
        flags = [f"--{name}={value}" for name, value in options.items() if value is not None]
        command = [*self._target.python, "-m", "glucast_hil.looped.launcher", "run", *flags]
        environment = {name: value for name, value in os.environ.items() if not name.startswith(_PRIVATE_VARIABLES)}
        environment["TZ"] = "UTC"
        self._process = JsonProcess("the daemon", command, environment, self.log)
        self.sources = sources
        self._process.ask(clocks)

    def poll(self, step: Step) -> Document:
        """Let one source poll, and give forecast.json as it then stands. Raise NoReply if the daemon fails."""
        assert self._process
        self._process.ask(step)
        try:
            return json.loads((self._state / FORECAST_NAME).read_bytes())
        except (OSError, ValueError) as error:
            raise NoReply(f"the daemon left no {FORECAST_NAME} that can be read: {error}") from error

    def kill(self, during: Step | None = None) -> None:
        """Kill the daemon with `kill -9` if it runs, either at once or in the middle of a step."""
        if self._process:
            if during:
                with suppress(NoReply):
                    self._process.ask(during)
            self.kills += 1
        self.close()

    def close(self) -> None:
        """End the daemon, without counting a kill."""
        if self._process:
            self._process.close()
        self._process = None
        self.sources = ()
