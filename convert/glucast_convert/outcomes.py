"""How a conversion ended, and the JSON that `glucast convert --json` prints for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from glucast.errors import GlucastError
from glucast.model.bundle import Bundle
from glucast_convert.gate import Verdict

JSON_VERSION = 1


@dataclass(frozen=True)
class Attempt:
    """What became of one precision.

    Attributes:
        precision: Its name, such as "int8".
        size_bytes: The size of the artifact, or None if it could not be built.
        verdict: What the gate found. It is None if the gate was off, a smaller artifact passed first, or it failed.
        error: Why it could not be built or run.
    """

    precision: str
    size_bytes: int | None = None
    verdict: Verdict | None = None
    error: str | None = None

    @property
    def failures(self) -> tuple[str, ...]:
        """The reasons for which this precision was refused, if any."""
        if self.error:
            return (self.error,)
        return self.verdict.failures if self.verdict else ()

    def as_json(self) -> dict[str, Any]:
        """Give one entry of the list `attempts`."""
        return {
            "precision": self.precision,
            "size_bytes": self.size_bytes,
            "verdict": self.verdict.as_json() if self.verdict else None,
            "error": self.error,
        }


@dataclass(frozen=True)
class Conversion:
    """A conversion that succeeded.

    Attributes:
        bundle: The bundle for the rig, with the chosen artifact first.
        target: The board's name in `TARGETS`.
        attempts: One for each precision that was tried. A model that passes through has none.
        notes: Sentences for the user.
    """

    bundle: Bundle
    target: str
    attempts: tuple[Attempt, ...]
    notes: tuple[str, ...]

    def as_json(self) -> dict[str, Any]:
        """Describe the chosen artifact and every attempt."""
        artifact = self.bundle.artifacts[0]
        return {
            "version": JSON_VERSION,
            "passed": True,
            "converted": bool(self.attempts),
            "model": self.bundle.model,
            "target": self.target,
            "runtime": artifact.runtime,
            "precision": artifact.precision,
            "size_bytes": len(artifact.data),
            "details": artifact.details if self.attempts else {},
            "attempts": [attempt.as_json() for attempt in self.attempts],
            "notes": list(self.notes),
        }


class GateFailed(GlucastError):
    """No precision passed, and the gate refused at least one.

    Attributes:
        attempts: One for each precision that was tried.
    """

    def __init__(self, attempts: Sequence[Attempt]) -> None:
        self.attempts = tuple(attempts)
        super().__init__(f"the gate refuses the conversion: {list_failures(attempts)}")

    def as_json(self) -> dict[str, Any]:
        """Describe every attempt."""
        return {"version": JSON_VERSION, "passed": False, "attempts": [attempt.as_json() for attempt in self.attempts]}


def list_failures(attempts: Sequence[Attempt]) -> str:
    """Join every attempt's reasons for failing into one line."""
    return "; ".join(f"in {attempt.precision}, {reason}" for attempt in attempts for reason in attempt.failures)
