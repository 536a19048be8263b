"""Parsing a JSON text that is read again and again, and is mostly the same array with new rows in front."""

from __future__ import annotations

import re
from typing import Any

from glucast.errors import GlucastError
from glucast.readers.parsing.documents import Row, parse_json

_ARRAY_START = re.compile(rb"\s*\[\s*(?=\{)")
_ARRAY_END = re.compile(rb"\s*\]\s*")
_SOUGHT_BYTES = 2000  # of the first row, by which its new place is found


class JsonText:
    """The last version of a text that could be parsed. The rows that two versions share are the same objects.

    Args:
        name: The name of the file or the site, for messages.

    Attributes:
        data: The text, in UTF-8.
        content: What it holds. Nobody may change that.
    """

    def __init__(self, name: str, data: bytes = b"", content: Any = None) -> None:
        self._name = name
        self.data = data
        self.content = content

    def followed_by(self, data: bytes) -> JsonText:
        """Give the next version, with the content that `parse_json` would give it.

        Raises:
            GlucastError: If it is not JSON.
        """
        try:
            content = self._parse_changes(data)
        except GlucastError:
            content = None
        return JsonText(self._name, data, self._parse(data) if content is None else content)

    def _parse_changes(self, data: bytes) -> list[Row] | None:
        """Parse only the rows that were added in front and dropped at the end. Give None if more has changed.

        The text is cut where it seems to be between rows. Both pieces that are cut off parse only if it really is.
        """
        old = self.data
        opening = _ARRAY_START.match(old)
        if not opening or not _are_rows(self.content):
            return None
        old_start = opening.end()
        first_row = old[old_start : old.find(b"}", old_start) + 1][:_SOUGHT_BYTES]
        start = data.find(first_row)
        end = data.rfind(b"}") + 1
        is_kept = 0 <= start < end and old.startswith(memoryview(data)[start:end], old_start)
        if not is_kept or not _ARRAY_END.fullmatch(data, end):
            return None
        # An empty row stands for the kept ones in each piece.
        added = self._parse(data[:start] + b"{}]")
        dropped = self._parse(b"[{}" + old[old_start + end - start :])
        if not (_are_rows(added) and _are_rows(dropped)):
            return None
        kept_count = len(self.content) - len(dropped) + 1
        return added[:-1] + self.content[:kept_count]

    def _parse(self, data: bytes) -> Any:
        return parse_json(data.decode("utf-8-sig", "replace"), self._name)


def _are_rows(content: Any) -> bool:
    return isinstance(content, list) and set(map(type, content)) == {dict}
