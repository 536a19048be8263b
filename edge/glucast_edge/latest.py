"""The live person's newest forecast, and what remains true of it as time passes."""

from __future__ import annotations

from glucast import Forecast, Kind
from glucast.events import DAY, MINUTE
from glucast.state.history import CLOCK_SLACK_S
from glucast.state.trend import rate_mg_dl_per_min
from glucast_edge import clock, suspend
from glucast_edge.session import ForecastSession

_PUMP_CLOCK_AHEAD_S = 2 * MINUTE  # a suspend that has just begun may be dated this far ahead of the board


class LatestForecast:
    """The forecast that the daemon issued last. It outlasts a change of model, which the forecaster's own does not.

    Args:
        live: The live person's session.
        issued: When an earlier run issued the forecast that the session starts with, if that is known.

    Attributes:
        forecast: The answer to the newest reading, or None if there has been none.
        issued: When it was issued.
    """

    def __init__(self, live: ForecastSession, issued: clock.Uptime | None) -> None:
        self.forecast = live.forecaster.latest
        self.issued = issued or clock.uptime()
        self._live = live

    def issue(self, forecast: Forecast) -> None:
        """Take the answer to a reading that has just become the newest."""
        self.forecast = forecast
        self.issued = clock.uptime()

    @property
    def lifetime_s(self) -> int:
        """How long after its reading a forecast is current, which depends on the sensor's interval."""
        return clock.forecast_lifetime_s(self._live.history.sensor_interval_s())

    def is_current(self) -> bool:
        """Tell whether there is a forecast that is young enough to be shown."""
        return self.forecast is not None and not clock.why_stale(self.forecast.time, self.issued, self.lifetime_s)

    def seconds_until_stale(self) -> int:
        """Give the time left by the board's clock, which is 0 or less if there is no current forecast."""
        if self.forecast is None:
            return 0
        return self.forecast.time + self.lifetime_s + 1 - clock.now()

    def trend(self) -> float | None:
        """Give how fast glucose moved at the forecast's reading, in mg/dL a minute, if that is known."""
        readings = self._live.history.series[Kind.GLUCOSE]
        position = readings.latest(self.forecast.time) if self.forecast else None
        return None if position is None else rate_mg_dl_per_min(readings, position)

    def suspended_since(self) -> int | None:
        """Give the time since which the pump is suspended, even if that is after the newest reading, or None."""
        now = self._estimate_now() + _PUMP_CLOCK_AHEAD_S
        return suspend.suspended_since(self._live.history, self._live.records.suspends_and_resumes(), now)

    def _estimate_now(self) -> int:
        """Give the board's time or, if that is wrong, the newest reading's time and the uptime since."""
        now = clock.now()
        newest_reading = self._live.newest_reading
        if newest_reading is None or 0 < now - newest_reading < DAY:
            return now
        uptime = clock.uptime()
        elapsed_s = uptime.seconds - self.issued.seconds if uptime.boot == self.issued.boot else 0
        return newest_reading + CLOCK_SLACK_S + elapsed_s
