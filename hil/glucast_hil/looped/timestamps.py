"""Writes times, which are in seconds since 1970, as a rig and a Nightscout site write them."""

from __future__ import annotations

from glucast.events import HOUR, MINUTE, local_datetime


def local_text(time: float, offset_h: int) -> str:
    """Write a time as the rig does, such as `2030-01-13T01:00:00+01:00`."""
    return local_datetime(int(time), offset_h * HOUR // MINUTE).isoformat()


def utc_text(time: float) -> str:
    """Write a time as Nightscout stores it, such as `2030-01-13T00:00:00.000Z`."""
    return local_text(time, 0).removesuffix("+00:00") + ".000Z"


def zone_name(offset_h: int) -> str:
    """Name the zone of a fixed offset. These names have the opposite sign, so +1 is `Etc/GMT-1`."""
    return f"Etc/GMT{-offset_h:+d}"
