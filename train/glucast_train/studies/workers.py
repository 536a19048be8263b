"""Where a study's fits run: in processes on this computer, or on a Dask cluster.

In both, a fit that fails takes no other with it, and its outcome says why it failed.
"""

from __future__ import annotations

import logging
import pickle
import time
import traceback
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

from glucast.errors import GlucastError, require
from glucast.model.bundle import Bundle
from glucast.trace import Trace
from glucast_train.options import TrainingOptions
from glucast_train.processes import Pool, ProcessCrashed
from glucast_train.studies.scoring import FitOutcome, Work

_CONNECT_S = 10  # how long a scheduler has to answer
_log = logging.getLogger(__name__)


class Job(NamedTuple):
    """One fit of one model to one person.

    Attributes:
        work: The function that fits and scores.
        trace: The person's trace, pickled once for all of their jobs. It travels only to the study's own workers.
        options: The model and its settings.
        start: A bundle to personalise, or None to train a new one.
    """

    work: Work
    trace: bytes
    options: TrainingOptions
    start: Bundle | None


class Workers(Protocol):
    """A place where jobs run."""

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[int, FitOutcome]]:
        """Run the jobs, and yield the position and the outcome of each as it finishes.

        The result of a failed job has a one-line `error`. If the failure was unexpected, it also has a `traceback`.
        """

    def close(self) -> None:
        """Let go of the processes or of the connection."""


def run_job(job: Job) -> FitOutcome:
    """Run a job in this process. A success gains `cpu_s`, and a failure becomes a result with an `error`."""
    started_s = time.process_time()
    try:
        done = job.work(_unpickle_trace(job.trace), job.options, job.start)
    except GlucastError as error:
        return _failure(str(error))
    except Exception as error:  # whatever a library raises, the other fits go on
        _log.exception("A fit failed")  # into the log of a cluster's worker
        return _unexpected_failure(error)
    cpu_s = round(time.process_time() - started_s, 1)
    return done._replace(result={**done.result, "cpu_s": cpu_s})


@lru_cache(maxsize=2)
def _unpickle_trace(trace: bytes) -> Trace:
    """Give the same object for the same person, so that a worker finds the rows that it has already built."""
    return pickle.loads(trace)


def _failure(message: str) -> FitOutcome:
    return FitOutcome({"error": _first_line(message)})


def _unexpected_failure(error: Exception, prefix: str = "") -> FitOutcome:
    message = _first_line(f"{prefix}{type(error).__name__}: {error}")
    lines = traceback.format_exception(type(error), error, error.__traceback__)
    return FitOutcome({"error": message, "traceback": "".join(lines)})


def _first_line(text: str) -> str:
    return text.strip().partition("\n")[0]


class LocalWorkers:
    """Runs `count` jobs at a time, each in a process on this computer."""

    def __init__(self, count: int) -> None:
        self._pool = Pool(count)

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[int, FitOutcome]]:
        """Run the jobs as `Workers.run` says. A job whose process dies has failed, and is not tried again."""
        for position, outcome in self._pool.run(run_job, jobs):
            if isinstance(outcome, ProcessCrashed):
                yield position, _failure(f"its process died ({outcome.cause}), perhaps for lack of memory")
            else:
                yield position, outcome

    def close(self) -> None:
        """End the processes."""
        self._pool.close()


class ClusterWorkers:
    """Runs jobs on the workers of a Dask scheduler.

    Args:
        address: The scheduler's, such as "tcp://127.0.0.1:8786".

    Raises:
        GlucastError: Dask is not installed, or the scheduler cannot be reached.
    """

    def __init__(self, address: str) -> None:
        self._dask = require("distributed", "cluster")
        self._address = address
        try:
            self._client = self._dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise GlucastError(f"{address}: cannot reach a Dask scheduler: {error}") from error

    def count(self) -> int:
        """Ask the scheduler how many workers it has."""
        return len(self._client.nthreads())

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[int, FitOutcome]]:
        """Run the jobs as `Workers.run` says. Only a job whose worker was lost is tried again.

        When workers keep dying, Dask gives up on every job that was queued on them, and not only on the one that
        killed them. So each such job gets one more try at the end, alone.
        """
        lost = []
        for position, future in self._submit_and_wait(jobs):
            try:
                done = future.result()
            except self._dask.KilledWorker:  # a finished job too, if its worker died before the result was fetched
                lost.append(position)
            except Exception as error:
                yield position, self._cluster_failure(error)
            else:
                yield position, done
        for position in lost:
            yield position, self._run_alone(jobs[position])

    def close(self) -> None:
        """Disconnect, and leave the cluster running."""
        self._client.close()

    def _run_alone(self, job: Job) -> FitOutcome:
        if self._client.status != "running":
            return _failure(f"{self._address}: the scheduler went away")
        [(_, future)] = self._submit_and_wait([job])
        try:
            return future.result()
        except Exception as error:
            return self._cluster_failure(error)

    def _submit_and_wait(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Any]]:
        """Yield the position and the Dask future of each job as it finishes."""
        # Each trace is sent once. As a task, and not as scattered data, it outlives the worker that holds it.
        distinct_traces = {job.trace for job in jobs}
        traces = {trace: self._client.submit(bytes, trace, pure=False) for trace in distinct_traces}
        positions = {}
        for position, job in enumerate(jobs):
            pickled_job = pickle.dumps(job._replace(trace=b""))  # Dask would search a job's tuples for tasks
            future = self._client.submit(_run_pickled_job, pickled_job, traces[job.trace], pure=False)
            positions[future] = position
        for future in self._dask.as_completed(list(positions), loop=self._client.loop):
            yield positions.pop(future), future

    def _cluster_failure(self, error: Exception) -> FitOutcome:
        """A worker was killed or lacks glucast, or the scheduler went away."""
        return _unexpected_failure(error, prefix=f"{self._address}: ")


def _run_pickled_job(job: bytes, trace: bytes) -> FitOutcome:
    return run_job(pickle.loads(job)._replace(trace=trace))
