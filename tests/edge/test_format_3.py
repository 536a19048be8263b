"""`format_3.db` is never written again: every release must go on reading it. Older stores are upgraded to its format.

Its daemon took three hours of history in one batch, with one low.
"""

import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from rigs import play

from builders import START, readings
from glucast import read_trace
from glucast.formats.store_format import Damaged, LogEntry, open_to_read, readable_entries
from glucast_edge.daemon import Daemon
from glucast_edge.status.thresholds import read_table
from glucast_edge.storage.store import Store

KILLED_WRITE = """
import os, pathlib, sys
from glucast_edge.storage.store import Store

store = Store(pathlib.Path(sys.argv[1]))
store._database.set_trace_callback(lambda statement: sys.argv[2] in statement and os.kill(os.getpid(), 9))
store.append(list(store.entries())[:1])
"""


@pytest.fixture
def stored(config):
    config.state.mkdir()
    return lambda version: shutil.copy(Path(__file__).with_name(f"format_{version}.db"), config.state / "store.db")


def contents(path):
    """The format, the columns of each table, and the log."""
    with closing(open_to_read(path)) as database:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        tables = [name for (name,) in database.execute("SELECT name FROM sqlite_master")]
        columns = {name: database.execute(f"PRAGMA table_info({name})").fetchall() for name in tables}
        return version, columns, list(readable_entries(database))


def test_it_is_read_whole(config, stored):
    trace = read_trace(stored(3))
    assert (len(trace.events), trace.notes) == (39, ())
    table = read_table(config.state)
    assert (table["lows"], [row["median_lead_min"] for row in table["rows"]]) == (1, [15, 15, 15, 10, 10, None])


def test_a_daemon_goes_on_from_it_with_the_bundled_model_of_today(config, stored, wall_clock):
    wall_clock(START + 195 * 60)
    stored(3)
    with Daemon(replace(config, model=None)) as daemon:
        assert play(daemon, readings(195, from_min=195))[0].low_probability_120 is not None
        daemon.live.maintain(400)
        assert not daemon.health.problems


@pytest.mark.parametrize("version", [1, 2, 3])
def test_reading_changes_no_store(config, stored, version):
    path = stored(version)
    before = path.read_bytes()
    read_trace(path)
    assert bool(read_table(config.state)["rows"]) == (version == 3)
    with closing(Store(path)) as store:
        store.open()
        store.check()
        assert bool(store.records(0)) == (version == 2)
    assert path.read_bytes() == before


def test_the_records_of_format_2_are_checked_before_its_upgrade(stored):
    path = stored(2)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE records SET author = 'another'")
    with closing(Store(path)) as store:
        store.open()
        with pytest.raises(Damaged, match="a record does not match"):
            store.check()


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("statement", ["ALTER TABLE", "user_version =", "COMMIT", "INSERT"])
def test_an_upgrade_is_all_or_nothing_under_a_kill(config, stored, tmp_path, version, statement):
    path = stored(version)
    before = contents(path)
    _, _, old_entries = before
    killed = subprocess.run([sys.executable, "-c", KILLED_WRITE, path, statement], check=False)
    assert killed.returncode == -signal.SIGKILL
    entry = LogEntry("serial", readings(0)[0], "ok", low_probability=0.25)
    with closing(Store(tmp_path / "new.db")) as new:
        new.append([entry])
    _, new_columns, _ = contents(new.path)
    assert contents(path) == ((3, new_columns, old_entries) if statement == "INSERT" else before)

    with closing(Store(path)) as store:
        store.append([entry])
        store.check()
    assert contents(path) == (3, new_columns, [*old_entries, entry])
