"""The project's one table of text, and its rendering for the terminal and as Markdown."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from tabulate import tabulate

from glucast.readers.parsing.notes import printable


@dataclass(frozen=True)
class Table:
    """A table whose cells are already formatted.

    A cell is shown as the text that it is, so "0.50" keeps its zero and a person named "007" is not a number. Only
    control characters are replaced, because names come from files and must not steer the terminal.

    Attributes:
        title: The heading above the table, or "" for none.
        header: The name of each column.
        rows: The cells of each row, one for each column.
        note: A remark under the table, or "" for none.
        text_columns: How many of the first columns are set to the left. The rest hold numbers, and are set to the
            right.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: int = 1

    def grid(self) -> str:
        """Render the header and the rows alone, in columns two spaces apart, with no final newline."""
        if not self.header:
            return ""
        # The header goes in as a row, because tabulate widens every column that has a header.
        lines = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        return tabulate(lines, tablefmt="plain", colalign=self._alignments(), disable_numparse=True)

    def as_text(self) -> str:
        """Render the title, the grid and the note for the terminal, with no final newline."""
        parts = [printable(self.title), self.grid(), printable(self.note)]
        return "\n".join(part for part in parts if part)

    def as_markdown(self) -> str:
        """Render the title in bold, the table and the note as Markdown. With no rows, the table is left out."""
        parts = []
        if self.title:
            parts.append(f"**{printable(self.title)}**")
        if self.rows:
            header = _markdown_cells(self.header)
            rows = [_markdown_cells(row) for row in self.rows]
            parts.append(tabulate(rows, header, tablefmt="pipe", colalign=self._alignments(), disable_numparse=True))
        if self.note:
            parts.append(printable(self.note))
        return "\n\n".join(parts)

    def _alignments(self) -> list[str]:
        return ["left" if column < self.text_columns else "right" for column in range(len(self.header))]


def _markdown_cells(row: Sequence[str]) -> list[str]:
    return [printable(cell).replace("\\", "\\\\").replace("|", "\\|") for cell in row]
