"""Progress bars, on standard error."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Protocol

_TERMINAL_REDRAW_S = 0.1
_LOG_REDRAW_S = 10  # a log file keeps every redraw


class Advance(Protocol):
    """Moves a progress bar on by one step."""

    def __call__(self, note: str = "") -> None:
        """Count a step as done, and show `note` beside the bar."""


@contextmanager
def progress(description: str, total: int, show: bool) -> Iterator[Advance]:
    """Show a bar of `total` steps, and give the function that advances it.

    Without tqdm there is no bar, so that the numpy models train on the plain install.
    """
    if not show or not find_spec("tqdm"):
        yield lambda note="": None
        return
    from tqdm import tqdm

    redraw_s = _TERMINAL_REDRAW_S if sys.stderr.isatty() else _LOG_REDRAW_S
    with tqdm(desc=description, total=total, unit="", mininterval=redraw_s) as bar:

        def advance(note: str = "") -> None:
            bar.set_postfix_str(note, refresh=False)
            bar.update()

        yield advance
