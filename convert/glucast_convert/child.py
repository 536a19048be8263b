"""One child process runs the converters, which can crash and which write much to the terminal.

It is started when first needed and then kept, since importing TensorFlow takes longer than a conversion.
"""

from __future__ import annotations

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from typing import Any, Callable, TypeVar

from glucast.errors import GlucastError
from glucast.runtimes.probe import cause_of_exit

Result = TypeVar("Result")
_one_at_a_time = threading.Lock()


def call(function: Callable[..., Result], *arguments: Any) -> Result:
    """Run a module's function in the child. Whatever goes wrong there is a GlucastError here."""
    request = pickle.dumps((function, arguments))
    with _one_at_a_time:
        child = _child()
        assert child.stdin and child.stdout
        try:
            child.stdin.write(request)
            child.stdin.flush()
            result, error = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            code = child.wait()
            stop()
            raise GlucastError(f"the converter crashed ({cause_of_exit(code)})") from None
        except BaseException:  # after an interrupt, its late answer must not be taken for the next one
            stop()
            raise
    if error:
        raise error
    return result


@atexit.register
def stop() -> None:
    if _child.cache_info().currsize:
        with suppress(OSError), _child() as child:
            child.kill()
        _child.cache_clear()


@cache
def _child() -> subprocess.Popen[bytes]:
    # The path is this process's own, so that no file in the working folder is taken for a module.
    start = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import serve; serve()"
    environment = {**os.environ, "CUDA_VISIBLE_DEVICES": "-1", "KERAS_BACKEND": "tensorflow"}
    pipe = subprocess.PIPE
    return subprocess.Popen(
        [sys.executable, "-c", start], stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment
    )


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        answers.write(pickle.dumps(_answer()))
        answers.flush()


def _answer() -> tuple[object, Exception | None]:
    try:
        function, arguments = pickle.load(sys.stdin.buffer)
        return function(*arguments), None
    except (GlucastError, ModuleNotFoundError) as error:
        return None, error
    except Exception as error:
        first_line = str(error).strip().partition("\n")[0]
        return None, GlucastError(f"the converter failed ({type(error).__name__}: {first_line[:300]})")
