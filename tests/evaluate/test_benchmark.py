import pytest

from glucast import GlucastError
from glucast_evaluate import benchmark
from glucast_evaluate.scores import score
from glucast_evaluate.split import split
from glucast_evaluate.summary import summarise


def test_the_21_people_give_the_reference_figures(shared):
    people = benchmark.people(shared / "data")
    summary = summarise([score([], trace, split(trace).test_start) for trace in people])
    assert len(people) == 21
    assert [at.persistence.rmse for at in summary.horizons.values()] == pytest.approx([23.73, 37.29], abs=0.005)
    rules = [(lows.lows, lows.caught, round(lows.false_per_day, 2)) for lows in summary.lows.values()]
    assert rules == [(114, 71, 1.07), (114, 73, 0.93)]


def test_a_person_outside_the_benchmark_is_refused(tmp_path):
    with pytest.raises(GlucastError, match="not one of the benchmark's people"):
        benchmark.person(tmp_path, "8")
