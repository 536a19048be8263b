"""The one way to run work in other processes on a workstation.

A `Worker` is one process, a `Pool` is several, and `map_in_processes` is a pool for one list of jobs. All of them are
built on loky, and promise the same:

- A process starts fresh. It is never a fork, which TensorFlow does not survive and which would inherit our memory.
- A crash fails only the job that was running, and is named. The next job gets a new process.
- What a process prints stays off the terminal.
- Ctrl-C ends a process at once, even inside native code, and no process outlives its parent.

Functions, arguments and results travel by pickle.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, contextmanager
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from loky import BrokenProcessPool, ProcessPoolExecutor, process_executor
from loky.backend.context import LokyContext

from glucast.errors import GlucastError
from glucast.model.runtimes.probe import cause_of_exit

Item = TypeVar("Item")
Result = TypeVar("Result")

_STDOUT = 1
_STDERR = 2
_LONGEST_MESSAGE = 300  # characters; TensorFlow puts whole graphs into its errors
_THREAD_LIMITS = ("OMP_NUM_THREADS", "TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS")


class ProcessCrashed(GlucastError):
    """A process died during a job.

    Attributes:
        cause: The signal or the exit code in words, such as "segmentation fault".
    """

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(f"{name} crashed ({cause})")
        self.cause = cause


class Worker:
    """One process that runs one job at a time. It starts when first needed, and again after a crash or `close`.

    Args:
        name: What an error calls the process, such as "the converter".
        environment: Variables to set in the process before it imports anything.
    """

    def __init__(self, name: str, environment: Mapping[str, str] | None = None) -> None:
        self._name = name
        self._environment = environment or {}
        self._process: _Process | None = None
        self._one_at_a_time = threading.Lock()

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Run `function(*arguments)` in the process, and wait for its result. Threads take turns.

        Raises:
            ProcessCrashed: The process died.
            GlucastError: The function raised. An error of another type is told in one line, and its traceback is the
                cause of this one.
            ModuleNotFoundError: The function needs a library that is not installed.
        """
        with self._one_at_a_time:
            try:
                job = self._submit(function, *arguments)
                wait([job])
            except BaseException:  # after Ctrl-C, nobody waits for the job
                self.close()
                raise
            return self._result_of(job)

    def close(self) -> None:
        """End the process, and any job that it is running."""
        if self._process:
            self._process.stop()
            self._process = None

    def _submit(self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        if self._process:
            try:
                return self._process.submit(_run_job, self._name, function, arguments)
            except BrokenProcessPool:  # it died while it was idle
                self.close()
        with _clean_start():
            self._process = _Process(self._environment)
            return self._process.submit(_run_job, self._name, function, arguments)

    def _result_of(self, job: Future[Result]) -> Result:
        assert self._process
        try:
            return job.result()
        except BrokenProcessPool as error:
            process = self._process
            self.close()
            raise ProcessCrashed(self._name, cause_of_exit(process.exit_code)) from error


class Pool:
    """Several workers that share this computer's cores. Their processes last from one `run` to the next.

    Args:
        count: How many jobs run at a time. Numerical libraries in each process get an equal share of the cores, unless
            the user has set their limits.
    """

    def __init__(self, count: int) -> None:
        threads = max(usable_cores() // count, 1)
        defaults = dict.fromkeys(_THREAD_LIMITS, str(threads))
        defaults["TF_FORCE_GPU_ALLOW_GROWTH"] = "true"  # or the first process takes all of a GPU's memory
        environment = {name: os.environ.get(name, value) for name, value in defaults.items()}
        self._workers = [Worker("a worker process", environment) for _ in range(count)]

    def run(
        self, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterator[tuple[int, Result | ProcessCrashed]]:
        """Run `function` on each item, starting them in order.

        Yields:
            The position of each item and its result, as they finish. Where a process died, the result is a
            `ProcessCrashed`, and the other items go on.

        Raises:
            GlucastError: The function raised, as in `Worker.call`.
        """
        waiting = deque(enumerate(items))
        idle = list(self._workers)
        running: dict[Future[Result], tuple[int, Worker]] = {}
        try:
            while waiting or running:
                while waiting and idle:
                    position, item = waiting.popleft()
                    worker = idle.pop()
                    running[worker._submit(function, item)] = (position, worker)
                for job in wait(running, return_when=FIRST_COMPLETED).done:
                    position, worker = running.pop(job)
                    idle.append(worker)
                    try:
                        yield position, worker._result_of(job)
                    except ProcessCrashed as crash:
                        yield position, crash
        finally:
            for _, worker in running.values():
                worker.close()

    def close(self) -> None:
        """End all the processes, and any jobs that they are running."""
        for worker in self._workers:
            worker.close()


def map_in_processes(
    function: Callable[[Item], Result], items: Sequence[Item], on_result: Callable[[], object] = lambda: None
) -> list[Result]:
    """Run `function` on each item, on all the cores, and return the results in the items' order.

    Args:
        function: What to run.
        items: The argument of each job.
        on_result: Called in this process as each job finishes, to show progress.

    Raises:
        ProcessCrashed: A process died. The other jobs are run to their end first.
        GlucastError: The function raised, as in `Worker.call`.
    """
    outcomes = {}
    with closing(Pool(usable_cores())) as pool:
        for position, outcome in pool.run(function, items):
            outcomes[position] = outcome
            on_result()
    results = []
    for position in range(len(items)):
        outcome = outcomes[position]
        if isinstance(outcome, ProcessCrashed):
            raise ProcessCrashed(f"the process of job {position + 1} of {len(items)}", outcome.cause) from outcome
        results.append(outcome)
    return results


def usable_cores() -> int:
    """Count the cores that this process may run on."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Process:
    """A loky executor with a single process, since a death breaks a whole executor and fails all of its jobs."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        # Nothing is ever sent down this pipe. The system closes it when we die, however that happens.
        childs_end, self._lifeline = multiprocessing.Pipe(duplex=False)
        self._context = _RecordingContext()
        self._executor = ProcessPoolExecutor(
            max_workers=1, context=self._context, initializer=_prepare_child, initargs=(childs_end,), env=environment
        )
        self._last_job: Future[Any] | None = None

    @property
    def exit_code(self) -> int:
        """The code that the process ended with, or minus the signal that ended it. It is known after `stop`."""
        return self._context.process.exitcode

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        job: Future[Result] = self._executor.submit(function, *arguments)
        self._last_job = job
        return job

    def stop(self) -> None:
        is_busy = self._last_job is None or not self._last_job.done()
        self._executor.shutdown(kill_workers=is_busy)
        self._lifeline.close()


class _RecordingContext(LokyContext):
    """Keeps the process that loky starts, whose exit code the executor does not give."""

    def Process(self, **arguments: Any) -> Any:
        self.process = LokyContext.Process(**arguments)
        return self.process


_starting = threading.Lock()


@contextmanager
def _clean_start() -> Iterator[None]:
    """Set what a process inherits while it starts. loky's own helper processes start then too, and take no settings.

    Standard error is discarded, or a Ctrl-C during start-up would print a traceback from each process. The working
    folder is kept off the module path (from Python 3.11), so that a user's `random.py` is not taken for Python's.
    """
    with _starting:
        terminal = os.dup(_STDERR)
        sets_safe_path = "PYTHONSAFEPATH" not in os.environ
        try:
            sys.stderr.flush()
            _discard(_STDERR)
            os.environ.setdefault("PYTHONSAFEPATH", "1")
            yield
        finally:
            if sets_safe_path:
                os.environ.pop("PYTHONSAFEPATH", None)
            os.dup2(terminal, _STDERR)
            os.close(terminal)


def _discard(descriptor: int) -> None:
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, descriptor)
    os.close(nowhere)


# The rest runs in the child.


def _prepare_child(lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's own handler would wait for native code to return
    _discard(_STDOUT)
    _discard(_STDERR)
    # loky restarts a process that has grown by 300 MB, and would take the import of TensorFlow for such a leak. The
    # versions for Python 3.9 have no public setting for that.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    threading.Thread(target=_exit_with_parent, args=(lifeline,), daemon=True).start()


def _exit_with_parent(lifeline: Connection) -> None:
    try:
        lifeline.poll(timeout=None)
    finally:
        os._exit(1)


def _run_job(name: str, function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    try:
        return function(*arguments)
    except (GlucastError, ModuleNotFoundError):
        raise
    except Exception as error:  # a library's own error may not unpickle, or may import that library to do so
        first_line = str(error).strip().partition("\n")[0]
        raise GlucastError(f"{name} failed ({type(error).__name__}: {first_line[:_LONGEST_MESSAGE]})") from error
