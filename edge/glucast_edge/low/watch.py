"""The live person's low warning, from the forecaster's and from readings that started no forecast."""

from __future__ import annotations

from collections.abc import Iterable

from glucast import Event, Kind
from glucast.events import LOW_MG_DL, VERY_LOW_MG_DL
from glucast_edge import clock
from glucast_edge.latest import LatestForecast
from glucast_edge.low.episode import Episode, Low
from glucast_edge.low.misdated import MisdatedLow, last_that_counts
from glucast_edge.low.pace import Pace
from glucast_edge.low.urgent import is_urgent
from glucast_edge.session import ForecastSession


class LowWatch:
    """Is told of each reading's arrival, and says whether a warning is on, since when, and how urgent it is.

    Attributes:
        misdated: The warning for a low reading that could not become the newest.
    """

    def __init__(self, live: ForecastSession, latest: LatestForecast) -> None:
        self.misdated = MisdatedLow()
        self._live = live
        self._latest = latest
        self._unused: Event | None = None  # the last reading to arrive, if it started no forecast
        self._pace = Pace()
        self._episode = Episode()

    def note_newest(self, reading_time: int) -> None:
        """Take the date of a reading that has just become the newest."""
        self._unused = None
        self._pace.note(reading_time)

    def note_unused(self, readings: Iterable[Event]) -> None:
        """Take readings that have just arrived and started no forecast, as a low among them must still warn."""
        reading = last_that_counts(readings, self._live.newest_reading if self._latest.is_current() else None)
        if reading:
            self._unused = reading
            self._pace.note(reading.time)
            self.misdated.note(reading, is_live=self._are_readings_live() or clock.is_on_time(reading.time))

    def low(self) -> Low | None:
        """Give the low warning that is on, also where there is no current forecast to carry it."""
        forecaster_warns = self._forecaster_warns()
        is_on = forecaster_warns or self.misdated.warns
        reading = (self._telling_unused(forecaster_warns) or self._newest_reading()) if is_on else None
        if reading is None:
            self._episode.end()
            return None
        warning = self._live.forecaster.patient.warning
        started_at = warning.started_at if forecaster_warns or warning.stands(reading.time) else None
        return Low(
            since=self._episode.follow(started_at, reading.time),
            time=reading.time,
            utc_offset_min=reading.utc_offset_min,
            glucose=reading.value,
            is_urgent=self._is_urgent(reading),
            is_live=(forecaster_warns and self._are_readings_live()) or (self.misdated.warns and self.misdated.is_live),
        )

    def _forecaster_warns(self) -> bool:
        warning = self._live.forecaster.patient.warning
        forecast = self._latest.forecast
        # Live readings outvote the clock: by one that is hours ahead, each warning would have lapsed as it came.
        paced_time = self._pace.live_time(self._latest.lifetime_s)
        if paced_time is not None and not self._latest.is_current() and warning.stands(paced_time):
            return True
        if forecast is None:  # as after a restart with another model
            return warning.stands(clock.now())
        return bool(forecast.low_warning) and not clock.has_warning_lapsed(forecast.time, self._latest.issued)

    def _are_readings_live(self) -> bool:
        return self._latest.is_current() or self._pace.live_time(self._latest.lifetime_s) is not None

    def _telling_unused(self, forecaster_warns: bool) -> Event | None:
        """Give the last reading to arrive if it started no forecast, and says more of the low than the forecast's."""
        unused = self._unused
        forecast = self._latest.forecast
        if unused is None or forecast is None:
            return unused
        if self._latest.is_current():
            is_news = unused.value < (VERY_LOW_MG_DL if forecaster_warns else LOW_MG_DL) <= forecast.glucose
        else:
            is_news = not forecaster_warns or unused.time > forecast.time or self._are_readings_live()
        return unused if is_news else None

    def _newest_reading(self) -> Event | None:
        forecast = self._latest.forecast
        if forecast:
            return Event(forecast.time, Kind.GLUCOSE, forecast.glucose, utc_offset_min=forecast.utc_offset_min)
        readings = self._live.history.series[Kind.GLUCOSE]
        position = readings.latest(clock.now())
        if position is None:
            return None
        return Event(int(readings.times[position]), Kind.GLUCOSE, readings.values[position])

    def _is_urgent(self, reading: Event) -> bool:
        readings = self._live.history.series[Kind.GLUCOSE]
        position = readings.find(reading.time, reading.value, 0)
        if position is None:
            return reading.value < VERY_LOW_MG_DL
        forecast = self._latest.forecast
        answer = forecast if forecast and forecast.time == reading.time else None
        adaptation = self._live.forecaster.bundle.adaptation or {}
        return is_urgent(readings, position, answer, adaptation.get("very_low_threshold"))
