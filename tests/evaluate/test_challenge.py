"""The challenge's rules, on invented people: the real files are under a data use agreement."""

from dataclasses import replace

import pytest

from builders import START, event, linear_bundle, readings
from evaluate.cases import foresee
from glucast import Forecast, Forecaster, Status, Trace
from glucast_evaluate.cohorts import find_cohorts
from glucast_evaluate.evaluation import evaluate, evaluate_forecasts
from glucast_evaluate.protocol import challenge
from glucast_evaluate.report import score_tables
from glucast_evaluate.summary import as_json

TEST_MIN = 300
TEST_START = START + 60 * TEST_MIN


def ohio(person, events):
    return Trace(tuple(events), person, "ohio", test_start=TEST_START)


def with_test_readings(person, count):
    return ohio(person, readings(TEST_MIN + 5 * (count - 1)))


def scored(trace, forecasts):
    return evaluate_forecasts(forecasts, trace, TEST_START)


@pytest.mark.parametrize(("person", "points"), [("540", 88), ("559", 100)])
def test_the_first_twelve_readings_count_only_in_the_2018_cohort(person, points):
    one = evaluate(Forecaster(linear_bundle()), with_test_readings(person, 100))
    assert [(at.points, at.refused) for at in one.scores.horizons.values()] == [(points, 0)] * 2
    assert sum(one.scores.statuses.values()) == 100


def test_every_reading_after_a_gap_is_predicted_from_before_the_gap():
    trace = ohio("559", [*readings(295), event(340, "glucose", 90), event(900, "glucose", 90)])
    counting = tuple(range(5, 125, 5))  # each step's value is its own horizon
    forecasts = [Forecast(reading.time, 0, reading.value, Status.OK, values=counting) for reading in trace.events]
    pairs = scored(trace, forecasts).pairs[30]
    assert pairs.forecast.tolist() == [45, 120]
    assert pairs.persistence.tolist() == [trace.events[-3].value, 90]


def test_nothing_after_the_origin_is_used():
    trace = ohio("559", [*readings(265), event(272, "glucose", 333), event(300, "glucose", 90)])
    assert scored(trace, []).pairs[30].forecast.tolist() == [trace.events[-3].value]


def test_two_readings_in_one_bin_both_count():
    trace = ohio("559", [*readings(300), event(300.1, "glucose", 90)])
    assert scored(trace, []).scores.horizons[60].points == 2


def test_a_count_that_differs_from_the_published_one_is_flagged():
    trace = with_test_readings("540", 100)
    one = scored(trace, foresee(trace))
    assert one.warnings == ("540: 88 points were scored where the challenge has 2,884, so the scores do not compare",)
    assert "does not compare" in score_tables.challenge_cohort(find_cohorts([one])[0]).note


def test_another_span_of_an_ohio_person_is_flagged():
    trace = with_test_readings("540", 20)
    assert "not the test file" in evaluate_forecasts(foresee(trace), trace).warnings[0]


def test_a_simulated_person_is_not_held_to_a_published_count():
    trace = replace(with_test_readings("540", 40), simulated=True)
    assert not scored(trace, foresee(trace)).warnings


def test_the_published_counts_add_up():
    assert sum(challenge.PUBLISHED_POINTS[2020].values()) == 15701


def test_the_whole_cohort_gives_the_challenges_table(monkeypatch):
    counts = {person: 20 + at for at, person in enumerate(challenge.PUBLISHED_POINTS[2020])}
    monkeypatch.setitem(challenge.PUBLISHED_POINTS, 2020, counts)
    traces = [with_test_readings(person, count + 12) for person, count in counts.items()]
    people = [scored(trace, foresee(trace, error)) for error, trace in enumerate(traces, 1)]
    result = as_json(people)
    assert (result["warnings"], result["challenge"]["2020"]["complete"]) == ([], True)
    assert result["challenge"]["2020"]["sum"] == 4 * 3.5
    assert score_tables.challenge_cohort(find_cohorts(people)[0]).rows[6] == [
        "mean",
        "135",
        "135",
        *["3.50"] * 4,
        "14.00",
    ]
    assert not find_cohorts(people[1:])[0].is_complete
