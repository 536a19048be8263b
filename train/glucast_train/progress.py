"""Progress bars, on standard error."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Callable

Advance = Callable[..., None]  # one step is done; it may be given a note to show

_LOG_INTERVAL_S = 10  # a log file keeps every redraw


@contextmanager
def progress(description: str, total: int, show: bool) -> Iterator[Advance]:
    """Without tqdm there is no bar, so that the numpy models train on the plain install."""
    if not show or not find_spec("tqdm"):
        yield lambda note="": None
        return
    from tqdm import tqdm

    with tqdm(
        desc=description, total=total, unit="", mininterval=0.1 if sys.stderr.isatty() else _LOG_INTERVAL_S
    ) as bar:

        def advance(note: str = "") -> None:
            bar.set_postfix_str(note, refresh=False)
            bar.update()

        yield advance
