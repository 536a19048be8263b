"""Starts a courier for some receivers, and waits for its word."""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from glucast_edge.alerts.alert import Alert
from glucast_edge.alerts.receivers import Receiver

# With `-m`, a file such as email.py in the working folder would take the place of Python's own.
_START = "import sys; sys.path = list(filter(None, sys.path)); from glucast_edge.alerts.courier import main; main()"
_COURIER = (sys.executable, "-c", _START)


class Delivery(NamedTuple):
    """One receiver's part in an alert.

    Attributes:
        receiver: Where the alert goes.
        receipts_path: The file to write once it has gone, if any.
        receipts: What to write there.
    """

    receiver: Receiver
    receipts_path: Path | None = None
    receipts: dict[str, Any] | None = None


def dispatch(
    alert: Alert | None,
    deliveries: Sequence[Delivery],
    *,
    is_loud: bool = False,
    lock: int | None = None,
    shows_output: bool = False,
) -> list[str | None]:
    """Deliver an alert, and give for each delivery why it failed, or None.

    Args:
        alert: The alert, or None to check URLs and send nothing.
        deliveries: Where it goes.
        is_loud: Whether to ask the phone to break its own quiet hours.
        lock: The descriptor of a lock that the courier is to hold until it ends, even if this process is killed.
        shows_output: Whether what the owner's program prints goes to standard error.
    """
    job = {
        "alert": alert._asdict() if alert else None,
        "is_loud": is_loud,
        "deliveries": [_describe(delivery) for delivery in deliveries],
    }
    try:
        courier = subprocess.run(
            _COURIER,
            input=json.dumps(job).encode(),
            stdout=subprocess.PIPE,
            stderr=None if shows_output else subprocess.DEVNULL,
            pass_fds=() if lock is None else (lock,),
            start_new_session=True,
            check=False,
        )
    except OSError as error:
        return [f"the sending process cannot start: {error.strerror}"] * len(deliveries)
    outcomes = _read_outcomes(courier.stdout)
    silence = f"the sending process ended with code {courier.returncode}" if courier.returncode else "it did not answer"
    return [outcomes.get(index, silence) for index in range(len(deliveries))]


def _describe(delivery: Delivery) -> dict[str, Any]:
    return {
        "url": delivery.receiver.url,
        "command": delivery.receiver.command,
        "receipts_path": delivery.receipts_path and str(delivery.receipts_path),
        "receipts": delivery.receipts,
    }


def _read_outcomes(output: bytes) -> dict[int, str | None]:
    outcomes = {}
    for line in output.splitlines():
        try:
            index, failure = json.loads(line)
        except (ValueError, TypeError):  # a library has printed something
            continue
        outcomes[index] = failure
    return outcomes
