"""The settings of one looped replay."""

from __future__ import annotations

from dataclasses import dataclass

from glucast.errors import GlucastError

SOURCES = ("oref0", "nightscout")


@dataclass(frozen=True)
class Scenario:
    """What to replay. The same scenario gives the same run.

    Attributes:
        days: How long the daemon runs, from 0.01 to 365.
        seed: Decides the person, the faults and the order of the polls.
        sources: Which of `SOURCES` the daemon follows.
        faults: The names of the faults to inject, as `fault_names` gives them.

    Raises:
        GlucastError: If the days are out of range, or a source is unknown or repeated, or there is none.
    """

    days: float = 2
    seed: int = 0
    sources: tuple[str, ...] = SOURCES
    faults: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        distinct_known = set(self.sources) & set(SOURCES)
        if not self.sources or len(distinct_known) < len(self.sources):
            raise GlucastError(f"the sources are oref0, nightscout or both, not {','.join(self.sources)!r}")
        if not 0.01 <= self.days <= 365:
            raise GlucastError(f"a looped replay lasts 0.01 to 365 days, not {self.days:g}")
