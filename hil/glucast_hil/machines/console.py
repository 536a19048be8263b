"""Typing commands into the shell on a machine's serial console."""

from __future__ import annotations

import re
import socket
import time
from typing import NamedTuple

PROMPT = "[exit $?]# "  # for the shell, which puts the last command's exit code into it

_SHOWN_PROMPT = re.compile(rb"\[exit (\d+)\]# ")
_QUESTION = re.compile(rb"\[[^\]\n]*\]: \Z")  # as click asks one that has a default
_TIMEOUT_S = 1800  # an emulated Pi Zero on a busy host takes many minutes to unpack an archive
_CHUNK_BYTES = 4096
_QUOTED_BYTES = 3000


class MachineDown(Exception):
    """The machine is off, or has stopped answering."""


class CommandResult(NamedTuple):
    """What came of a command.

    Attributes:
        exit_code: Its exit code.
        output: What it printed, on both of its outputs.
    """

    exit_code: int
    output: str


class Console:
    """The shell at the far end of a line. Any call that waits for it may raise `MachineDown`."""

    def __init__(self, line: socket.socket) -> None:
        self._line = line
        self._unread = b""

    def run(self, command: str) -> CommandResult:
        """Type one line, and wait until it has run. A question that offers a default gets Enter."""
        self.type(command)
        return self.wait_for_prompt()

    def type(self, line: str) -> None:
        """Type one line, and do not wait for what follows."""
        try:
            self._line.sendall(f"{line}\n".encode())
        except ConnectionError:
            raise self._down("is off") from None

    def wait_for_prompt(self) -> CommandResult:
        """Wait for the shell's next prompt, and give what came before it."""
        deadline_s = time.monotonic() + _TIMEOUT_S
        while not (prompt := _SHOWN_PROMPT.search(self._unread)):
            self._unread += self._receive(deadline_s)
            if _QUESTION.search(self._unread):
                self.type("")
        output = self._unread[: prompt.start()]
        self._unread = self._unread[prompt.end() :]
        return CommandResult(int(prompt[1]), output.decode(errors="replace"))

    def wait_for_text(self, text: str) -> None:
        """Wait until some text has been printed, as by the kernel."""
        deadline_s = time.monotonic() + _TIMEOUT_S
        while text.encode() not in self._unread:
            self._unread += self._receive(deadline_s)

    def _receive(self, deadline_s: float) -> bytes:
        self._line.settimeout(max(deadline_s - time.monotonic(), 0.001))
        try:
            data = self._line.recv(_CHUNK_BYTES)
        except socket.timeout:
            raise self._down(f"has kept us waiting for {_TIMEOUT_S} seconds") from None
        except ConnectionError:
            data = b""
        if not data:
            raise self._down("is off")
        return data

    def _down(self, state: str) -> MachineDown:
        last_words = self._unread[-_QUOTED_BYTES:].decode(errors="replace")
        return MachineDown(f"the machine {state}, and its console ends with: {last_words!r}")
