"""The bundled model's scores stay what they are, and are earned on days that it never saw.

A new model, or any change to features or adaptation, moves the pinned scores. Measure the whole benchmark again before
you update them.
"""

from datetime import datetime, timezone
from typing import NamedTuple

import pytest

from glucast import Forecaster, load_bundle
from glucast_evaluate.evaluation import evaluate
from glucast_evaluate.protocol import benchmark, outside
from glucast_evaluate.protocol.split import split

BUNDLE = load_bundle()

# When the test span starts, in UTC, for AZT1D's people and then T1D-UOM's.
TEST_STARTS = {
    "1": "2024-01-06 06:54:01",
    "2": "2024-01-08 06:57:17",
    "3": "2024-01-07 06:56:01",
    "4": "2024-01-12 01:14:01",
    "6": "2024-01-12 20:51:57",
    "7": "2024-01-22 06:55:59",
    "10": "2024-01-30 06:56:20",
    "11": "2024-02-12 06:58:58",
    "13": "2024-02-17 06:54:27",
    "14": "2024-02-17 06:56:01",
    "15": "2024-02-20 06:55:40",
    "16": "2024-02-20 06:57:06",
    "18": "2024-03-06 06:56:54",
    "19": "2024-03-08 06:58:53",
    "20": "2024-03-09 06:54:03",
    "22": "2024-03-24 06:56:49",
    "23": "2024-03-11 06:54:59",
    "25": "2024-03-29 06:58:13",
    "2301": "2023-12-13 23:59:01",
    "2307": "2023-11-25 15:00:01",
    "2308": "2024-02-13 07:56:01",
    "2302": "2024-02-10 11:20:01",
    "2303": "2023-11-16 17:47:01",
    "2304": "2024-01-22 10:03:01",
    "2305": "2024-01-08 23:50:01",
    "2310": "2024-04-02 13:54:01",
    "2313": "2024-02-10 13:36:01",
    "2314": "2024-01-26 09:25:01",
    "2320": "2024-02-12 23:55:01",
    "2401": "2024-04-22 22:47:01",
    "2403": "2024-06-15 12:48:01",
    "2404": "2024-05-31 09:56:01",
    "2405": "2024-08-24 15:10:01",
}


class Pinned(NamedTuple):
    """The RMSE as a ratio to that of persistence and the band's coverage in percent, at 30 and 60 minutes; and lows."""

    ratios: tuple[float, float]
    coverage: tuple[float, float]
    lows: int
    caught: int
    false_warnings: int


REAL_PEOPLE = {
    "18": Pinned(ratios=(0.7687, 0.777), coverage=(80.44, 80.07), lows=3, caught=2, false_warnings=8),
    "25": Pinned(ratios=(0.7165, 0.7249), coverage=(80.43, 77.1), lows=8, caught=8, false_warnings=4),
    "2307": Pinned(ratios=(0.7973, 0.7968), coverage=(78.03, 80.26), lows=9, caught=7, false_warnings=10),
}
SIMULATED_PERSON = Pinned(ratios=(0.7274, 0.7588), coverage=(83.8, 81.98), lows=5, caught=3, false_warnings=7)


def start_of_test_span(person):
    return datetime.fromisoformat(TEST_STARTS[person]).replace(tzinfo=timezone.utc).timestamp()


def assert_scores(trace, pinned):
    """The tolerances allow for another processor's rounding, and for no more."""
    scores = evaluate(Forecaster(BUNDLE), trace).scores
    horizons = [scores.horizons[30], scores.horizons[60]]
    assert [horizon.ratio for horizon in horizons] == pytest.approx(pinned.ratios, abs=0.001)
    assert [horizon.band_coverage_percent for horizon in horizons] == pytest.approx(pinned.coverage, abs=0.3)
    lows = scores.lows["model"]
    assert (lows.lows, lows.caught) == (pinned.lows, pinned.caught)
    assert lows.false_warnings == pytest.approx(pinned.false_warnings, abs=1)


def test_it_has_seen_no_test_span():
    spans = [span for span in BUNDLE.trained_on if span.person not in outside.EVERYONE]
    assert sorted(span.person for span in spans) == sorted(TEST_STARTS)
    assert [span for span in spans if span.end >= start_of_test_span(span.person)] == []


@pytest.mark.parametrize("person", ["P01", "P23", "914", "929"])
def test_it_has_seen_none_of_an_outside_persons_first_days(shared, person):
    (span,) = [span for span in BUNDLE.trained_on if span.person == person]
    assert outside.first_days(outside.read_person(shared / "data", person)).trace.events[-1].time < span.start


@pytest.mark.parametrize("person", REAL_PEOPLE)
def test_its_scores_for_real_people_by_the_benchmarks_protocol(shared, person):
    trace = benchmark.read_person(shared / "data", person)
    assert split(trace).test_start == start_of_test_span(person)
    assert_scores(trace, REAL_PEOPLE[person])


def test_its_scores_for_a_simulated_person(simulated):
    assert_scores(simulated, SIMULATED_PERSON)
