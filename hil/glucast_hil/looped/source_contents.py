"""What a source reports of the ground truth. It may be late, incomplete or misdated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from glucast_hil.looped.ground_truth import TrueTreatment


class ReportedTreatment(NamedTuple):
    """A treatment as one row of a source gives it.

    Attributes:
        truth: The treatment that the row stands for.
        time: The row's date, which may be wrong.
        value: The row's amount, which for a square bolus is what has been delivered so far.
        deleted: Whether this was the site's copy of a pump's treatment, and is gone from the site.
    """

    truth: TrueTreatment
    time: int
    value: float
    deleted: bool = False


class TrueReading(NamedTuple):
    """A reading of the person's sensor, with its right date."""

    time: int
    mg_dl: int
    interval_s: int  # the shortest of the three intervals before it


class HeldReadings(NamedTuple):
    """The readings that a source holds, as far as the checks care."""

    newest: TrueReading | None = None
    misdated_times: tuple[int, ...] = ()  # the dates of the false readings from a device whose clock is ahead


class PumpState(NamedTuple):
    """What the pump says of itself when it is read, apart from its log."""

    time: int
    temp: TrueTreatment | None  # the temp basal that is running
    suspend: TrueTreatment | None  # the suspend that is in force


class PumpZone(NamedTuple):
    """The offset from UTC at which the pump's clock runs from a time on. The first zone has the start 0."""

    start: int
    offset_h: int


class SourceContents(NamedTuple):
    """All that one source holds at a poll."""

    pump_log: Sequence[ReportedTreatment]  # from the pump's own history
    site_treatments: Sequence[ReportedTreatment]  # from the site, or from the rig's copy of the site's carbs
    readings: HeldReadings
    pump_state: PumpState | None
    zones: Sequence[PumpZone]
