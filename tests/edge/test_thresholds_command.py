"""`glucast thresholds`, as the rig's owner meets it."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from unittest import mock

import pytest
from rigs import day, play

from glucast.formats.store_format import LogEntry
from glucast_edge import system_paths
from glucast_edge.config import Config
from glucast_edge.daemon import Daemon
from glucast_edge.status.thresholds import read_table
from glucast_hil.simulator.person import simulate


@pytest.fixture(scope="module")
def three_days(tmp_path_factory):
    state = tmp_path_factory.mktemp("three days")
    events = [replace(item, value=0.7 * item.value) if item.is_reading else item for item in simulate(3).events]
    with Daemon(Config(state=state, low_threshold=0.25), durable=False) as daemon:
        daemon.live.take_all(LogEntry("oref0", item) for item in events)
    return state


@pytest.fixture
def state(three_days, config):
    return shutil.copytree(three_days, config.state)


@pytest.fixture(autouse=True)
def unit(tmp_path, monkeypatch):
    monkeypatch.setattr(system_paths, "UNIT_FILE", tmp_path / "glucast.service")
    return system_paths.UNIT_FILE


@pytest.fixture(autouse=True)
def lower_priority():
    with mock.patch("glucast_edge.process.system.lower_priority") as lower_priority:
        yield lower_priority


def test_it_prints_the_table_with_the_row_in_use_and_the_way_to_change_it(cli, state, unit):
    table = read_table(state)
    (row,) = (row for row in table["rows"] if row["threshold"] == 0.25)
    result = cli("thresholds", "--state", state)
    assert (result.exit_code, result.stderr) == (0, "")
    (line,) = (line for line in result.stdout.splitlines() if "in use" in line)
    assert re.split(r"\s\s+", line) == [
        "0.25 in use",
        f"{row['caught']} of {table['lows']}",
        f"{row['median_lead_min']} min",
        *(f"{row[key]} ({row[key] / table['days'] * 7:.1f} a week)" for key in ("false_by_day", "false_by_night")),
    ]
    assert row["caught"] and row["false_by_day"] != row["false_by_night"]
    assert "too few days" in result.stdout
    assert max(map(len, result.stdout.splitlines())) <= 80
    assert "glucast setup" not in result.stdout
    unit.touch()
    assert cli("thresholds", "--state", state).stdout.endswith(" sudo glucast setup --low-threshold X\n")
    assert json.loads(cli("thresholds", "--state", state, "--days", 1, "--json").stdout) == read_table(state, 1)


@pytest.mark.parametrize(("enough_lows", "has_remark"), [(1, False), (100, True)])
def test_it_says_when_the_lows_are_too_few(cli, state, monkeypatch, enough_lows, has_remark):
    monkeypatch.setattr("glucast_edge.status.thresholds.ENOUGH_DAYS", 2)
    monkeypatch.setattr("glucast_edge.status.thresholds._ENOUGH_LOWS", enough_lows)
    assert re.findall(r"too few \w+", cli("thresholds", "--state", state).stdout) == ["too few lows"] * has_remark


@pytest.mark.parametrize(
    "as_before",
    [
        "ALTER TABLE events DROP COLUMN low_probability; PRAGMA user_version = 2",
        "UPDATE events SET low_probability = NULL WHERE id < (SELECT max(id) / 2 FROM events)",
    ],
)
def test_after_an_upgrade_the_model_gives_the_missing_probabilities(cli, state, lower_priority, as_before):
    expected = read_table(state)
    with closing(sqlite3.connect(state / "store.db")) as database:
        database.executescript(as_before)
    before = (state / "store.db").read_bytes()
    assert read_table(state)["days"] < 2
    result = cli("thresholds", "--state", state, "--json")
    assert json.loads(result.stdout) == expected
    assert "the bundled model is run" in " ".join(result.stderr.split())
    lower_priority.assert_called_once()
    assert (state / "store.db").read_bytes() == before


def test_a_model_with_no_probability_has_no_threshold(cli, config):
    with Daemon(replace(config, low_threshold=0.3)) as daemon:
        play(daemon, day())
    result = cli("thresholds", "--state", config.state)
    assert (result.exit_code, result.stderr) == (0, "")
    assert result.stdout.startswith("This model gives no probability")
    assert read_table(config.state)["in_use"] is None


def test_a_new_rig_is_told_to_wait(cli, config):
    with Daemon(replace(config, model=None)) as daemon:
        daemon.tick()
        result = cli("thresholds", "--state", config.state)
    assert (result.exit_code, result.stdout.startswith("There are too few readings")) == (0, True)


@pytest.mark.parametrize(("user", "words"), [(None, "no daemon has run"), ("looper", "-u looper glucast thresholds")])
def test_its_errors_are_those_of_status(cli, unit, user, words):
    if user:
        unit.write_text(f"[Service]\nUser={user}\n")
    result = cli("thresholds")
    assert (result.exit_code, words in result.stderr) == (2, True)
    assert result.stderr.replace("glucast thresholds", "glucast status") == cli("status").stderr
