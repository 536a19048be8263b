"""Building the device's C library, and calling it as if it were the Python link."""

from __future__ import annotations

import json
import os
import resource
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
_ANSWER, _INFO = 1, 2  # of glucast_received


def make(target: str, build: Path) -> str:
    """Make a target of the library's Makefile, with its files in `build`, and return what it printed."""
    if not LIBRARY.is_dir():
        raise GlucastError("the C library is not in the wheel: run this in a checkout of glucast")
    if not shutil.which("make"):
        raise GlucastError("the C library is built with make: run apt-get install make gcc")
    done = subprocess.run(["make", "-s", f"BUILD={build}", target], cwd=LIBRARY, capture_output=True, text=True)
    if done.returncode:
        raise GlucastError(f"cannot make {target}; {LIBRARY / 'Makefile'} lists what it needs\n{done.stderr}")
    return done.stdout


def built(name: str, build: Path) -> Path:
    make(str(build / name), build)
    return build / name


class Crashed(Exception):
    """The C library broke a sanitizer's rule, or hung."""


class Harness:
    """A process that holds one C link, built under the address and undefined-behaviour sanitizers."""

    def __init__(self, build: Path) -> None:
        self._program = built("harness", build)
        self._start()

    def _start(self) -> None:
        # The library allocates nothing, and the leak checker cannot run in some containers.
        environment = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(
            self._program, stdin=pipe, stdout=pipe, stderr=pipe, env=environment, text=True, preexec_fn=_uncap
        )

    def call(self, *words: object) -> list[Any]:
        assert self._process.stdin and self._process.stdout
        print(*words, file=self._process.stdin, flush=True)
        line = self._process.stdout.readline()
        if not line.endswith("\n"):
            report = self._process.communicate()[1]
            self._start()
            raise Crashed(report)
        return json.loads(line)

    def close(self) -> None:
        self._process.communicate()


def _uncap() -> None:
    """The address sanitizer reserves terabytes that it never touches, so the fuzzer's cap on memory would stop it."""
    _, highest = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(resource.RLIMIT_DATA, (highest, highest))


class CLink:
    """`DeviceLink`, by the C library. A new one reboots the harness."""

    def __init__(self, harness: Harness, replay_id: int = LIVE, timeout_s: float = 1.0) -> None:
        self._harness = harness
        self._call("i", replay_id, _milliseconds(timeout_s))

    def send(self, event: Event, now_s: float) -> bytes:
        flags = event.withdrawn + 2 * (event.known_at is not None)
        fields = (event.utc_offset_min, event.time, event.known_at or 0, event.value, event.duration_min)
        return self._call("s", _milliseconds(now_s), KIND_CODES[event.kind], flags, *fields)

    def query(self, now_s: float) -> bytes:
        return self._call("q", _milliseconds(now_s))

    def resend(self, now_s: float) -> bytes:
        return self._call("t", _milliseconds(now_s))

    def receive(self, data: bytes) -> list[Answer | Info | Forecast]:
        self._call("r", len(data), data.hex())
        return [_message(*fields) for fields in self._messages]

    def _call(self, *words: object) -> bytes:
        written, *self._messages, (self.pending, self.resends, self.damaged, *ledger) = self._harness.call(*words)
        self.ledger = Ledger(*ledger)  # of the events that it sent
        return bytes.fromhex(written)


def _milliseconds(seconds: float) -> int:
    return round(seconds * 1000) % 2**32


def _message(received: int, outcome: int, info: list[int], forecast: Any) -> Answer | Info | Forecast:
    if received == _INFO:
        return Info(Ledger(info[0], info[1]), f"{info[2]:08x}", info[3])
    if received == _ANSWER:
        return Answer(outcome_of(outcome), forecast and _forecast(forecast))
    return _forecast(forecast)


def _forecast(fields: list[Any]) -> Forecast:
    time, utc_offset_min, glucose, status, flags, iob, cob, low_probability, *curves = fields
    values, p10, p90 = (tuple(hundredths / 100 for hundredths in curve) for curve in curves)
    return Forecast(
        time,
        utc_offset_min,
        float(f"{float.fromhex(glucose):.6g}"),
        status_of(status),
        iob=iob / 1000 if flags & 1 else None,
        cob=cob / 10 if flags & 2 else None,
        values=values,
        p10=p10,
        p90=p90,
        low_probability=low_probability / 10000 if flags & 8 else None,
        low_warning=bool(flags & 32) if flags & 16 else None,
    )
