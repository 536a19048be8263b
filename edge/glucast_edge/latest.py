"""The live person's newest forecast, and what remains true of it as time passes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from glucast import Event, Forecast, Kind
from glucast.events import DAY, LOW_MG_DL, MINUTE
from glucast.online.trend import rate_mg_dl_per_min
from glucast.state.history import CLOCK_SLACK_S
from glucast_edge import clock, suspend
from glucast_edge.low.episode import Episode, Low
from glucast_edge.low.misdated import MisdatedLow, last_that_counts
from glucast_edge.low.pace import Pace
from glucast_edge.low.urgent import URGENT_MG_DL, is_urgent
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
        misdated_low: The warning for a low reading that could not become the newest.
    """

    def __init__(self, live: ForecastSession, issued: clock.Uptime | None) -> None:
        self.forecast = live.forecaster.latest
        self.issued = issued or clock.uptime()
        self.misdated_low = MisdatedLow()
        self._live = live
        self._unused: Event | None = None  # the last reading to arrive, if it started no forecast
        self._pace = Pace()
        self._episode = Episode()

    def issue(self, forecast: Forecast) -> None:
        """Take the answer to a reading that has just become the newest."""
        self.forecast = forecast
        self.issued = clock.uptime()
        self._unused = None
        self._pace.note(forecast.time)

    def note_unused(self, readings: Iterable[Event]) -> None:
        """Take readings that have just arrived and started no forecast, as a low among them must still warn."""
        reading = last_that_counts(readings, self._live.newest_reading if self.is_current() else None)
        if reading:
            self._unused = reading
            self._pace.note(reading.time)
            self.misdated_low.note(reading, is_live=self._are_readings_live() or clock.is_on_time(reading.time))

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

    def to_show(self) -> Forecast | None:
        """Give the forecast, with the warning of any misdated low."""
        if self.forecast and self.misdated_low.warns:
            return replace(self.forecast, low_warning=True)
        return self.forecast

    def trend(self) -> float | None:
        """Give how fast glucose moved at the forecast's reading, in mg/dL a minute, if that is known."""
        readings = self._live.history.series[Kind.GLUCOSE]
        position = readings.latest(self.forecast.time) if self.forecast else None
        return None if position is None else rate_mg_dl_per_min(readings, position)

    def low(self) -> Low | None:
        """Give the low warning that is on, also where there is no current forecast to carry it."""
        forecaster_warns = self._forecaster_warns()
        reading = self._misdated_reading(forecaster_warns) or self._newest_reading()
        if reading is None or not (forecaster_warns or self.misdated_low.warns):
            self._episode.end()
            return None
        warning = self._live.forecaster.patient.warning
        started_at = warning.started_at if forecaster_warns or warning.stands(reading.time) else None
        is_live = self._are_readings_live() and forecaster_warns
        return Low(
            since=self._episode.follow(started_at, reading.time),
            time=reading.time,
            utc_offset_min=reading.utc_offset_min,
            glucose=reading.value,
            is_urgent=self._is_urgent(reading),
            is_live=is_live or (self.misdated_low.warns and self.misdated_low.is_live),
        )

    def suspended_since(self) -> int | None:
        """Give the time since which the pump is suspended, even if that is after the newest reading, or None."""
        now = self._estimate_now() + _PUMP_CLOCK_AHEAD_S
        return suspend.suspended_since(self._live.history, self._live.records.suspends_and_resumes(), now)

    def _forecaster_warns(self) -> bool:
        if self.forecast is None:  # as after a restart with another model
            return self._live.forecaster.patient.warning.stands(clock.now())
        if not self.forecast.low_warning:
            return False
        # By a clock that is hours ahead, each warning would have lapsed as it came.
        has_just_come = self._unused is None and self._pace.is_live(self.lifetime_s)
        return has_just_come or not clock.has_warning_lapsed(self.forecast.time, self.issued)

    def _are_readings_live(self) -> bool:
        return self.is_current() or self._pace.is_live(self.lifetime_s)

    def _misdated_reading(self, forecaster_warns: bool) -> Event | None:
        """Give the last reading to arrive if it started no forecast, and says more of the low than the forecast's."""
        unused = self._unused
        if unused is None or self.forecast is None:
            return unused
        if self.is_current():
            is_news = unused.value < (URGENT_MG_DL if forecaster_warns else LOW_MG_DL) <= self.forecast.glucose
        else:
            is_news = not forecaster_warns or unused.time > self.forecast.time or self._are_readings_live()
        return unused if is_news else None

    def _newest_reading(self) -> Event | None:
        if self.forecast:
            forecast = self.forecast
            return Event(forecast.time, Kind.GLUCOSE, forecast.glucose, utc_offset_min=forecast.utc_offset_min)
        readings = self._live.history.series[Kind.GLUCOSE]
        position = readings.latest(self._live.newest_reading or clock.now())
        return (
            None if position is None else Event(int(readings.times[position]), Kind.GLUCOSE, readings.values[position])
        )

    def _is_urgent(self, reading: Event) -> bool:
        readings = self._live.history.series[Kind.GLUCOSE]
        position = readings.find(reading.time, reading.value, 0)
        if position is None:
            return reading.value < URGENT_MG_DL
        values = self.forecast.values if self.forecast and self.forecast.time == reading.time else ()
        return is_urgent(readings, position, values)

    def _estimate_now(self) -> int:
        """Give the board's time or, if that is wrong, the newest reading's time and the uptime since."""
        now = clock.now()
        newest_reading = self._live.newest_reading
        if newest_reading is None or 0 < now - newest_reading < DAY:
            return now
        uptime = clock.uptime()
        elapsed_s = uptime.seconds - self.issued.seconds if uptime.boot == self.issued.boot else 0
        return newest_reading + CLOCK_SLACK_S + elapsed_s
