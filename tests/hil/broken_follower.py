"""`python broken_follower.py BUG -m MODULE ...` stands in for Python, with one bug put into a daemon beside a loop."""

import os
import runpy
import sys
from dataclasses import replace

from glucast import Forecaster, Kind
from glucast_edge.status import report


def _change_documents(change):
    document = report.document

    def changed(*given, **named):
        made = document(*given, **named)
        change(made, made["forecast"] or {})
        return made

    report.document = changed


def _change_events(change):
    feed = Forecaster.feed
    Forecaster.feed = lambda forecaster, event: feed(forecaster, change(event))


def doubles_boluses():
    _change_events(lambda event: replace(event, value=2 * event.value) if event.kind is Kind.BOLUS else event)


def halves_meals():
    _change_events(lambda event: replace(event, value=event.value / 2) if event.kind is Kind.CARBS else event)


def never_warns():
    _change_documents(lambda document, forecast: forecast.update(low_warning=False))


def always_cautions():
    _change_documents(lambda document, forecast: forecast.update(status="stale_pump"))


def never_cautions():
    _change_documents(lambda document, forecast: forecast.update(status="ok"))


def never_shows_a_suspend():
    _change_documents(lambda document, forecast: document.update(pump_suspended=False))


def hides_lows():
    _change_documents(lambda document, forecast: forecast.get("glucose", 99) < 70 and document.update(forecast=None))


def crashes_at_a_low():
    _change_documents(lambda document, forecast: forecast.get("glucose", 99) < 70 and os._exit(7))


if __name__ == "__main__":
    globals()[sys.argv[1]]()
    del sys.argv[:3]
    runpy.run_module(sys.argv[0], run_name="__main__")
