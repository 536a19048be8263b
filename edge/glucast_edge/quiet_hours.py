"""The hours of each day in which alerts wait."""

from __future__ import annotations

import re
from datetime import time
from typing import NamedTuple

_TIME = r"([01]?[0-9]|2[0-3]):([0-5][0-9])"


class QuietHours(NamedTuple):
    """A span of local time, which may run over midnight. It includes its start, and not its end."""

    start: time
    end: time

    @classmethod
    def parse(cls, text: str) -> QuietHours | None:
        """Read a span such as "22:00-07:00", or give None if the text is none."""
        found = re.fullmatch(f"{_TIME} ?[-–] ?{_TIME}", text.strip())
        if not found:
            return None
        start = time(int(found[1]), int(found[2]))
        end = time(int(found[3]), int(found[4]))
        return None if start == end else cls(start, end)

    def covers(self, local_time: time) -> bool:
        """Tell whether a time of day lies in the span."""
        if self.start < self.end:
            return self.start <= local_time < self.end
        return local_time >= self.start or local_time < self.end
