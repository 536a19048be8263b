"""Builds the device's C library, and calls it as if it were the Python link.

The library runs in a small program, `device/extras/harness.c`, which takes a call on each line of its input and prints
the result as a line of JSON. So one set of tests holds both `DeviceLink` and `CLink` to the protocol.
"""

from __future__ import annotations

import json
import os
import shutil
import subprocess
from pathlib import Path
from typing import Any

from glucast.errors import GlucastError
from glucast.events import Event
from glucast.forecast import Forecast
from glucast_bridge import LIVE, Answer, Info, Ledger
from glucast_bridge.codes import KIND_CODES, outcome_of, status_of

LIBRARY = Path(__file__).resolve().parents[3] / "firmware_bridge" / "device"

# The harness's names for the library's functions.
_INIT = "i"
_SEND = "s"
_QUERY = "q"
_TICK = "t"
_RECEIVE = "r"

# These follow glucast.h. Sharing the Python link's constants would hide a disagreement between the two.
_RECEIVED_ANSWER = 1
_RECEIVED_INFO = 2
_WITHDRAWN = 1
_HAS_KNOWN_AT = 2
_HAS_IOB = 1
_HAS_COB = 2
_HAS_LOW_PROBABILITY = 8
_HAS_LOW_WARNING = 16
_LOW_WARNING = 32
_HAS_LOW_PROBABILITY_120 = 64
_HAS_VERY_LOW_PROBABILITY = 128


def make(target: str, build_folder: Path) -> str:
    """Make a target of the library's Makefile.

    Args:
        target: The target's name, such as `size`.
        build_folder: Where the files that are built go.

    Returns:
        What the target printed.

    Raises:
        GlucastError: If the library or `make` is missing, or the build fails.
    """
    if not LIBRARY.is_dir():
        raise GlucastError("the C library is not in the wheel: run this in a checkout of glucast")
    if not shutil.which("make"):
        raise GlucastError("the C library is built with make: run apt-get install make gcc")
    done = subprocess.run(["make", "-s", f"BUILD={build_folder}", target], cwd=LIBRARY, capture_output=True, text=True)
    if done.returncode:
        raise GlucastError(f"cannot make {target}; {LIBRARY / 'Makefile'} lists what it needs\n{done.stderr}")
    return done.stdout


def build_program(name: str, build_folder: Path) -> Path:
    """Build one of the Makefile's programs, such as `harness`, and give its path. It fails as `make` does."""
    path = build_folder / name
    make(str(path), build_folder)
    return path


class HarnessCrashed(Exception):
    """The C library broke a sanitizer's rule, or hung."""


class Harness:
    """A process that holds one C link, built under the address and undefined-behaviour sanitizers.

    Args:
        build_folder: Where to build the program.
    """

    def __init__(self, build_folder: Path) -> None:
        self._program = build_program("harness", build_folder)
        self._start()

    def call(self, *words: object) -> list[Any]:
        """Call a function of the library.

        Args:
            words: The letter that names the function, and then its arguments.

        Returns:
            The bytes that the link wrote, in hexadecimal; then each message that it received; then its state.

        Raises:
            HarnessCrashed: With the sanitizer's report, if the process died. A new one is then ready for the next call.
        """
        assert self._process.stdin and self._process.stdout
        print(*words, file=self._process.stdin, flush=True)
        line = self._process.stdout.readline()
        if not line.endswith("\n"):
            _, report = self._process.communicate()
            self._start()
            raise HarnessCrashed(report)
        return json.loads(line)

    def close(self) -> None:
        """End the process, by closing its input."""
        self._process.communicate()

    def _start(self) -> None:
        # The library allocates nothing, and the leak checker cannot run in some containers.
        environment = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}
        self._process = subprocess.Popen(
            self._program,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=environment,
            text=True,
            preexec_fn=_lift_memory_limit,
        )


def _lift_memory_limit() -> None:
    """Undo the fuzzer's limit on memory, since the address sanitizer reserves terabytes that it never touches."""
    import resource  # Windows lacks it, and the fuzzer must get far enough there to say what it needs

    _, hard_limit = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(resource.RLIMIT_DATA, (hard_limit, hard_limit))


