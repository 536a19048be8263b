"""All that `glucast status` knows, as the document that `--json` prints. It needs no running daemon."""

from __future__ import annotations

from pathlib import Path

from glucast.errors import GlucastError
from glucast.events import HOUR
from glucast_edge import clock
from glucast_edge.status import accuracy, diagnosis, report
from glucast_edge.status.headline import standing_low
from glucast_edge.status.report import Document
from glucast_edge.status.snooze import active_snooze
from glucast_edge.storage import layout

RECENT_S = 2 * HOUR  # of readings before the forecast


def gather(state: Path, days: int) -> Document:
    """Read a state folder.

    Args:
        state: The folder.
        days: How many days of forecasts to score.

    Returns:
        forecast.json's document, with `running`, `next_step`, `snooze`, `source_ages_s`, the recent `readings` and
        `accuracy` added. Its `problems` also hold those that the daemon cannot report.

    Raises:
        GlucastError: If forecast.json cannot be read. A store that cannot be read is only one of the `problems`.
    """
    status = gather_present(state, days)
    until = reading_time(status)
    if until is None:
        return status
    try:
        past = accuracy.read_past(layout.store_path(state), until, days)
    except GlucastError as error:
        status["problems"]["accuracy"] = str(error)
        return status
    status["readings"] = describe_readings(past.readings, until)
    status["accuracy"]["rmse"] = accuracy.score(past)
    return status


def gather_present(state: Path, days: int) -> Document:
    """Give what `gather` does, but with no `readings` and no scores. It does not open the store, so it costs little."""
    status = _read_report(state)
    status["running"] = layout.is_running(state)
    if not status["running"]:
        status["problems"].pop("clock", None)  # it may have been set since
    status["problems"].update(diagnosis.find_problems(state, status))
    status["next_step"] = diagnosis.next_step(state, status)
    status["snooze"] = active_snooze(state, standing_low(status))
    status["source_ages_s"] = {name: _ages_s(times) for name, times in status["sources"].items()}
    status["readings"] = []
    status["accuracy"] = {"days": days, "rmse": []}
    return status


def reading_time(status: Document) -> int | None:
    """Give the time of the last forecast's reading, current or not, or None if there has been none."""
    forecast = report.last_forecast(status)
    return report.parse_time(forecast["time"]) if forecast else None


def read_recent_readings(store: Path, until: int) -> dict[int, float]:
    """Read only the readings that a status shows, in mg/dL by their time, or raise `GlucastError`."""
    return accuracy.read_newest_readings(store, until - RECENT_S, until)


def describe_readings(readings: dict[int, float], until: int) -> list[Document]:
    """Give a status's `readings`, whose ages count from the time `until`."""
    recent = [time for time in sorted(readings) if 0 <= until - time <= RECENT_S]
    return [{"age_s": until - time, "glucose": readings[time]} for time in recent]


def is_current(status: Document) -> bool:
    """Tell whether a status has a forecast that is neither stale nor refused."""
    return bool(status["forecast"] and status["forecast"]["values"])


def _read_report(state: Path) -> Document:
    try:
        return report.read(state)
    except GlucastError as error:
        if isinstance(error.__cause__, OSError):
            raise GlucastError(diagnosis.explain_no_report(state, error.__cause__)) from error
        raise


def _ages_s(times: dict[str, str]) -> dict[str, int]:
    return {subject: clock.now() - report.parse_time(time) for subject, time in times.items()}
