"""Lists that are kept newest first. A source's day of rows gains a few in front at each loop, and loses the oldest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

Item = TypeVar("Item")

_MOST_ADDED = 50  # after a longer outage, all is looked at again


def count_added(old: Sequence[Item], new: Sequence[Item]) -> int | None:
    """Give how many items `new` has in front of those of `old`, of which it may have lost the last ones.

    The result is None if the lists differ in any other way. The test is quick where they share the same objects.
    """
    if not old or old[0] not in new[: _MOST_ADDED + 1]:
        return None
    added = new.index(old[0])
    return added if new[added:] == old[: len(new) - added] else None
