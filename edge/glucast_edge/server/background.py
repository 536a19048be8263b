"""A result that is slow to compute, and that no request must wait long for."""

from __future__ import annotations

import threading
import time
from typing import Callable, Generic, NamedTuple, TypeVar

from glucast.errors import GlucastError

RETRY_S = 60  # after a failure
THREAD_NAME = "background"

_Value = TypeVar("_Value")


class _Result(NamedTuple):
    key: object
    failure: str | None
    finished_s: float


class Background(Generic[_Value]):
    """Keeps the last result, and computes the next in a thread, one at a time. Any thread may use it."""

    def __init__(self) -> None:
        self._value: _Value | None = None
        self._result: _Result | None = None
        self._worker: threading.Thread | None = None
        self._started_s = 0.0
        self._lock = threading.Lock()

    def get(self, key: object, compute: Callable[[], _Value], wait_s: float = 0) -> _Value | None:
        """Give the newest result, or None if there is none yet.

        Args:
            key: What the result depends on. When it changes, the result is computed again.
            compute: Computes it.
            wait_s: For how long after a computation's start to wait for it, before giving the result before.

        Raises:
            GlucastError: If the last computation failed.
        """
        with self._lock:
            if self._is_due(key):
                self._started_s = time.monotonic()
                self._worker = threading.Thread(target=self._run, name=THREAD_NAME, args=(key, compute), daemon=True)
                self._worker.start()
            worker = self._worker
            left_s = self._started_s + wait_s - time.monotonic()
        if worker and left_s > 0:
            worker.join(left_s)
        with self._lock:
            if self._result and self._result.failure is not None:
                raise GlucastError(self._result.failure)
            return self._value

    def has_result_for(self, key: object) -> bool:
        """Tell whether the last computation that has ended was for a key."""
        return self._result is not None and self._result.key == key

    def _is_due(self, key: object) -> bool:
        if self._worker:
            return False
        if self._result is None or self._result.key != key:
            return True
        return self._result.failure is not None and time.monotonic() >= self._result.finished_s + RETRY_S

    def _run(self, key: object, compute: Callable[[], _Value]) -> None:
        value = None
        failure = None
        try:
            value = compute()
        except GlucastError as error:
            failure = str(error)
        except Exception as error:  # not every column of a store has a checksum, so damage can raise anything
            failure = f"cannot read the store: {error!r}"
        with self._lock:
            self._value = value
            self._result = _Result(key, failure, time.monotonic())
            self._worker = None