class CLink:
    """The C library behind the methods of `glucast_bridge.DeviceLink`.

    A harness holds one link, so making a new `CLink` reboots the harness's.

    Attributes:
        pending: Whether a request waits for its reply.
        resends: How many times a request was sent again.
        damaged: How many frames were dropped.
        ledger: The library's own ledger of the events that it has sent.
    """

    pending: bool
    resends: int
    damaged: int
    ledger: Ledger

    def __init__(self, harness: Harness, replay_id: int = LIVE, timeout_s: float = 1.0) -> None:
        self._harness = harness
        self._received: list[list[Any]] = []  # by the latest call
        self._call(_INIT, replay_id, _milliseconds(timeout_s))

    def send(self, event: Event, now_s: float) -> bytes:
        """Give the frame that `glucast_send` writes for an event."""
        flags = 0
        if event.withdrawn:
            flags |= _WITHDRAWN
        if event.known_at is not None:
            flags |= _HAS_KNOWN_AT
        return self._call(
            _SEND,
            _milliseconds(now_s),
            KIND_CODES[event.kind],
            flags,
            event.utc_offset_min,
            event.time,
            event.known_at or 0,
            event.value,
            event.duration_min,
        )

    def query(self, now_s: float) -> bytes:
        """Give the frame that `glucast_query` writes."""
        return self._call(_QUERY, _milliseconds(now_s))

    def resend(self, now_s: float) -> bytes:
        """Give what `glucast_tick` writes: the pending frame, if its reply is overdue."""
        return self._call(_TICK, _milliseconds(now_s))

    def receive(self, data: bytes) -> list[Answer | Info | Forecast]:
        """Pass each byte to `glucast_receive`, and give the messages that it reports."""
        self._call(_RECEIVE, len(data), data.hex())
        return [_parse_message(fields) for fields in self._received]

    def _call(self, *words: object) -> bytes:
        """Make a call, note the link's state after it, and give the bytes that the link wrote."""
        written_hex, *received, state = self._harness.call(*words)
        is_busy, resends, damaged, count, checksum = state
        self._received = received
        self.pending = bool(is_busy)
        self.resends = resends
        self.damaged = damaged
        self.ledger = Ledger(count, checksum)
        return bytes.fromhex(written_hex)


def _milliseconds(seconds: float) -> int:
    """Give a time as a microcontroller's 32-bit counter shows it."""
    return round(seconds * 1000) % 2**32


def _parse_message(fields: list[Any]) -> Answer | Info | Forecast:
    received, outcome, info, forecast = fields
    if received == _RECEIVED_INFO:
        count, checksum, model, horizon_min = info
        return Info(Ledger(count, checksum), f"{model:08x}", horizon_min)
    if received == _RECEIVED_ANSWER:
        return Answer(outcome_of(outcome), _parse_forecast(forecast) if forecast else None)
    return _parse_forecast(forecast)


def _parse_forecast(fields: list[Any]) -> Forecast:
    time, utc_offset_min, glucose_hex, status, flags, iob, cob, low_probability, values, p10, p90 = fields[:-2]
    low_probability_120, very_low_probability = fields[-2:]
    return Forecast(
        time=time,
        utc_offset_min=utc_offset_min,
        glucose=float(f"{float.fromhex(glucose_hex):.6g}"),
        status=status_of(status),
        iob=iob / 1000 if flags & _HAS_IOB else None,
        cob=cob / 10 if flags & _HAS_COB else None,
        values=_in_mg_dl(values),
        p10=_in_mg_dl(p10),
        p90=_in_mg_dl(p90),
        low_probability=low_probability / 10000 if flags & _HAS_LOW_PROBABILITY else None,
        low_warning=bool(flags & _LOW_WARNING) if flags & _HAS_LOW_WARNING else None,
        low_probability_120=low_probability_120 / 10000 if flags & _HAS_LOW_PROBABILITY_120 else None,
        very_low_probability=very_low_probability / 10000 if flags & _HAS_VERY_LOW_PROBABILITY else None,
    )


def _in_mg_dl(curve: list[int]) -> tuple[float, ...]:
    return tuple(hundredths / 100 for hundredths in curve)
