"""The threads that poll the sources, and the queue that brings their snapshots to the event loop."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Collection, Iterator
from typing import Callable, Optional

from glucast.errors import GlucastError
from glucast_edge.health import Health
from glucast_edge.sources import TREATMENT_SOURCES
from glucast_edge.sources.protocol import PolledSource, SourceSnapshot

_FIRST_BATCH_WAIT_S = 5.0

Batch = dict[str, Optional[SourceSnapshot]]  # by the source's name; None is a source that could not be read


class SnapshotQueue:
    """Gathers snapshots into batches. The first batch waits a little, so that its forecast has every source's doses.

    Args:
        polled: The names of the sources that are polled.
        wake: Wakes the event loop, from any thread.
    """

    def __init__(self, polled: Collection[str], wake: Callable[[], None]) -> None:
        self._wake = wake
        self._arrived: deque[tuple[str, SourceSnapshot | None]] = deque()
        self._batch: Batch = {}
        self._awaited = {name for name in TREATMENT_SOURCES if name in polled}
        self._first_batch_due_s = math.inf
        self._unpolled = set(polled)

    @property
    def has_given_history(self) -> bool:
        """Whether every source has been polled, and all that those polls brought has been taken."""
        return not (self._unpolled or self._arrived or self._batch)

    @property
    def due_s(self) -> float:
        """When a waiting batch is given out even if no more arrives, on the monotonic clock; infinite if none waits."""
        return self._first_batch_due_s if self._batch else math.inf

    def put(self, name: str, snapshot: SourceSnapshot | None) -> None:
        """Add a source's snapshot, or None for a failed poll. Any thread may call this."""
        self._arrived.append((name, snapshot))
        self._wake()

    def note_poll(self, name: str) -> None:
        """Note that a poll has ended, after putting what it brought, if anything. Any thread may call this."""
        if name in self._unpolled:
            self._unpolled.discard(name)
            self._wake()

    def take_batches(self) -> Iterator[Batch]:
        """Yield the batches that are ready. A newer snapshot of a source of treatments replaces an older one."""
        while self._arrived:
            name, snapshot = self._arrived.popleft()
            if self._batch.get(name) and name not in TREATMENT_SOURCES:  # a receiver gives each reading only once
                yield self._close_batch()
            self._batch[name] = snapshot or self._batch.get(name)
            self._awaited.discard(name)
            self._first_batch_due_s = min(self._first_batch_due_s, time.monotonic() + _FIRST_BATCH_WAIT_S)
        if self._batch and (not self._awaited or time.monotonic() >= self._first_batch_due_s):
            yield self._close_batch()

    def _close_batch(self) -> Batch:
        batch = self._batch
        self._batch = {}
        self._awaited = set()
        return batch


def poll_forever(name: str, source: PolledSource, queue: SnapshotQueue, health: Health) -> None:
    """Be a source's thread: poll it, queue what it holds, and report its problems under its name."""
    failures = 0
    while True:
        try:
            snapshot = source.poll()
        except Exception as error:  # whatever one source meets, it tries again, and the others go on
            failures += 1
            health.report(name, str(error) if isinstance(error, GlucastError) else repr(error))
            queue.put(name, None)
        else:
            failures = 0
            health.report(name, source.problem)
            if snapshot:
                queue.put(name, snapshot)
        queue.note_poll(name)
        source.wait(failures)
