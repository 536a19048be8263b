"""Doubts that are filed as records, so that they outlast a restart."""

from __future__ import annotations

from glucast.events import Cause, Event, Kind
from glucast.therapy.reconciling.records import Channel, Record


def make_doubt_record(channel: Channel, identity: str, time: int, cause: Cause, reason: str) -> Record:
    """Make the record of a doubt from a time on. `identity` is the name by which a later poll finds it."""
    return Record(channel, identity, Event(time, Kind.DOUBT, cause), note=reason)
