"""The benchmark, end to end with tiny models on simulated people, and its parts."""

import json
import re
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from glucast import Forecaster, Kind, load_bundle
from glucast.errors import GlucastError
from glucast.events import DAY, HOUR
from glucast.model.loaded_model import LoadedModel
from glucast.readings import Readings
from glucast_evaluate.evaluation import evaluate_forecasts
from glucast_evaluate.protocol import benchmark, outside
from glucast_hil.simulator.person import simulate
from glucast_train import chosen
from glucast_train.bundled_model import cohort, rebuild
from glucast_train.bundled_model.benchmark import folds, peers, probes, scoring, trials
from glucast_train.bundled_model.benchmark.batched import BatchedModel
from glucast_train.bundled_model.commands import commands
from glucast_train.options import TrainingOptions
from glucast_train.pipeline import train

RELEASED = Path(__file__).parents[1] / "released" / "format_1" / "glucast.glucast"
INSIDERS = ("1", "2")
OUTSIDERS = ("P03", "914")


@cache
def read_person(data, name):
    trace = simulate(2, seed=(*INSIDERS, *OUTSIDERS).index(name))
    kinds = (Kind.GLUCOSE,) if name in OUTSIDERS else (Kind.GLUCOSE, Kind.BOLUS, Kind.CARBS)
    return replace(trace, person=name, events=tuple(event for event in trace.events if event.kind in kinds))


def shrink(patch):
    """Put four simulated people in the place of the data sets, and make every model tiny."""
    for module in (benchmark, outside):
        patch(module, "read_person", read_person)
    patch(outside, "PEOPLE", {outside.BRIST1D: OUTSIDERS[:1], outside.DUTCH: OUTSIDERS[1:]})
    patch(outside, "EVERYONE", OUTSIDERS)
    patch(outside, "WITH_5_MINUTE_SENSORS", OUTSIDERS[:1])
    patch(outside, "_UNSCORED_S", 6 * HOUR)
    patch(outside, "_TEST_S", DAY)
    patch(cohort, "THE_21", INSIDERS)
    patch(cohort, "UNSCORED", ())
    patch(cohort, "MEMBERS", (*INSIDERS, *OUTSIDERS))
    patch(folds, "FOLDS", 2)
    patch(probes, "_SETTLING_S", 0)
    patch(probes, "_TIMED_ROUNDS", 1)
    patch(rebuild, "OPTIONS", TrainingOptions(tiny=True, settings={"library": "autograd"}))


def test_each_person_is_scored_by_a_model_that_never_saw_them_and_a_second_run_goes_on(cli, tmp_path, monkeypatch):
    pytest.importorskip("xgboost")
    shrink(monkeypatch.setattr)
    monkeypatch.setattr(peers, "PEERS", {"xgboost": {**peers.PEERS["xgboost"], "rounds": 3}})
    for module in (cohort, folds, trials):
        monkeypatch.setattr(module, "map_in_processes", lambda function, items, advance: list(map(function, items)))

    def run(*flags):
        words = ["benchmark", tmp_path, "--cache", tmp_path, "--against", RELEASED, *flags]
        return CliRunner().invoke(commands, list(map(str, words)), catch_exceptions=False).stdout

    cli("simulate", "--days", 3, "-o", tmp_path / "simulated.csv")
    report = re.sub(" +", " ", run("--full", "--simulated", tmp_path / "simulated.csv"))
    monkeypatch.delattr(scoring, "score_span")
    monkeypatch.delattr(rebuild, "train_like_bundled")
    monkeypatch.delattr(peers, "train")
    figures = json.loads(run("--json"))

    for name, scores in {**figures[trials.NEW], **figures[trials.OUTSIDE]}.items():
        seen = {span.person for span in load_bundle(scores["bundle"]).trained_on}
        assert len(seen) == 2
        assert name not in seen
    for model in ("glucast", "xgboost"):
        bundle = load_bundle(figures[trials.on_equal_terms(model, is_outside=True)]["914"]["bundle"])
        assert tuple(span.person for span in bundle.trained_on) == INSIDERS
    new, old = (figures[trial]["914"]["horizons"]["30"] for trial in (trials.OUTSIDE, trials.OUTSIDE_AGAINST))
    assert f"| Dutch adolescents, unseen: ratio at 30 / 60 min | 1% lower | {new['ratio']:.3f} / " in report
    assert f"| {100 * (new['model']['rmse'] / old['model']['rmse'] - 1):+.2f}% (" in report
    assert {"personalised", "new person, personalised", "new person, 15-minute CGM"} < figures.keys()
    assert "xgboost hit its cap" in report
    assert "This person is simulated" in report

    # Another threshold needs no new fit, but its scores are not the cached ones.
    monkeypatch.setitem(chosen.WARNING, "low_threshold", 0.77)
    trials._load.cache_clear()
    with pytest.raises(AttributeError, match="score_span"):
        run("--json")


