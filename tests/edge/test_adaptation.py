"""What the bundled model learns on the rig, and the settings that steer it."""

import io
import shutil
import signal
from contextlib import ExitStack
from dataclasses import replace

import pytest
from rigs import Device, day, offline, play, until

from builders import event
from glucast import Forecast, Forecaster, Status, Trace
from glucast.events import DAY
from glucast.formats.forecast_csv import write_forecasts
from glucast.formats.trace_writers import write_events
from glucast.readers.native.store import read_store
from glucast_edge.daemon import Daemon


@pytest.fixture
def config(config):
    return replace(config, model=None)


def test_it_outlasts_stops_kills_reloads_and_retention(config, cli, tmp_path):
    events = day(9 * 1440)
    forecasts = []
    with ExitStack() as running:
        for count, first in enumerate(range(0, len(events), 333)):
            if count % 2:  # a kill leaves the files as they are
                config = replace(config, state=shutil.copytree(config.state, tmp_path / str(count)))
            running.close()
            daemon = running.enter_context(Daemon(config, durable=False))
            forecasts += play(daemon, events[first : first + 150])
            daemon.live.maintain(7)
            if count % 3 == 0:
                daemon.swap_model(config)
            forecasts += play(daemon, events[first + 150 : first + 333])
    with (tmp_path / "all.csv").open("w") as file:
        write_events(Trace(tuple(events)), file)
    assert cli("forecast", tmp_path / "all.csv", "-o", tmp_path / "offline.csv").exit_code == 0
    written = io.StringIO()
    write_forecasts(forecasts, written, 120)
    assert written.getvalue().splitlines() == (tmp_path / "offline.csv").read_text().splitlines()
    kept = read_store(config.state).events
    assert kept[0].time > events[0].time + DAY
    assert offline(config, kept)[-1].values != forecasts[-1].values  # so it was the snapshot that remembered


def test_the_csv_ends_with_every_probability_and_keeps_the_released_columns_in_place():
    written = io.StringIO()
    forecast = Forecast(0, 0, 90, Status.OK, 1, 2, (88,), (80,), (95,), 0.2, False, 0.6, 0.01)
    write_forecasts([forecast], written, 5)
    header, row = written.getvalue().splitlines()
    assert header.endswith(
        ",forecast_5,p10_5,p90_5,low_probability,low_warning,low_probability_120,very_low_probability"
    )
    assert row.endswith(",88,80,95,0.2,0,0.6,0.01")


def test_a_reload_switches_it_off_and_keeps_what_was_learned(config, start, cable, tmp_path):
    events = day(900)
    device = Device(cable)
    settings = tmp_path / "rig.toml"
    settings.write_text("adapt = true")
    daemon = start("--port", cable.path, "--config", settings)
    device.play(events[:110])
    settings.write_text("adapt = false")
    daemon.process.send_signal(signal.SIGHUP)
    until(lambda: "adaptation off" in daemon.log)
    frozen = Forecaster()
    list(frozen.run(events[:110]))
    frozen.adapt = False
    forecasts = device.play(events[110:])
    assert forecasts == list(frozen.run(events[110:]))
    assert forecasts[-1] not in (offline(config, events)[-1], list(Forecaster(adapt=False).run(events))[-1])


def test_flags_set_the_threshold_and_switch_it_off_over_the_file(config, start, cable, cli, tmp_path):
    falling = [event(minute, "glucose", 160 - minute) for minute in range(0, 90, 5)]
    (tmp_path / "rig.toml").write_text("adapt = true\nlow_threshold = 0.99")
    start("--port", cable.path, "--config", tmp_path / "rig.toml", "--no-adapt", "--low-threshold", 0.01)
    forecasts = Device(cable).play(falling)
    assert forecasts == list(Forecaster(adapt=False, low_threshold=0.01).run(falling))
    usual = Forecaster(adapt=False).run(falling)
    assert sum(bool(each.low_warning) for each in forecasts) > sum(bool(each.low_warning) for each in usual)
    assert "adaptation off, low threshold 0.01" in cli("status", "--state", config.state).stdout
