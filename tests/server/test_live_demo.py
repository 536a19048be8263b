"""`glucast demo --live`."""

import os
import re
import subprocess
import sys
import time

import psutil
import pytest
from serving import PATIENCE_S, Client

from glucast import Forecaster, Kind
from glucast.events import DAY, HOUR, LOW_MG_DL
from glucast_hil.live.story import LEAD_IN_S, choose_story
from waiting import until


def test_the_story_opens_calmly_after_a_meal_and_then_has_a_warning_and_a_low():
    events, start = choose_story(seed=0)
    assert [event for event in events if event.kind is Kind.CARBS and start - 2 * HOUR < event.time <= start]
    assert events[0].time < start - 6 * DAY
    forecasts = Forecaster().run(event for event in events if event.time <= start + LEAD_IN_S)
    *before, low = [forecast for forecast in forecasts if forecast.time >= start]
    assert low.glucose < LOW_MG_DL <= min(forecast.glucose for forecast in before)
    assert not before[0].low_warning
    assert before[-2].low_warning


def test_it_plays_on_a_marked_page_without_the_owners_settings_and_leaves_nothing(tmp_path):
    settings = tmp_path / "config" / "glucast" / "config.toml"
    settings.parent.mkdir(parents=True)
    settings.write_text("reading this would be an error")
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    # A day of history is enough here, and a week's would cost seconds.
    code = "from glucast_hil.live import story; story.HISTORY_S = 86400; import glucast_cli.__main__ as m; m.main()"
    words = [sys.executable, "-c", code, "demo", "--live", "--speed", "120", "--units", "mmol/L"]
    environment = {**os.environ, "TMPDIR": str(scratch)}
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, cwd=scratch, env=environment) as process:
        try:
            client = Client(int(re.match(r"Open http://127\.0\.0\.1:(\d+)/ ", process.stdout.readline())[1]))
            [daemon] = psutil.Process(process.pid).children()

            def status():
                time.sleep(0.5)  # to stay under the limit on requests
                return client.get("/forecast.json").json

            first = until(lambda: status()["forecast"])
            until(lambda: (status()["forecast"] or first)["time"] > first["time"])
            until(lambda: status()["accuracy"]["rmse"])
            assert status()["simulated"] is True
            assert status()["problems"] == {}
            html = client.get().text
            assert "<title>SIMULATED" in html
            assert html.index("SIMULATED PERSON") < html.index('<div id="page"')
            assert re.search(r'id="glucose">\d+\.\d<', html)
            assert list(scratch.iterdir())
        finally:
            process.terminate()
        assert process.wait(PATIENCE_S) == 0
    assert not daemon.is_running()
    assert list(scratch.iterdir()) == []
    assert not (tmp_path / "home-state").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--live", "--json"], "--json does not go with --live"),
        (["--live", "-o", "report.html"], "--report does not go with --live"),
        (["--speed", "30"], "--speed needs --live"),
        (["--live", "--listen", "nonsense"], "--listen must be HOST:PORT"),
    ],
)
def test_flags_that_cannot_be_followed_are_refused(cli, flags, cause):
    result = cli("demo", *flags)
    assert result.exit_code == 2
    assert cause in result.stderr
