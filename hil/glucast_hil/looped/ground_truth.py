"""What really happened while oref0 dosed the simulated person. Times are in seconds since 1970, UTC."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from glucast.events import MINUTE

Document = dict[str, Any]  # a JSON object

# The kinds of treatment.
BOLUS = "bolus"
TEMP = "temp"
SUSPEND = "suspend"
RESUME = "resume"
CARBS = "carbs"


class TrueTreatment(NamedTuple):
    """One thing that the pump logged, or that the person typed on the site.

    Attributes:
        key: Its identity, which every report of it carries. The oracle therefore never has to match rows.
        kind: `BOLUS`, `TEMP`, `SUSPEND`, `RESUME` or `CARBS`.
        time: When it began.
        value: The U programmed for a bolus, the U/h of a temp basal, or the g of carbs.
        duration_min: The length programmed for a square bolus or a temp basal.
        end: When a square bolus or a suspend really ended, and 0 for the other kinds.
        typed_at: When the person typed it on the site, and 0 if the pump logged it.
        version: How many times it has been edited on the site.
    """

    key: int
    kind: str
    time: int
    value: float = 0.0
    duration_min: float = 0.0
    end: float = 0.0
    typed_at: int = 0
    version: int = 0

    @property
    def is_from_pump(self) -> bool:
        """Whether the pump logged it. Otherwise the person typed it."""
        return not self.typed_at

    def given_by(self, time: float) -> float:
        """Give the U that a square bolus has delivered by a time, or the whole value of any other treatment."""
        if self.kind != BOLUS or not self.duration_min:
            return self.value
        return self.value * (min(time, self.end) - self.time) / (MINUTE * self.duration_min)


class LoopCycle(NamedTuple):
    """One five-minute cycle: a reading, and what oref0 made of it. Its results stay JSON text, to be passed on.

    Attributes:
        time: When the sensor's reading was due.
        mg_dl: The reading, or None if the sensor missed it.
        read_at: When the rig read the pump, after it had acted.
        iob: oref0's insulin on board, which is the first row of iob.json.
        meal: The text of meal.json.
        suggested: The text of suggested.json.
        enacted: Whether the rig set a temp basal.
    """

    time: int
    mg_dl: int | None
    read_at: int
    iob: str
    meal: str
    suggested: str
    enacted: bool


class GroundTruth(NamedTuple):
    """All that happened in some days of a closed loop.

    Attributes:
        offset_h: The offset of the person's home from UTC, in hours.
        profile: The therapy settings, as in oref0's profile.json.
        pump_log: What the pump logged, oldest first.
        typed: What the person typed on the site, in the order of typing.
        cycles: Every cycle of oref0, oldest first.
    """

    offset_h: int
    profile: Document
    pump_log: Sequence[TrueTreatment]
    typed: Sequence[TrueTreatment]
    cycles: Sequence[LoopCycle]
