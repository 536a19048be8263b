"""A child process for work that can crash, or that writes much to the terminal."""

from __future__ import annotations

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any, Callable, TypeVar

from glucast.errors import GlucastError
from glucast.model.runtimes.probe import cause_of_exit

Result = TypeVar("Result")


class Child:
    """It starts when first called, and again after a crash."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._process: subprocess.Popen[bytes] | None = None
        self._one_at_a_time = threading.Lock()

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Run a module's function there. Whatever goes wrong, but for a missing module, is a GlucastError here."""
        request = pickle.dumps((function, arguments))
        with self._one_at_a_time:
            process = self._process = self._process or _start()
            assert process.stdin and process.stdout
            try:
                process.stdin.write(request)
                process.stdin.flush()
                result, error = pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                code = process.wait()
                self.close()
                raise GlucastError(f"{self._name} crashed ({cause_of_exit(code)})") from None
            except BaseException:  # after an interrupt, its late answer must not be taken for the next one
                self.close()
                raise
        if error:
            raise GlucastError(f"{self._name} failed ({error})") if isinstance(error, str) else error
        return result

    def close(self) -> None:
        if self._process:
            with suppress(OSError), self._process as process:
                process.kill()
            self._process = None


# One for all conversions, since importing TensorFlow takes longer than any of them.
converter = Child("the converter")
atexit.register(converter.close)


def _start() -> subprocess.Popen[bytes]:
    # The path is this process's own, so that no file in the working folder is taken for a module.
    code = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import serve; serve()"
    environment = {**os.environ, "CUDA_VISIBLE_DEVICES": "-1", "KERAS_BACKEND": "tensorflow"}
    pipe = subprocess.PIPE
    return subprocess.Popen(
        [sys.executable, "-c", code], stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment
    )


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    with open(0, "rb") as requests, os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)
        while requests.peek(1):
            function, arguments = pickle.load(requests)
            answers.write(pickle.dumps(_answer(function, arguments)))
            answers.flush()


def _answer(function: Callable[..., object], arguments: tuple[object, ...]) -> tuple[object, Exception | str | None]:
    try:
        return function(*arguments), None
    except (GlucastError, ModuleNotFoundError) as error:
        return None, error
    except Exception as error:
        first_line = str(error).strip().partition("\n")[0]
        return None, f"{type(error).__name__}: {first_line[:300]}"
