"""The search for the constants, and that the code uses what it chose."""

import json
from dataclasses import fields, replace

import numpy as np
import pytest

from builders import START
from glucast import Forecaster, GlucastError, load_bundle
from glucast.features.tracker import FeatureRows, feature_rows
from glucast.model.adaptation import Tuning
from glucast.readings import Readings
from glucast.state import trend
from glucast_edge.low import urgent
from glucast_evaluate.protocol.targets import real_readings
from glucast_train import chosen
from glucast_train.bundled_model import cohort
from glucast_train.bundled_model.search import plan, run, trials
from glucast_train.bundled_model.search.replay import Replayed, replay
from glucast_train.bundled_model.search.thresholds import choose_thresholds, choose_trends
from glucast_train.options import TrainingOptions

BUNDLE = load_bundle()


def test_the_bundled_model_and_the_trends_have_what_the_search_chose():
    assert {name: BUNDLE.settings[name] for name in chosen.NET} == chosen.NET
    assert BUNDLE.adaptation["tuning"] == chosen.TUNING
    assert {name: BUNDLE.adaptation[name] for name in chosen.WARNING} == chosen.WARNING
    trends = json.loads(chosen.CHOSEN_FILE.read_text())["trend"]
    assert trends == {"warning_ahead_min": trend.AHEAD_MIN, "urgent_ahead_min": urgent.TREND_AHEAD_MIN}


def test_every_constant_is_one_of_its_candidates():
    assert plan.TUNING.keys() == {field.name for field in fields(Tuning)}
    for candidates, values in ((plan.NET, chosen.NET), (plan.TUNING, chosen.TUNING)):
        assert candidates.keys() == values.keys()
        assert [name for name, value in values.items() if value not in candidates[name]] == []


@pytest.mark.parametrize(
    ("cost", "expected"),
    [
        (lambda a, b: 0.001 * a, {"a": 2, "b": 0}),
        (lambda a, b: abs(a - 3) - b, {"a": 3, "b": 1}),
        (lambda a, b: -a - 0.5 * b, {"a": 4, "b": 1}),
        (lambda a, b: -a - 0.5 * b + 9 * b * (a > 2), {"a": 4, "b": 0}),
    ],
    ids=["too little gain", "both gain", "the better of two", "worse together"],
)
def test_a_change_is_kept_only_if_it_gains(cost, expected):
    candidates = {"a": (2, 1, 3, 4), "b": (0, 1)}
    assert run.choose(candidates, lambda many: [cost(**each) for each in many], 0.01, lambda line: None) == expected


def test_the_replay_is_what_a_forecaster_says(short):
    rows = feature_rows(short.events, BUNDLE.recipe, BUNDLE.curve)
    replayed = replay(BUNDLE, rows, real_readings(short))
    last = list(Forecaster(BUNDLE).run(short.events))[-1]
    at_60 = last.glucose + replayed.curves[-1, :, BUNDLE.output_min.index(60)]
    assert at_60 == pytest.approx([last.values[11], last.p10[11], last.p90[11]], abs=0.02)
    risks = [last.low_probability, last.low_probability_120, last.very_low_probability]
    assert replayed.probabilities[-1] == pytest.approx(risks, abs=1e-4)


def falls(probabilities):
    """Make a person who falls to 50 mg/dL by 1 mg/dL a minute, once for each probability, stated from 85 down."""
    one_fall = np.concatenate([np.full(24, 120), np.arange(120, 45, -5), np.full(3, 50), np.full(24, 120)])
    glucose = np.tile(one_fall, len(probabilities)).astype(float)
    times = START + 300 * np.arange(len(glucose))
    stated = np.repeat(probabilities, len(one_fall)) * (glucose <= 85)
    projected = glucose + 3 * np.minimum(np.diff(glucose, prepend=120), 0)
    rows = FeatureRows(times, glucose, projected, features=np.empty((len(times), 0)))
    return Replayed(rows, Readings(times, glucose), np.empty(0), np.column_stack([stated, stated, stated / 2]))


def test_a_threshold_is_the_highest_that_catches_enough_lows():
    people = [falls([0.9, 0.5, 0.4, 0.3, 0.22, 0.1])]
    assert choose_thresholds(people, print) == {"low_threshold": 0.22, "very_low_threshold": 0.11}
    assert choose_trends(people, print) == {"warning_ahead_min": 10, "urgent_ahead_min": 5}
    with pytest.raises(GlucastError, match="no low_threshold catches 82%"):
        choose_thresholds([falls([0.9, 0, 0])], print)


def test_a_trial_is_scored_on_people_whom_it_never_saw_and_is_kept(short, tmp_path, monkeypatch):
    monkeypatch.setattr(cohort, "MEMBERS", ("a", "b"))
    monkeypatch.setattr(cohort, "read_member", lambda data, name: (replace(short, person=name), 2))
    monkeypatch.setattr(trials, "OPTIONS", TrainingOptions(tiny=True))
    search = trials.Trials(tmp_path, tmp_path)
    trial = trials.Trial({**chosen.NET, "epochs": 1, "width": 0.1, "overdose_weight": 0}, chosen.TUNING)
    cost = search.cost(trial)
    (net,) = tmp_path.glob("search-*/*.glucast")
    assert [span.person for span in load_bundle(net).trained_on] == ["b"]
    assert list(search.replay_left_out(trial)) == ["a"]
    assert search.cost(trial._replace(tuning={**chosen.TUNING, "ridge": 1})) != cost
    monkeypatch.setattr(trials, "replay", None)
    assert search.cost(trial) == cost
