import json
import os
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from builders import START, event, readings
from evaluate.cases import foresee
from glucast import GlucastError, Trace
from glucast.state.history import History
from glucast_evaluate.evaluation import evaluate_forecasts
from glucast_evaluate.peers import oref0
from glucast_evaluate.peers.oref0 import node
from glucast_evaluate.peers.oref0.inputs import Oref0Settings, request
from glucast_evaluate.protocol.basal import delivered_rates
from glucast_evaluate.report import score_tables
from glucast_evaluate.report.units import MG_DL
from glucast_evaluate.summary import summarise

FROM_MIN = 2 * 1440 + 5
FROM = START + 60 * FROM_MIN
DAYS = [
    event(1440 * day + minute, *what)
    for day in range(3)
    for minute, *what in ((0, "basal", 1), (360, "basal", 2), (720, "basal", 1), (20, "bolus", 6), (20, "carbs", 60))
]
TRACE = Trace((*DAYS, *readings(FROM_MIN + 180), event(FROM_MIN + 10, "temp_basal", 0, 70)))


def test_delivered_basal_follows_temps_and_suspends_for_longer_than_a_history_holds():
    temps = [event(minute, "temp_basal", 2, 1) for minute in range(2, 2000, 2)]
    rates = delivered_rates([event(1, "basal", 1), event(2001, "suspend"), *temps], START, 2002)
    np.testing.assert_array_equal(rates, [np.nan, *[1, 2] * 999, 1, 1, 0])


def test_settings_come_from_the_daily_dose_before_the_span():
    settings = Oref0Settings.estimate(Trace((*TRACE.events, event(FROM_MIN, "bolus", 50))), FROM)
    assert settings.basal_u_per_h == (1,) * 6 + (2,) * 6 + (1,) * 12
    assert (settings.sensitivity_mg_dl_per_u, settings.carb_ratio_g_per_u) == pytest.approx((1800 / 36, 500 / 36))


def test_settings_need_insulin():
    with pytest.raises(GlucastError, match="need earlier insulin"):
        Oref0Settings.estimate(Trace(tuple(readings(FROM_MIN))), FROM)


def test_curves_are_those_of_oref0s_own_commands(oref0_cache, tmp_path):
    time = FROM + 3600
    history = History()
    known = [one for one in TRACE.events if one.time <= time]
    for one in known:
        history.add(one)
    files = request(history, known[-1], Oref0Settings.estimate(TRACE, FROM))
    files.update(basal=files["profile"]["basalprofile"], temp={"rate": 0, "duration": 0, "temp": "absolute"})
    for name, content in files.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(content))
    for output, script, inputs, flags in (
        ("iob", "calculate-iob", "history profile clock", ()),
        ("meal", "meal", "history profile clock glucose basal carbs", ()),
        (
            "advice",
            "determine-basal",
            "iob temp glucose profile",
            ("--meal", "meal.json", "--currentTime", time * 1000),
        ),
    ):
        words = [
            node.ensure_installed(oref0_cache) / f"bin/oref0-{script}.js",
            *(f"{n}.json" for n in inputs.split()),
            *flags,
        ]
        settings = {**os.environ, "TZ": "UTC"}
        done = subprocess.run(["node", *map(str, words)], cwd=tmp_path, env=settings, capture_output=True, timeout=120)
        (tmp_path / f"{output}.json").write_bytes(done.stdout)
    expected = json.loads((tmp_path / "advice.json").read_text())["predBGs"]
    assert "COB" in expected
    assert (
        oref0.run_loops(TRACE, Oref0Settings.estimate(TRACE, FROM), FROM, time + 1, 12, oref0_cache)[time]["curves"]
        == expected
    )


def test_curves_use_nothing_that_came_later_and_go_by_local_time(oref0_cache):
    late = event(FROM_MIN - 5, "bolus", 9, known_at=FROM + 7200)
    abroad = Trace(tuple(replace(one, time=one.time - 7200, utc_offset_min=120) for one in TRACE.events))
    here = oref0.predict_curves(Trace((*TRACE.events, late)), FROM, FROM + 7200, stride=6, cache=oref0_cache)
    there = oref0.predict_curves(abroad, FROM - 7200, FROM, stride=6, cache=oref0_cache)
    assert list(here) == [FROM + 1800 * count for count in range(4)]
    assert list(here.values()) == list(there.values())
    assert {len(curves[name]) for curves in here.values() for name in oref0.CURVES} == {47}


def test_both_are_scored_on_the_same_readings_and_a_refusal_is_persistence():
    trace = Trace(tuple(event(minute, "glucose", 100 + minute) for minute in range(0, 100, 5)))
    exact = dict.fromkeys(oref0.CURVES, range(105, 340, 5))
    at = oref0.add_scores(evaluate_forecasts(foresee(trace, 2), trace), {START: exact, START + 300: {}}).scores.oref0[
        30
    ]
    assert (at.points, at.refused) == (2, 1)
    assert [at.rmse[name] for name in ("model", "persistence", "main")] == pytest.approx((2, 30, (900 / 2) ** 0.5))


def test_over_people_the_model_is_held_against_oref0s_best_curve_only_where_both_were_scored():
    trace = Trace(tuple(event(minute, "glucose", 100 + minute) for minute in range(0, 100, 5)))
    people = [
        oref0.add_scores(evaluate_forecasts(foresee(trace, ours), trace), curves).scores
        for ours, curves in (
            (1, {START: dict.fromkeys(oref0.CURVES, range(109, 344, 5))}),
            (4, {START: {**dict.fromkeys(oref0.CURVES, range(125, 360, 5)), "UAM": range(113, 348, 5)}}),
            (50, {}),
        )
    ]
    summary = summarise(people)
    assert summary.intervals["ratio_to_oref0_60"] == pytest.approx((5 / 12, 1 / 4, 4 / 8))
    rows = score_tables.beside_oref0(summary, MG_DL).rows
    assert (rows[0][:2], rows[5]) == (["model", "2.50"], ["oref0, UAM", "6.00", "0.200", "6.00", "0.100"])


def test_without_node_the_message_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(node.Oref0Unavailable, match="apt install nodejs npm"):
        node.ensure_installed(tmp_path)
