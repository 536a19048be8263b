"""Decides from the daemon's report which alerts are true at present. Whether they have been sent is not its concern."""

from __future__ import annotations

from contextlib import suppress
from datetime import datetime

from glucast.events import MINUTE
from glucast_edge import clock
from glucast_edge.alerts.alert import Alert, AlertKind
from glucast_edge.alerts.early import EarlyNotice
from glucast_edge.config import Config
from glucast_edge.quiet_hours import QuietHours
from glucast_edge.status.headline import headline, why_no_forecast
from glucast_edge.status.report import Document, last_forecast, time_of_day
from glucast_edge.status.snooze import active_snooze
from glucast_edge.storage import layout
from glucast_edge.storage.notes import read_note, write_note

_STARTING_S = 3 * MINUTE  # after a long stop, the sources get this long to give a reading


class AlertPolicy:
    """Follows the reports. What it must remember over a kill is in a note in the state folder.

    That note has `urgent`, the episode that was last seen live and urgent, and `early`, the state of the early notice.
    In a spell with no forecast it also has `silence`, the spell's name, and `silent_since`, the uptime at its start.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._quiet_hours = QuietHours.parse(config.quiet_hours or "")
        self._path = config.state / layout.ALERTS_NAME / "episodes.json"
        self._note = read_note(self._path)
        self._early = EarlyNotice(self._note.get("early"))
        self._last_forecast: clock.Uptime | None = None

    def true_alerts(self, report: Document) -> list[Alert]:
        """Give the alerts that a report calls for and that nothing holds back, the most pressing first."""
        noted = dict(self._note)
        candidates = (self._low_alert(report), self._early_alert(report), self._no_forecast_alert(report))
        alerts = [alert for alert in candidates if alert]
        if self._note != noted:
            with suppress(OSError):  # on a full disk, it is only remembered until the daemon ends
                write_note(self._path, self._note)
        if self._is_quiet(report):
            return [alert for alert in alerts if alert.kind is AlertKind.URGENT and self._config.break_quiet]
        return alerts

    def _low_alert(self, report: Document) -> Alert | None:
        low = report["low"]
        if not low:
            return None
        if low["urgent"] and low["live"]:
            self._note["urgent"] = low["since"]
        # Readings that stop in an urgent low are no recovery.
        if low["urgent"] and self._note.get("urgent") == low["since"] and self._config.alert_urgent:
            kind = AlertKind.URGENT
        elif low["live"] and self._config.alert_low:
            kind = AlertKind.LOW
        else:
            return None
        if active_snooze(self._config.state, low):
            return None
        return self._headline_alert(kind, low["since"], report, reading=low)

    def _early_alert(self, report: Document) -> Alert | None:
        episode = self._early.follow(report)
        self._note["early"] = self._early.saved()
        if not episode or not self._config.alert_early:
            return None
        return self._headline_alert(AlertKind.EARLY, episode, report, reading=report["forecast"])

    def _headline_alert(self, kind: AlertKind, episode: str, report: Document, reading: Document) -> Alert:
        line = headline(report, self._config.units)
        body = f"{line.detail} ({time_of_day(reading['time'])})"  # a phone may get it late
        return Alert(kind, episode, line.lead, body, reading["time"], reading["glucose"])

    def _no_forecast_alert(self, report: Document) -> Alert | None:
        is_only_replaying = report["replay"] and not report["issued"]
        if is_only_replaying or (report["forecast"] and report["forecast"]["values"]):
            self._last_forecast = clock.Uptime(**report["issued"]) if report["issued"] else None
            self._note.pop("silence", None)
            self._note.pop("silent_since", None)
            return None
        limit_min = self._config.no_forecast_after
        if self._silent_for_s(report) < limit_min * MINUTE or not self._config.alert_no_forecast:
            return None
        body = f"{why_no_forecast(report)} glucast may miss a low."
        if report["low"]:
            body += " A low warning stands."
        return Alert(AlertKind.NO_FORECAST, self._note["silence"], f"NO FORECAST for {limit_min} min or more", body)

    def _silent_for_s(self, report: Document) -> int:
        """Give the time since the last forecast, and begin a spell with none unless the note has one."""
        with suppress(KeyError, TypeError):
            if self._note["silence"]:
                return clock.seconds_since(clock.Uptime(*self._note["silent_since"]))
        now = clock.uptime()
        last = self._last_forecast or (clock.Uptime(**report["issued"]) if report["issued"] else now)
        silent_s = min(clock.seconds_since(last), self._config.no_forecast_after * MINUTE - _STARTING_S)
        self._note["silence"] = f"{now.boot}/{now.seconds}"
        self._note["silent_since"] = [now.boot, now.seconds - silent_s]
        return silent_s

    def _is_quiet(self, report: Document) -> bool:
        """By a clock that is in doubt, no hour is known to be quiet."""
        readings_dispute_clock = report["stale"] and report["low"] and report["low"]["live"]
        if not self._quiet_hours or "clock" in report["problems"] or readings_dispute_clock:
            return False
        forecast = last_forecast(report)
        zone = datetime.fromisoformat(forecast["time"]).tzinfo if forecast else None
        return self._quiet_hours.covers(datetime.fromtimestamp(clock.now(), zone).time())
