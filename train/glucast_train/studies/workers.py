"""Where fits run: in processes on this machine, or on a Dask cluster. A fit that fails takes no other with it."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import lru_cache
from importlib.util import find_spec
from typing import Any, NamedTuple, Protocol

from glucast.errors import GlucastError, require
from glucast.model.bundle import Bundle
from glucast.trace import Trace
from glucast_train.options import Options
from glucast_train.studies.scoring import Done, Work

_CONNECT_S = 10


class Job(NamedTuple):
    work: Work
    trace: bytes  # pickled once for all of a person's jobs; it only ever travels to the study's own workers
    options: Options
    start: Bundle | None


class Workers(Protocol):
    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Done]]:
        """Each job's position and outcome, as they finish. A failure's result has an `error`."""

    def close(self) -> None: ...


def do(job: Job) -> Done:
    began = time.process_time()
    try:
        done = job.work(_unpickled(job.trace), job.options, job.start)
    except GlucastError as error:
        return _failed(str(error))
    except Exception as error:  # whatever a library raises, the other fits go on
        return _failed(f"{type(error).__name__}: {error}")
    return done._replace(result={**done.result, "cpu_s": round(time.process_time() - began, 1)})


@lru_cache(maxsize=2)
def _unpickled(trace: bytes) -> Trace:
    """The same object for the same person, so that a worker finds the rows that it has built."""
    return pickle.loads(trace)


def _failed(why: str) -> Done:
    return Done({"error": why.strip().splitlines()[0]})


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalWorkers:
    """Each process is a pool of its own: one that dies would take a shared pool's other fits along."""

    def __init__(self, count: int) -> None:
        self._threads = max(usable_cores() // count, 1)
        self._pools = [self._pool() for _ in range(count)]

    def _pool(self) -> ProcessPoolExecutor:
        fresh = multiprocessing.get_context("spawn")  # TensorFlow does not survive a fork
        return ProcessPoolExecutor(1, fresh, _prepare_process, (self._threads,))

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Done]]:
        waiting, idle = deque(enumerate(jobs)), list(range(len(self._pools)))
        running: dict[Future[Done], tuple[int, int]] = {}
        while waiting or running:
            while waiting and idle:
                (position, job), slot = waiting.popleft(), idle.pop()
                running[self._submit(slot, job)] = position, slot
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                position, slot = running.pop(future)
                idle.append(slot)
                try:
                    yield position, future.result()
                except BrokenProcessPool:
                    yield position, _failed("its process died, perhaps for lack of memory")

    def _submit(self, slot: int, job: Job) -> Future[Done]:
        try:
            return self._pools[slot].submit(do, job)
        except BrokenProcessPool:  # during its last fit, or since
            self._pools[slot] = self._pool()
            return self._pools[slot].submit(do, job)

    def close(self) -> None:
        for pool in self._pools:
            pool.shutdown(cancel_futures=True)


def _prepare_process(threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a fit at once, even inside a library
    threading.Thread(target=_end_with_the_study, daemon=True).start()
    for name in ("OMP_NUM_THREADS", "TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS"):
        os.environ.setdefault(name, str(threads))
    os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")  # or the first process takes all of a GPU's memory
    if find_spec("threadpoolctl"):  # numpy is loaded already, so no longer reads the environment
        require("threadpoolctl", "train").threadpool_limits(int(os.environ["OMP_NUM_THREADS"]))


def _end_with_the_study() -> None:
    """A study that is killed cannot close its pools, and their processes would wait for ever."""
    study = multiprocessing.parent_process()
    assert study
    study.join()
    os._exit(1)


class ClusterWorkers:
    def __init__(self, address: str) -> None:
        self._dask, self._address = require("distributed", "cluster"), address
        try:
            self._client = self._dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise GlucastError(f"{address}: cannot reach a Dask scheduler: {error}") from error

    def count(self) -> int:
        return len(self._client.nthreads())

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Done]]:
        """A fit that fails is tried once more at the end, since on a cluster the fault may be a passing one."""
        failed = []
        for position, done in self._attempt(jobs):
            if "error" in done.result:
                failed.append(position)
            else:
                yield position, done
        for position, done in self._again([jobs[position] for position in failed]):
            yield failed[position], done

    def _again(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Done]]:
        if self._client.status == "running":
            return self._attempt(jobs)
        return enumerate(_failed(f"{self._address}: the scheduler went away") for _ in jobs)

    def _attempt(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Done]]:
        # Sent once a person. As a task and not scattered, a trace outlives the worker that holds it.
        traces = {trace: self._client.submit(bytes, trace) for trace in {job.trace for job in jobs}}
        futures = {}
        for position, job in enumerate(jobs):
            opaque = pickle.dumps(job._replace(trace=b""))  # Dask would search a job's tuples for tasks
            futures[self._client.submit(_do_pickled, opaque, traces[job.trace], pure=False)] = position
        for future in self._dask.as_completed(list(futures), loop=self._client.loop):
            yield futures.pop(future), self._outcome(future)

    def _outcome(self, future: Any) -> Done:
        try:
            return future.result()
        except Exception as error:  # a worker was killed or lacks glucast, or the scheduler went away
            return _failed(f"{self._address}: {type(error).__name__}: {error}")

    def close(self) -> None:
        self._client.close()


def _do_pickled(job: bytes, trace: bytes) -> Done:
    return do(pickle.loads(job)._replace(trace=trace))
