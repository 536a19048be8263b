"""The two kinds of dose that a pump's log and Nightscout's treatments both give indirectly."""

from __future__ import annotations

from glucast.events import Event, Kind
from glucast.readers.parsing.notes import BadRow
from glucast.readers.parsing.times import When

_HIGHEST_PERCENT = 1000


def percent_temp(when: When, percent: float, duration_min: float) -> Event:
    """Make a temp basal whose value is a percent of the schedule, for a record whose role is `Role.PERCENT`."""
    if not 0 <= percent <= _HIGHEST_PERCENT:
        raise BadRow("an impossible percent of basal", percent)
    return when.event(Kind.TEMP_BASAL, percent, duration_min)


def square_bolus(when: When, given_u: float, programmed_u: float, programmed_min: float) -> Event:
    """Make a bolus that is spread over time.

    One that is still running, or was stopped, has run for `programmed_min * given_u / programmed_u` minutes.
    """
    share_given = given_u / programmed_u if programmed_u > given_u > 0 else 1
    return when.event(Kind.BOLUS, given_u, programmed_min * share_given)