def test_a_simulated_trace_that_is_too_short_is_refused_before_any_training(cli, tmp_path):
    cli("simulate", "--days", 1, "-o", tmp_path / "short.csv")
    words = ["benchmark", str(tmp_path), "--simulated", str(tmp_path / "short.csv")]
    with pytest.raises(GlucastError, match="under 2 days"):
        CliRunner().invoke(commands, words, catch_exceptions=False)


def test_the_folds_spread_each_kind_of_person_evenly():
    dealt = folds.deal_folds()
    assert Counter(name for fold in dealt for name in fold) == Counter([*cohort.THE_21, *outside.EVERYONE])
    for group in (cohort.THE_21, outside.WITH_5_MINUTE_SENSORS, *outside.PEOPLE.values()):
        counts = [len(set(fold) & set(group)) for fold in dealt]
        assert max(counts) - min(counts) <= 1


def test_other_constants_of_the_net_need_other_folds(monkeypatch):
    before = folds.training_checksum()
    monkeypatch.setitem(chosen.NET, "dropout_rate", 0.77)
    assert folds.training_checksum() != before


def test_a_replayed_threshold_warns_as_a_forecaster_with_it_does(simulated):
    start = simulated.events[0].time
    # Two hours in every eight are missing, so that refusals and the trend have a part.
    events = [each for each in simulated.events if each.time < start + 3 * DAY and (each.time - start) // HOUR % 8 < 6]
    lowered = tuple(replace(each, value=max(each.value - 35, 40)) if each.is_reading else each for each in events)
    trace = replace(simulated, events=lowered)
    model = LoadedModel(load_bundle())
    result = scoring.score_span(model, scoring.Span(trace, start))
    assert result.by_threshold[result.threshold] == result.scores.lows["model"]
    eager = evaluate_forecasts(Forecaster(model, low_threshold=0.1).run(lowered), trace).scores.lows["model"]
    assert result.by_threshold[0.1] == eager != result.by_threshold[0.6]


def test_a_rule_is_held_for_half_an_hour():
    readings = Readings(300 * np.arange(10), np.full(10, 100.0))
    assert scoring.hold(readings, np.arange(10) == 1).tolist() == [False] + [True] * 6 + [False] * 3


@pytest.mark.parametrize(("peer", "library"), [("stacked-lstm", "tensorflow"), ("xgboost", "xgboost")])
def test_a_batched_peer_gives_the_forecasts_of_a_plain_one(peer, library):
    pytest.importorskip(library)
    trace = read_person(None, "1")
    model = LoadedModel(train([trace], TrainingOptions(peer, tiny=True, settings={"features": "on-board"})))
    events = trace.events[:150]
    plain = list(Forecaster(model).run(events))
    batched = list(Forecaster(BatchedModel(model, events)).run(events))
    assert [each.status for each in batched] == [each.status for each in plain]
    assert batched[-1].p10 == pytest.approx(plain[-1].p10, abs=0.02)
    assert batched[-1].low_probability_120 == pytest.approx(plain[-1].low_probability_120, abs=2e-4)


def test_the_probes_give_a_fall_and_a_dose(simulated):
    model = LoadedModel(load_bundle())
    after_gap = probes.fall_forecasts(model, after_gap=True)
    assert len(after_gap) == 3
    assert after_gap != probes.fall_forecasts(model, after_gap=False)

    events = [each for each in simulated.events if each.time < simulated.events[0].time + 5 * DAY]
    undosed = {answer.time: answer for answer in Forecaster(model).run(events)}
    answers = probes.overdose_answers(model, events)
    assert answers
    for answer in answers:
        assert answer.iob > undosed[answer.time].iob + 10
        assert answer.low_probability_120 > undosed[answer.time].low_probability_120
    assert probes.overdose_answers(model, [each for each in events[:1500] if each.kind is not Kind.CARBS]) == []
