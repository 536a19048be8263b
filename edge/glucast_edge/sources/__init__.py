"""Sources that are polled, each in a thread of its own. The serial link is not one: its device does the asking.

To add one, write a `PolledSource`, and give it an entry in `SOURCES`, a field in `Config` that `SOURCE_KEYS` lists,
and a flag of `glucast run`. Each is imported only when it is opened, as a daemon loads nothing that it does not need.

A source that opens a device must also be named in `process/service.py`, or the unit will hide that device from it.

A source that gives treatments as well as readings needs three more things:

1. Its name in `TREATMENT_SOURCES`.
2. A `Channel` of its own for its records. That number is stored, and is also the source's rank in a disagreement.
   `intake/differences.py` maps each channel back to its source's name.
3. That channel in every snapshot's `complete_from`, without which its records are not filed.
"""

from __future__ import annotations

from collections.abc import Mapping

from glucast_edge.config import Config
from glucast_edge.sources.protocol import PolledSource


def _open_oref0(config: Config, newest_times: Mapping[str, int]) -> PolledSource:
    from glucast_edge.sources.oref0 import Oref0Source

    return Oref0Source(config)


def _open_dexcom(config: Config, newest_times: Mapping[str, int]) -> PolledSource:
    from glucast_edge.sources.dexcom import DexcomSource

    return DexcomSource(config, stored_until=newest_times.get("glucose"))


def _open_nightscout(config: Config, newest_times: Mapping[str, int]) -> PolledSource:
    from glucast_edge.sources.nightscout import NightscoutSource

    return NightscoutSource(config)


# The setting that turns a source on, which is also its name, and what opens it.
SOURCES = {
    "oref0": _open_oref0,
    "dexcom": _open_dexcom,
    "nightscout": _open_nightscout,
}
TREATMENT_SOURCES = ("oref0", "nightscout")  # those that give doses and meals, as well as readings


def polled_sources(config: Config) -> list[str]:
    """Name the polled sources that the settings turn on."""
    return [name for name in SOURCES if getattr(config, name)]


def open_source(name: str, config: Config, newest_times: Mapping[str, int]) -> PolledSource:
    """Open a source, without polling it yet.

    Args:
        name: Its key in `SOURCES`.
        config: The settings.
        newest_times: The time of the newest event that the store has from it, by subject, such as "glucose".

    Raises:
        GlucastError: If its settings cannot work.
    """
    return SOURCES[name](config, newest_times)
