"""What a reader skipped, repaired or assumed, and the errors by which it refuses a row or a file."""

from __future__ import annotations

from collections import Counter

from glucast.errors import GlucastError

_LONGEST_QUOTE = 40  # characters


class BadRow(GlucastError):
    """A row cannot be used. Rows with the same cause are counted together.

    Attributes:
        cause: What is wrong, in words that fit every such row, such as "not a number".
        found: The value at fault, quoted, or "" if there is none to show.
    """

    def __init__(self, cause: str, found: object = None) -> None:
        self.cause = cause
        self.found = "" if found is None else quoted(found)
        super().__init__(f"{cause}: {self.found}" if self.found else cause)


class NoEvents(GlucastError):
    """A file is of a known kind that never holds events. In a folder it is passed over in silence."""


class Notes:
    """Collects what the user should be told about the reading of a trace.

    Attributes:
        skipped: The number of rows that were skipped, by cause.
    """

    def __init__(self) -> None:
        self.skipped: Counter[str] = Counter()
        self._first_places: dict[str, str] = {}
        self._remarks: dict[str, None] = {}  # a set that keeps its order

    def say(self, remark: str) -> None:
        """Add a remark, unless it has been made already."""
        self._remarks[remark] = None

    def skip(self, cause: str, place: str = "", rows: int = 1) -> None:
        """Count skipped rows.

        Args:
            cause: Why they were skipped.
            place: Where they are, such as a file and a line. Only the first place of each cause is kept.
            rows: How many there are. With none, nothing is noted.
        """
        if rows:
            self.skipped[cause] += rows
            self._first_places.setdefault(cause, place)

    def skip_for(self, error: GlucastError, place: str) -> None:
        """Count a row that a parser, or `Event` itself, has refused with this error."""
        found = error.found if isinstance(error, BadRow) else str(error)
        self.skip(cause_of(error), f"{place}: {found}" if found else place)

    def lines(self) -> tuple[str, ...]:
        """Give a line for each cause of skipped rows, and then the remarks."""
        lines = []
        for cause, rows in self.skipped.items():
            line = f"skipped {counted(rows, 'row')}: {cause}"
            place = self._first_places[cause]
            if place:
                line += f" (first: {place})" if rows > 1 else f" ({place})"
            lines.append(line)
        lines.extend(self._remarks)
        return tuple(lines)


def cause_of(error: GlucastError) -> str:
    """Give the cause under which a refused row is counted. Any error but a `BadRow` comes from `Event`'s checks."""
    return error.cause if isinstance(error, BadRow) else "an impossible value"


def counted(count: int, noun: str) -> str:
    """Give a count with its noun, as in "1 row" and "2 rows"."""
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def printable(text: str) -> str:
    """Replace each control character with "?", so that a name from a file cannot steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def quoted(found: object) -> str:
    """Quote a value from a file for a message, shortened and with its control characters escaped."""
    text = repr(found)
    if len(text) <= _LONGEST_QUOTE:
        return text
    return text[: _LONGEST_QUOTE - len("...")] + "..."
