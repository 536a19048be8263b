"""`python broken_follower.py BUG -m MODULE ...` stands in for Python, with one bug put into a daemon beside a loop."""

import os
import runpy
import sys
from dataclasses import replace

from glucast import Forecaster, Kind
from glucast_edge.status import report


def _change_documents(change):
    document = report.build_document

    def changed(*given, **named):
        made = document(*given, **named)
        change(made, made["forecast"] or {})
        return made

    report.build_document = changed


def _at_lows(action):
    def act_if_low(document, forecast):
        if forecast and forecast["glucose"] < 70:
            action(document)

    _change_documents(act_if_low)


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
    _at_lows(lambda document: document.update(forecast=None))


def crashes_at_a_low():
    _at_lows(lambda document: os._exit(7))


if __name__ == "__main__":
    globals()[sys.argv[1]]()
    del sys.argv[:3]
    runpy.run_module(sys.argv[0], run_name="__main__")
