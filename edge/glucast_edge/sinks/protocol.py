"""What the daemon asks of a sink."""

from __future__ import annotations

from typing import Protocol

from glucast_edge.status.report import Document


class ReportSink(Protocol):
    """A place to which the daemon's report goes."""

    def publish(self, document: Document) -> None:
        """Take the report, at every change and every few seconds. This must neither raise nor wait for a network."""

    def close(self) -> None:
        """Stop, as the daemon is ending."""
