"""What a reader skipped, repaired or assumed."""

from __future__ import annotations

from collections import Counter

from glucast.errors import GlucastError


class BadRow(GlucastError):
    """A row that cannot be used. Rows with the same cause are counted together."""

    def __init__(self, cause: str, found: object = None) -> None:
        self.cause, self.found = cause, "" if found is None else quoted(found)
        super().__init__(f"{cause}: {self.found}" if self.found else cause)


class NoEvents(GlucastError):
    """A file of a known kind that never holds events. In a folder it is passed over in silence."""


class Notes:
    def __init__(self) -> None:
        self.skipped: Counter[str] = Counter()  # rows, by cause
        self._first_places: dict[str, str] = {}
        self._remarks: dict[str, None] = {}

    def say(self, remark: str) -> None:
        self._remarks[remark] = None

    def skip(self, cause: str, place: str = "", rows: int = 1) -> None:
        if rows:
            self.skipped[cause] += rows
            self._first_places.setdefault(cause, place)

    def skip_for(self, error: GlucastError, place: str) -> None:
        """Count a row that a parser, or `Event` itself, has refused."""
        cause, found = (error.cause, error.found) if isinstance(error, BadRow) else ("an impossible value", str(error))
        self.skip(cause, f"{place}: {found}" if found else place)

    def lines(self) -> tuple[str, ...]:
        skips = []
        for cause, rows in self.skipped.items():
            place = self._first_places[cause]
            where = f" ({'first: ' * (rows > 1)}{place})" if place else ""
            skips.append(f"skipped {counted(rows, 'row')}: {cause}{where}")
        return (*skips, *self._remarks)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def printable(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def quoted(found: object) -> str:
    """Short, and with no control character left to reach a terminal."""
    text = repr(found)
    return text if len(text) <= 40 else f"{text[:37]}..."
