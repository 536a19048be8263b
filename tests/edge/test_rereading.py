"""A source is read again at every loop. Whatever is spared then, the result is that of a first reading."""

import json
import os
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from myopenaps import GLUCOSE, PUMP, Folder
from rigs import day

from builders import START
from glucast import GlucastError
from glucast.readers.parsing.documents import parse_json
from glucast_edge.config import Config
from glucast_edge.json_text import JsonText
from glucast_edge.newest_first import count_added
from glucast_edge.sources import oref0_files
from glucast_edge.sources.oref0 import Oref0Source
from glucast_edge.sources.oref0_files import Oref0File

TRICKY = st.sampled_from(["", "}", "},{", '"}]', '[{"a": 1}', "\\", "é"])
VALUES = st.recursive(
    TRICKY | st.integers(0, 1), lambda inner: st.lists(inner) | st.dictionaries(TRICKY, inner), max_leaves=3
)
ROWS = st.lists(st.dictionaries(st.sampled_from("ab"), VALUES, max_size=2), max_size=4)


def outcome(parse):
    try:
        return parse()
    except GlucastError:
        return "refused"


@settings(derandomize=True, max_examples=300, deadline=None)
@given(ROWS, ROWS, ROWS, st.sampled_from([None, 2]), st.sampled_from(["whole", "cut", "wrapped", "twice"]), st.data())
def test_a_text_that_follows_another_parses_as_it_does_alone(added, kept, dropped, indent, damage, data):
    old = json.dumps(kept + dropped, indent=indent, ensure_ascii=False)
    new = json.dumps(added + kept, indent=indent, ensure_ascii=False)
    if damage == "cut":
        new = new[: data.draw(st.integers(0, len(new)))] + "]"
    elif damage == "wrapped":
        new = f'[{{"a": {new}'
    elif damage == "twice":
        new = f"{json.dumps(added)}\n{new}"
    text = JsonText("rows").followed_by(old.encode())
    assert outcome(lambda: text.followed_by(new.encode()).content) == outcome(lambda: parse_json(new, "rows"))


def test_the_rows_that_stay_are_not_parsed_again():
    old = JsonText("rows").followed_by(b'[{"n": 3}, {"n": 2}, {"n": 1}]')
    new = old.followed_by(b'[{"n": 4}, {"n": 3}, {"n": 2}]')
    assert new.content == [{"n": 4}, {"n": 3}, {"n": 2}]
    assert new.content[1] is old.content[0]


@pytest.mark.parametrize(
    ("new", "added"),
    [("cba", 0), ("edcba", 2), ("dc", 1), ("dca", None), ("cbaz", None), ("ba", None), ("", None)],
)
def test_only_new_items_in_front_count_as_added(new, added):
    assert count_added(list("cba"), list(new)) == added


def write_reading(path, mg_dl):
    path.write_text(f'[{{"sgv": {mg_dl}}}]')
    os.utime(path, (START, START))


def test_a_rewrite_of_the_same_size_and_date_is_seen_by_its_time_of_change(tmp_path, monkeypatch):
    monkeypatch.setattr(oref0_files, "_is_settled", lambda changed_ns: True)
    file = Oref0File(tmp_path / "glucose.json", list)
    write_reading(file.path, 100)
    file.refresh()
    changed_ns = file.path.stat().st_ctime_ns
    while file.path.stat().st_ctime_ns == changed_ns:
        write_reading(file.path, 101)
    file.refresh()
    assert file.content == [{"sgv": 101}]


def test_a_rewrite_within_one_tick_of_the_file_systems_clock_is_seen(tmp_path, monkeypatch):
    file = Oref0File(tmp_path / "glucose.json", list)
    write_reading(file.path, 100)
    about = file.path.stat()
    monkeypatch.setattr(os, "fstat", lambda descriptor: about)
    monkeypatch.setattr("time.time_ns", lambda: about.st_ctime_ns + 1000)
    file.refresh()
    write_reading(file.path, 101)
    file.refresh()
    assert file.content == [{"sgv": 101}]


def test_a_source_that_has_followed_the_folder_holds_what_a_new_one_reads(tmp_path, wall_clock):
    folder = Folder(tmp_path / "myopenaps")
    config = Config(oref0=folder.path)
    follower = Oref0Source(config)
    events = day(1800)
    for minute in range(1600, 1700, 5):
        wall_clock(START + minute * 60)
        if minute == 1650:
            del events[len(events) // 2 : len(events) // 2 + 20]
        folder.show(events, START + minute * 60)
        followed = follower.poll()
        fresh = Oref0Source(config).poll()
        assert followed.records
        assert (followed.readings, followed.records) == (fresh.readings, fresh.records)


def test_a_folder_that_is_missing_is_reported_at_once(tmp_path):
    folder = Folder(tmp_path / "myopenaps")
    folder.show(day(), START + 7200)
    source = Oref0Source(Config(oref0=folder.path))
    source.poll()
    assert source.problem is None
    shutil.rmtree(folder.path)
    source.poll()
    assert f"{folder.path} does not exist" in source.problem
    assert "--oref0" in source.problem


@pytest.mark.parametrize("name", [GLUCOSE, PUMP])
def test_a_file_that_is_forbidden_is_reported_at_once(tmp_path, monkeypatch, name):
    folder = Folder(tmp_path / "myopenaps")
    folder.show(day(), START + 7200)
    real_open = os.open

    def refusing_open(path, *arguments, **options):  # root may read anything
        if path == folder.path / name:
            raise PermissionError(13, "Permission denied")
        return real_open(path, *arguments, **options)

    monkeypatch.setattr(os, "open", refusing_open)
    source = Oref0Source(Config(oref0=folder.path))
    source.poll()
    assert f"may not read {folder.path / name}" in source.problem
    assert "glucast setup" in source.problem
