"""Opens the store for those who only look at it, while the daemon may be writing."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from glucast.errors import GlucastError
from glucast.formats.store_format import STORE_ERRORS, open_to_read


@contextmanager
def reading_store(store: Path) -> Iterator[sqlite3.Connection]:
    """Give a read-only connection. Any failure of the store, also in the block, raises `GlucastError`."""
    try:
        with closing(open_to_read(store)) as database:
            yield database
    except STORE_ERRORS as error:
        raise GlucastError(f"{store}: cannot read the store: {error}") from error
