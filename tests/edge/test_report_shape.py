"""A forecast.json of the wrong shape gives an error that names it, and never a traceback."""

import json
from contextlib import suppress

from glucast import GlucastError
from glucast_edge.page.rendering import render
from glucast_edge.status import report, summary, terminal

WRONG = (None, True, -1, 1e308, float("nan"), "", "0001-01-01T00:00:00+05:00", [], [None], [100], {}, {"a": 1})


def variants(value):
    """Yield a JSON value with each of its parts in turn replaced, and with each key left out."""
    yield from WRONG
    if isinstance(value, dict):
        for key, part in value.items():
            yield {other: item for other, item in value.items() if other != key}
            yield from ({**value, key: variant} for variant in variants(part))


def test_whatever_is_read_can_be_shown(alerting):
    state = alerting.start(port="port").settle().live(90, 75, 66).config.state
    alerting.take(alerting.minute, "suspend", 0)
    path = state / "forecast.json"
    shown = 0
    for variant in variants(json.loads(path.read_text())):
        path.write_text(json.dumps(variant))
        with suppress(GlucastError):
            status = summary.gather_present(state, 1)
            terminal.forecast_lines(status, "mg/dL")
            terminal.health_lines(status)
            render(status, None, None, "mg/dL")
            shown += 1
    assert shown > 50


def test_status_names_the_file(alerting, cli):
    state = alerting.start().settle().config.state
    for text in (json.dumps({**report.read(state), "sources": []}), "[" * 100_000):
        (state / "forecast.json").write_text(text)
        result = cli("status", "--state", state)
        assert (result.exit_code, "forecast.json is damaged" in result.stderr) == (2, True)
